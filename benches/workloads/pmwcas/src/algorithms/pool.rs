//! txmedley's pool, through its public API.

use std::sync::Arc;

use txmedley::pool::internals::{Change, Probe, Worker};
use txmedley::pool::{Block, Error, Pool};

use super::{Algorithm, Shape};

/// A pool's word takes twice the room of a baseline's.
pub const WORD_BYTES: usize = 16;
const ROOT: &str = "words";

pub struct Pooled {
    pool: Pool,
    /// The distance between the benchmark's words, in the pool's.
    stride: usize,
}

impl Pooled {
    /// The words, the allocation table that covers them, and the fixed parts.
    pub fn bytes(shape: Shape) -> u64 {
        (shape.descriptors() + shape.descriptors() / 64) as u64 + Pool::MIN_BYTES
    }

    pub fn open(pool: Pool, shape: Shape) -> Result<Self, Error> {
        let stride = shape.block_bytes / WORD_BYTES;
        pool.root(ROOT, shape.words * stride)?;
        Ok(Self { pool, stride })
    }
}

impl Algorithm for Pooled {
    fn worker(&self, _: usize) -> impl Worker {
        Thread {
            pool: &self.pool,
            words: self.pool.find_root(ROOT).expect("made by open"),
            stride: self.stride,
        }
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.pool.memory_mut().expect("this is the only handle").set_probe(probe);
    }
}

struct Thread<'a> {
    pool: &'a Pool,
    words: Block<'a>,
    stride: usize,
}

impl Thread<'_> {
    fn try_swap(&self, changes: &[Change]) -> Result<bool, Error> {
        let mut descriptor = self.pool.descriptor();
        for change in changes {
            descriptor.add_word(
                self.words.word(change.word * self.stride)?,
                change.expected,
                change.desired,
            )?;
        }
        Ok(descriptor.execute()?.succeeded())
    }
}

impl Worker for Thread<'_> {
    fn read(&mut self, word: usize) -> u64 {
        self.words.word(word * self.stride).and_then(|word| word.read()).expect("the pool cannot be read")
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        self.try_swap(changes).expect("the pool cannot be written")
    }
}
