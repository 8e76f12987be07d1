//! The pool and the published algorithms, behind one interface and on the same flush primitives.
//!
//! The baselines follow their papers. Where a paper leaves room, they take the faster way: write-backs that need
//! no order share one barrier, stores are plain stores, and a word is read before it is CASed.

mod htm;
#[cfg(test)]
mod hybrid_tests;
mod pavlovic;
mod pavlovic_htm;
mod pcas;
pub mod phytm;
mod pool;
mod sugiura;
#[cfg(test)]
mod tests;
mod wang;

use std::hint::spin_loop;
use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

pub use htm::{Events, Hardware};
pub use pavlovic::Pavlovic;
pub use pavlovic_htm::PavlovicHtm;
pub use pcas::Pcas;
pub use phytm::Phytm;
pub use pool::{Pooled, WORD_BYTES};
pub use sugiura::Sugiura;
pub use wang::Wang;

/// The most words in one operation.
pub const MAX_WIDTH: usize = 8;
const LINE_BYTES: usize = 64;

/// An array of persistent words, and a way to swap several at once.
pub trait Algorithm: Sync {
    /// The access of thread number `thread`. Each number is in use at most once at a time.
    fn worker(&self, thread: usize) -> impl Worker;

    /// Reports every later step on the medium to `probe`, or to nobody.
    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>);

    /// Chooses how a blocking algorithm waits. The others never do.
    fn set_waiting(&mut self, _: Waiting) {}

    /// What has happened on its emulated hardware, if it has any.
    fn emulated(&self) -> Option<Events> {
        None
    }
}

/// How many words there are, and how they are used.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub words: usize,
    /// Each word is at the start of a block of its own.
    pub block_bytes: usize,
    pub threads: usize,
}

impl Shape {
    fn word(self, word: usize) -> usize {
        word * self.block_bytes
    }

    /// Where a baseline's descriptors start, after its words.
    pub fn descriptors(self) -> usize {
        self.word(self.words).next_multiple_of(4096)
    }
}

/// A baseline's barrier. The papers have no failing flush, and a benchmark can only stop at one.
#[track_caller]
fn barrier(memory: &Memory) {
    memory.barrier().expect("the benchmark's file cannot be flushed");
}

/// Writes back the lines of `bytes` from the start of a line.
fn write_back_range(memory: &Memory, start: usize, bytes: usize) {
    (start..start + bytes).step_by(LINE_BYTES).for_each(|line| memory.write_back(line));
}

/// How a blocking algorithm waits. Each comparison tries all of these and keeps the fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Waiting {
    /// Spins, then gives up the processor.
    Yield,
    /// Spins, then sleeps, which keeps contenders out of each other's way for longer.
    Sleep,
}

/// One wait for a word.
struct Backoff {
    waiting: Waiting,
    rounds: u32,
}

impl Backoff {
    /// Rounds of spinning, each twice as long as the last. Together they outlast a running owner's operation.
    const SPIN_ROUNDS: u32 = 7;

    fn new(waiting: Waiting) -> Self {
        Self { waiting, rounds: 0 }
    }

    fn wait(&mut self, memory: &Memory) {
        if memory.simulate_wait() {
            return;
        }
        if self.rounds < Self::SPIN_ROUNDS {
            (0..1 << self.rounds).for_each(|_| spin_loop());
            self.rounds += 1;
        } else if self.waiting == Waiting::Yield {
            std::thread::yield_now();
        } else {
            std::thread::sleep(std::time::Duration::from_micros(10));
        }
    }
}

/// The descriptor of Sugiura and Pavlovic: a state, a count, and an address, an old and a new value for
/// each word.
#[derive(Clone, Copy)]
struct Record(usize);

impl Record {
    const BYTES: usize = 256;

    fn of(shape: Shape, thread: usize) -> Self {
        Self(shape.descriptors() + thread * Self::BYTES)
    }

    /// Writes the descriptor and makes it durable. Values are shifted left by `flag_bits`.
    fn persist(self, memory: &Memory, shape: Shape, state: u64, changes: &[Change], flag_bits: u32) {
        memory.store(self.0, state);
        memory.store(self.0 + 8, changes.len() as u64);
        for (change, at) in changes.iter().zip((self.0 + 16..).step_by(24)) {
            memory.store(at, shape.word(change.word) as u64);
            memory.store(at + 8, change.expected << flag_bits);
            memory.store(at + 16, change.desired << flag_bits);
        }
        write_back_range(memory, self.0, 16 + 24 * changes.len());
        barrier(memory);
    }

    fn persist_state(self, memory: &Memory, state: u64) {
        memory.store(self.0, state);
        memory.write_back(self.0);
        barrier(memory);
    }

    /// Gives each word that holds `mark` its new value if the state is `success`, and otherwise its old one.
    fn recover(self, memory: &Memory, mark: u64, success: u64) {
        // A killed process may have left the state in the cache only.
        memory.write_back(self.0);
        barrier(memory);
        let value = if memory.load(self.0) == success { 16 } else { 8 };
        for at in (self.0 + 16..).step_by(24).take(memory.load(self.0 + 8) as usize) {
            let address = memory.load(at) as usize;
            if memory.load(address) == mark {
                memory.store(address, memory.load(at + value));
            }
            memory.write_back(address);
        }
        barrier(memory);
    }
}
