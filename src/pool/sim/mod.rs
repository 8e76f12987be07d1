//! Simulated persistent memory, on which the real code runs unchanged.
//!
//! A cache line on the medium may hold any contents that it has had since it was last written back *and* the
//! same thread then passed a barrier. Nothing else orders anything: not a CAS, and not another thread's barrier.
//! One seed fixes the schedule and the crashes.

#[cfg(feature = "test-hooks")]
mod image;
#[cfg(feature = "test-hooks")]
mod machine;
#[cfg(feature = "test-hooks")]
mod words;
mod worker;

#[cfg(feature = "test-hooks")]
pub use image::Image;
#[cfg(feature = "test-hooks")]
pub use machine::{Crash, Machine};
#[cfg(feature = "test-hooks")]
pub use words::{Subject, WORDS, Workload};
pub use worker::{Change, Worker};

use super::layout::checksum;

/// A small seeded generator, so that the library needs no crate for one.
#[derive(Clone, Debug)]
pub struct Dice {
    seed: u64,
    rolls: u64,
}

impl Dice {
    /// The same seed gives the same rolls.
    pub fn new(seed: u64) -> Self {
        Self { seed, rolls: 0 }
    }

    /// Any number.
    pub fn roll(&mut self) -> u64 {
        self.rolls += 1;
        checksum([self.seed, self.rolls])
    }

    /// A number less than `limit`.
    pub fn below(&mut self, limit: usize) -> usize {
        self.roll() as usize % limit
    }
}
