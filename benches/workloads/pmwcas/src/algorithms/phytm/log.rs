//! A thread's redo log (figures 1 and 4): the flag `logged`, a count, and an address and a value for each write.

use txmedley::pool::internals::Memory;

use crate::algorithms::htm::Bus;
use crate::algorithms::{LINE_BYTES, barrier, write_back_range};

/// The most writes in one transaction: those of the paper's long updates.
const MAX_WRITES: usize = 256;
const HEADER_BYTES: usize = 16;
const WRITE_BYTES: usize = 16;

#[derive(Clone, Copy)]
pub struct Write {
    pub address: usize,
    pub value: u64,
}

/// The log at this address, which is also that of its flag.
#[derive(Clone, Copy)]
pub struct Log(pub usize);

impl Log {
    pub const BYTES: usize = (HEADER_BYTES + MAX_WRITES * WRITE_BYTES).next_multiple_of(2 * LINE_BYTES);

    fn places(self) -> impl Iterator<Item = usize> {
        (self.0 + HEADER_BYTES..).step_by(WRITE_BYTES)
    }

    /// `FlushLogEntry`.
    pub fn persist(self, memory: &Memory, writes: &[Write]) {
        assert!(writes.len() <= MAX_WRITES, "the log is too small");
        memory.store(self.0 + 8, writes.len() as u64);
        for (write, at) in writes.iter().zip(self.places()) {
            memory.store(at, write.address as u64);
            memory.store(at + 8, write.value);
        }
        write_back_range(memory, self.0, HEADER_BYTES + WRITE_BYTES * writes.len());
        barrier(memory);
    }

    #[track_caller]
    pub fn persist_flag(self, memory: &Memory, is_logged: bool) {
        memory.store(self.0, is_logged.into());
        memory.write_back(self.0);
        barrier(memory);
    }

    /// `ReplayLogEntry`, with `doWrites`.
    pub fn replay(self, bus: &Bus, writes: &[Write]) {
        writes.iter().for_each(|write| bus.store(write.address, write.value));
        self.retire(&bus.memory, writes);
    }

    /// `ReplayLogEntry`, for writes that have been made.
    pub fn retire(self, memory: &Memory, writes: &[Write]) {
        writes.iter().for_each(|write| memory.write_back(write.address));
        barrier(memory);
        self.persist_flag(memory, false);
    }

    pub fn recover(self, bus: &Bus) {
        let memory = &bus.memory;
        // A killed process may have left the flag in the cache only.
        memory.write_back(self.0);
        barrier(memory);
        if memory.load(self.0) != 0 {
            let write = |at| Write { address: memory.load(at) as usize, value: memory.load(at + 8) };
            let writes: Vec<_> = self.places().take(memory.load(self.0 + 8) as usize).map(write).collect();
            self.replay(bus, &writes);
        }
    }
}
