//! Pavlovic, Kogan, Marathe and Harris, "Persistent Multi-Word Compare-and-Swap" (PODC 2018): figure 1, on emulated
//! HTM. A transaction that keeps aborting takes a global lock, as its footnote 1 suggests. Blocking.

use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::htm::{Abort, Bus, Events, Hardware};
use super::pavlovic::{ACTIVE, FAILURE, FLAG_BITS, MARK, SUCCESS, recover};
use super::{Algorithm, LINE_BYTES, Record, Shape, barrier};

/// Hardware attempts before the global lock.
const ATTEMPTS: usize = 3;

pub struct PavlovicHtm {
    bus: Bus,
    shape: Shape,
}

impl PavlovicHtm {
    /// The address of the global lock, after the update structures.
    pub(super) fn lock(shape: Shape) -> usize {
        Record::of(shape, shape.threads).0
    }

    pub fn bytes(shape: Shape) -> usize {
        Self::lock(shape) + LINE_BYTES
    }

    /// Recovers `memory`.
    pub fn open(memory: Memory, shape: Shape, hardware: Hardware) -> Self {
        recover(&memory, shape);
        memory.store(Self::lock(shape), 0);
        Self { bus: Bus::new(memory, shape.threads, Some(hardware)), shape }
    }

    fn read(&self, word: usize) -> u64 {
        self.bus.await_value(self.shape.word(word), |value| value & MARK == 0) >> FLAG_BITS
    }

    /// The atomic block: marks all the words if each has its expected value.
    fn acquire(&self, thread: usize, changes: &[Change], mark: u64) -> bool {
        let (bus, lock) = (&self.bus, Self::lock(self.shape));
        for _ in 0..ATTEMPTS {
            if let Ok(is_owner) = self.acquire_in_hardware(thread, changes, mark) {
                bus.count("hardware commits");
                return is_owner;
            }
        }
        bus.update(lock, |held| (held == 0).then_some(1));
        let is_owner = changes.iter().all(|change| self.read(change.word) == change.expected);
        if is_owner {
            changes.iter().for_each(|change| bus.store(self.shape.word(change.word), mark));
        }
        bus.store(lock, 0);
        bus.count("global-lock commits");
        is_owner
    }

    fn acquire_in_hardware(&self, thread: usize, changes: &[Change], mark: u64) -> Result<bool, Abort> {
        let mut transaction = self.bus.begin(thread);
        if transaction.load(Self::lock(self.shape))? != 0 {
            return transaction.abort(Abort::Explicit);
        }
        for change in changes {
            let value = transaction.load(self.shape.word(change.word))?;
            if value & MARK != 0 {
                // The paper spins here, which only an abort can end: the owner's store is a conflict.
                self.read(change.word);
                return transaction.abort(Abort::Conflict);
            }
            if value != change.expected << FLAG_BITS {
                return transaction.commit(None).map(|()| false);
            }
        }
        changes.iter().try_for_each(|change| transaction.store(self.shape.word(change.word), mark))?;
        transaction.commit(None).map(|()| true)
    }

    fn persist_words(&self, changes: &[Change]) {
        changes.iter().for_each(|change| self.bus.memory.write_back(self.shape.word(change.word)));
        barrier(&self.bus.memory);
    }
}

impl Algorithm for PavlovicHtm {
    fn worker(&self, thread: usize) -> impl Worker {
        Thread { shared: self, thread }
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.bus.memory.set_probe(probe);
    }

    fn emulated(&self) -> Option<Events> {
        self.bus.hardware().map(Hardware::events)
    }
}

struct Thread<'a> {
    shared: &'a PavlovicHtm,
    thread: usize,
}

impl Worker for Thread<'_> {
    fn read(&mut self, word: usize) -> u64 {
        self.shared.read(word)
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let PavlovicHtm { bus, shape } = self.shared;
        let update = Record::of(*shape, self.thread);
        update.persist(&bus.memory, *shape, ACTIVE, changes, FLAG_BITS);
        if !self.shared.acquire(self.thread, changes, update.0 as u64 | MARK) {
            update.persist_state(&bus.memory, FAILURE);
            return false;
        }
        self.shared.persist_words(changes);
        update.persist_state(&bus.memory, SUCCESS);
        changes.iter().for_each(|change| bus.store(shape.word(change.word), change.desired << FLAG_BITS));
        self.shared.persist_words(changes);
        true
    }
}
