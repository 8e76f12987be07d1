//! Sugiura, Nishimura and Ishikawa, "Practical Persistent Multi-Word Compare-and-Swap Algorithms for Many-Core
//! CPUs": algorithms 2 and 3. Blocking, with no helping and no garbage collection.

use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::{Algorithm, Backoff, Record, Shape, Waiting, barrier};

const DIRTY: u64 = 0b01;
const DESCRIPTOR: u64 = 0b10;
const FLAG_BITS: u32 = 2;

const COMPLETED: u64 = 0;
const FAILED: u64 = 1;
const SUCCEEDED: u64 = 2;

/// The algorithm, with dirty flags (section 3) or without (section 4).
pub struct Sugiura<const DIRTY_FLAGS: bool> {
    memory: Memory,
    shape: Shape,
    waiting: Waiting,
}

impl<const DIRTY_FLAGS: bool> Sugiura<DIRTY_FLAGS> {
    pub fn bytes(shape: Shape) -> usize {
        Record::of(shape, shape.threads).0
    }

    /// Recovers `memory`. Dirty flags are cleared by a pass over the words, since no reader clears one.
    pub fn open(memory: Memory, shape: Shape) -> Self {
        for record in (0..shape.threads).map(|thread| Record::of(shape, thread)) {
            record.recover(&memory, record.0 as u64 | DESCRIPTOR, SUCCEEDED);
        }
        if DIRTY_FLAGS {
            for address in (0..shape.words).map(|word| shape.word(word)) {
                if memory.load(address) & DIRTY != 0 {
                    memory.store(address, memory.load(address) & !DIRTY);
                }
            }
        }
        Self { memory, shape, waiting: Waiting::Yield }
    }

    fn settled(&self, address: usize) -> u64 {
        let mut backoff = Backoff::new(self.waiting);
        loop {
            let word = self.memory.load(address);
            if word & (DESCRIPTOR | DIRTY) == 0 {
                return word;
            }
            backoff.wait(&self.memory);
        }
    }

    /// Test and test-and-set.
    fn embed(&self, change: &Change, mark: u64) -> bool {
        let (address, expected) = (self.shape.word(change.word), change.expected << FLAG_BITS);
        while self.settled(address) == expected {
            if self.memory.cas(address, expected, mark).is_ok() {
                return true;
            }
        }
        false
    }
}

impl<const DIRTY_FLAGS: bool> Algorithm for Sugiura<DIRTY_FLAGS> {
    fn worker(&self, thread: usize) -> impl Worker {
        Thread { shared: self, record: Record::of(self.shape, thread) }
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.memory.set_probe(probe);
    }

    fn set_waiting(&mut self, waiting: Waiting) {
        self.waiting = waiting;
    }
}

struct Thread<'a, const DIRTY_FLAGS: bool> {
    shared: &'a Sugiura<DIRTY_FLAGS>,
    record: Record,
}

impl<const DIRTY_FLAGS: bool> Worker for Thread<'_, DIRTY_FLAGS> {
    fn read(&mut self, word: usize) -> u64 {
        self.shared.settled(self.shared.shape.word(word)) >> FLAG_BITS
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let Sugiura { memory, shape, .. } = self.shared;
        self.record.persist(memory, *shape, FAILED, changes, FLAG_BITS);
        let mark = self.record.0 as u64 | DESCRIPTOR;
        let embedded =
            &changes[..changes.iter().take_while(|change| self.shared.embed(change, mark)).count()];
        let persist_words = || {
            embedded.iter().for_each(|change| memory.write_back(shape.word(change.word)));
            barrier(memory);
        };

        let success = embedded.len() == changes.len();
        if success {
            persist_words();
            self.record.persist_state(memory, SUCCEEDED);
        }
        let finalize = |flag| {
            for change in embedded {
                let value = if success { change.desired } else { change.expected };
                memory.store(shape.word(change.word), value << FLAG_BITS | flag);
            }
            persist_words();
        };
        if !embedded.is_empty() {
            if DIRTY_FLAGS {
                finalize(DIRTY);
            }
            finalize(0);
        }
        memory.store(self.record.0, COMPLETED);
        success
    }
}
