//! The contents of the caches and of the medium, at one instant.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::pool::Pool;
use crate::pool::error::Result;
use crate::pool::file::Mapped;
use crate::pool::layout::{LINE_BYTES, ROOTS_START};
use crate::pool::memory::{Line, Memory};

/// What a program would read, and what the medium may hold instead.
#[derive(Clone)]
pub struct Image {
    cache: Vec<Line>,
    /// For each line, the earlier contents that the medium may still hold, each with the time that it was
    /// replaced in the cache.
    older: BTreeMap<usize, Vec<(u64, Line)>>,
    /// Lines that no write-back reaches until they are written again.
    abandoned: BTreeSet<usize>,
    time: u64,
    wide_from: usize,
}

impl Image {
    /// Durable zeros, for 64-bit atomics.
    pub fn zeros(bytes: usize) -> Self {
        let cache = vec![Line([0; LINE_BYTES]); bytes.div_ceil(LINE_BYTES)];
        Self {
            wide_from: cache.len() * LINE_BYTES,
            cache,
            older: BTreeMap::new(),
            abandoned: BTreeSet::new(),
            time: 0,
        }
    }

    /// The smallest pool, empty.
    pub fn empty_pool() -> Self {
        Self { wide_from: ROOTS_START, ..Self::zeros(Pool::MIN_BYTES as usize) }
    }

    /// Memory with these contents, which nothing watches.
    pub fn into_memory(self) -> Memory {
        Memory::simulated(self.cache, self.wide_from)
    }

    /// How many contents the medium may hold, for each line that has more than one.
    pub fn choices(&self) -> Vec<usize> {
        self.older.values().map(|older| older.len() + 1).collect()
    }

    /// The image after power is lost. For each of [`choices`](Self::choices), `pick` is given the number, and
    /// returns which contents survive, counted from the oldest.
    pub fn after_power_loss(&self, mut pick: impl FnMut(usize) -> usize) -> Self {
        let mut cache = self.cache.clone();
        for (&line, older) in &self.older {
            if let Some(&(_, contents)) = older.get(pick(older.len() + 1)) {
                cache[line] = contents;
            }
        }
        Self { cache, older: BTreeMap::new(), abandoned: BTreeSet::new(), ..*self }
    }

    /// The image after an `msync` fails. Linux then keeps what it could not write in its cache, as if it were clean.
    pub fn after_failed_flush(&self) -> Self {
        Self { abandoned: self.older.keys().copied().collect(), ..self.clone() }
    }

    pub(super) fn time(&self) -> u64 {
        self.time
    }

    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        let line = offset / LINE_BYTES;
        self.time += 1;
        self.abandoned.remove(&line);
        self.older.entry(line).or_default().push((self.time, self.cache[line]));
        self.cache[line].0[offset % LINE_BYTES..][..bytes.len()].copy_from_slice(bytes);
    }

    /// The medium holds the line at `offset` as it was at `time`, or later.
    pub(super) fn persist(&mut self, offset: usize, time: u64) {
        let line = offset / LINE_BYTES;
        if let Some(older) = self.older.get_mut(&line).filter(|_| !self.abandoned.contains(&line)) {
            older.retain(|&(replaced, _)| replaced > time);
            if older.is_empty() {
                self.older.remove(&line);
            }
        }
    }
}

#[doc(hidden)]
impl Pool {
    /// Opens the pool in simulated `memory`.
    pub fn simulated(memory: Memory) -> Result<Self> {
        Self::recover(Path::new("simulated"), Mapped { memory, seed: 0, lock: None })
    }
}
