//! Disk space that is set aside, so that a store on a full disk can still remove data and compact.

use super::disk::{Dir, File};
use super::error::Result;
use super::format::RESERVE;

/// So many removals fit, unless the store has fewer entries.
const MAX_REMOVALS: u64 = 2 << 20;
const REMOVAL_BYTES: u64 = 8;

/// How much is to be set aside.
#[derive(Clone, Copy)]
pub(super) struct Need {
    for_compaction: u64,
    for_removals: u64,
}

impl Need {
    /// `margin_bytes` is for headers, and for the disk's rounding to whole blocks.
    pub fn new(largest_segment_bytes: u64, live_bytes: u64, entries: u64, margin_bytes: u64) -> Self {
        // Live bytes are an estimate, which is at least half of the truth.
        let most = 2 * live_bytes;
        Self {
            for_compaction: largest_segment_bytes.min(most) + margin_bytes,
            for_removals: (entries.min(MAX_REMOVALS) * REMOVAL_BYTES).min(most) + margin_bytes,
        }
    }

    /// In steps of up to an eighth, so that the reserve seldom changes.
    fn total(self) -> u64 {
        let bytes = self.for_compaction + self.for_removals;
        bytes.next_multiple_of((bytes.next_power_of_two() / 16).max(1))
    }
}

/// Only a lack of space is its error. After any other, the store goes on with the reserve that it has.
pub(super) struct Reserve {
    dir: Dir,
    /// The file has at least this much.
    held_bytes: u64,
}

impl Reserve {
    pub fn new(dir: &Dir) -> Self {
        Self { dir: dir.clone(), held_bytes: 0 }
    }

    fn file(&self) -> Result<File> {
        match self.dir.len(RESERVE) {
            Ok(_) => self.dir.open(RESERVE),
            Err(_) => self.dir.create(RESERVE),
        }
    }

    fn grow_to(&mut self, bytes: u64) -> Result<()> {
        if bytes > self.held_bytes {
            match self.file().and_then(|mut file| file.allocate(bytes)) {
                Ok(()) => self.held_bytes = bytes,
                Err(error) if error.is_lack_of_space() => return Err(error),
                Err(error) if error.io_kind() == Some(std::io::ErrorKind::Unsupported) => {
                    self.held_bytes = u64::MAX
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    pub fn fill(&mut self, need: Need) -> Result<()> {
        self.grow_to(need.total())
    }

    /// Makes it no larger than is needed, and as large as it can be.
    pub fn fit(&mut self, need: Need) {
        if !(1..=2 * need.total()).contains(&self.held_bytes) {
            self.release();
        }
        let _ = self.grow_to(need.for_compaction).and_then(|()| self.fill(need));
    }

    pub fn release_for_removals(&mut self, need: Need) {
        self.release();
        let _ = self.grow_to(need.for_compaction);
    }

    pub fn release(&mut self) {
        self.held_bytes = 0;
        let _ = self.dir.len(RESERVE).and_then(|_| self.dir.open(RESERVE)?.truncate(0));
    }
}
