//! Pavlovic, Kogan, Marathe and Harris, "Persistent Multi-Word Compare-and-Swap" (PODC 2018): figure 1, with the
//! hardware transaction replaced by CASes in address order, as its section 2 describes. Blocking.
//!
//! The paper counts three barriers, leaving out the one that persists the update structure. All four are here.

use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::{Algorithm, Backoff, Record, Shape, Waiting, barrier};

pub const MARK: u64 = 1;
pub const FLAG_BITS: u32 = 1;

pub const ACTIVE: u64 = 0;
pub const SUCCESS: u64 = 1;
pub const FAILURE: u64 = 2;

/// The same for every variant of the algorithm.
pub fn recover(memory: &Memory, shape: Shape) {
    for update in (0..shape.threads).map(|thread| Record::of(shape, thread)) {
        update.recover(memory, update.0 as u64 | MARK, SUCCESS);
    }
}

pub struct Pavlovic {
    memory: Memory,
    shape: Shape,
    waiting: Waiting,
}

impl Pavlovic {
    pub fn bytes(shape: Shape) -> usize {
        Record::of(shape, shape.threads).0
    }

    /// Recovers `memory`.
    pub fn open(memory: Memory, shape: Shape) -> Self {
        recover(&memory, shape);
        Self { memory, shape, waiting: Waiting::Yield }
    }

    fn unmarked(&self, address: usize) -> u64 {
        let mut backoff = Backoff::new(self.waiting);
        loop {
            let word = self.memory.load(address);
            if word & MARK == 0 {
                return word;
            }
            backoff.wait(&self.memory);
        }
    }

    fn acquire(&self, change: &Change, mark: u64) -> bool {
        let (address, old) = (self.shape.word(change.word), change.expected << FLAG_BITS);
        while self.unmarked(address) == old {
            if self.memory.cas(address, old, mark).is_ok() {
                return true;
            }
        }
        false
    }

    /// `write_new_values` and `restore_old_values`.
    fn write_values(&self, owned: &[Change], value: impl Fn(&Change) -> u64) {
        for change in owned {
            self.memory.store(self.shape.word(change.word), value(change) << FLAG_BITS);
        }
        self.persist_words(owned);
    }

    fn persist_words(&self, owned: &[Change]) {
        owned.iter().for_each(|change| self.memory.write_back(self.shape.word(change.word)));
        barrier(&self.memory);
    }
}

impl Algorithm for Pavlovic {
    fn worker(&self, thread: usize) -> impl Worker {
        Thread { shared: self, update: Record::of(self.shape, thread) }
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.memory.set_probe(probe);
    }

    fn set_waiting(&mut self, waiting: Waiting) {
        self.waiting = waiting;
    }
}

struct Thread<'a> {
    shared: &'a Pavlovic,
    update: Record,
}

impl Worker for Thread<'_> {
    fn read(&mut self, word: usize) -> u64 {
        self.shared.unmarked(self.shared.shape.word(word)) >> FLAG_BITS
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let (shared, memory) = (self.shared, &self.shared.memory);
        self.update.persist(memory, shared.shape, ACTIVE, changes, FLAG_BITS);
        let mark = self.update.0 as u64 | MARK;
        let owned = changes.iter().take_while(|change| shared.acquire(change, mark)).count();
        if owned == changes.len() {
            shared.persist_words(changes);
            self.update.persist_state(memory, SUCCESS);
            shared.write_values(changes, |change| change.desired);
            return true;
        }
        // Without a transaction, some words may be owned already. Recovery treats FAILURE as it treats ACTIVE,
        // so the state needs no flush.
        if owned > 0 {
            shared.write_values(&changes[..owned], |change| change.expected);
        }
        memory.store(self.update.0, FAILURE);
        false
    }
}
