//! The Slow HTM and Fast HTM paths (sections 4.3 and 4.4), which differ only in how they read.

use super::{Abort, Body, Thread, Transaction, WRITER, Write};
use crate::algorithms::htm::Speculation;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    /// Fast HTM, which cannot run while a software transaction writes back.
    Plain,
    /// Slow HTM, which subscribes to the lock of each word.
    Checked,
}

pub fn attempt(thread: &mut Thread<'_>, reads: Reads, body: &mut Body<'_>) -> Result<(), Abort> {
    let bus = &thread.shared.bus;
    let outcome = Hardware { speculation: bus.begin(thread.number), thread, reads }.run(body);
    if outcome.is_err() {
        // The abort has undone the locking too.
        thread.write_locks.clear();
    } else if !thread.writes.is_empty() {
        thread.shared.layout.log(thread.number).retire(&bus.memory, &thread.writes);
        bus.count(if reads == Reads::Plain { "fast hardware commits" } else { "slow hardware commits" });
    }
    thread.finish();
    outcome
}

struct Hardware<'a, 'b> {
    thread: &'a mut Thread<'b>,
    speculation: Speculation<'b>,
    reads: Reads,
}

impl Hardware<'_, '_> {
    fn run(mut self, body: &mut Body<'_>) -> Result<(), Abort> {
        let shared = self.thread.shared;
        if self.reads == Reads::Plain && self.speculation.load(shared.layout.writing_back)? != 0 {
            return self.speculation.abort(Abort::Explicit);
        }
        body(&mut self)?;
        if self.thread.writes.is_empty() {
            return self.speculation.commit(None);
        }
        // The log is written past the transaction, as section 4.7 allows, so its flush aborts nothing.
        let log = shared.layout.log(self.thread.number);
        log.persist(&shared.bus.memory, &self.thread.writes);
        self.speculation.commit(Some(log.0))
    }
}

impl Transaction for Hardware<'_, '_> {
    fn read(&mut self, word: usize) -> Result<u64, Abort> {
        let shared = self.thread.shared;
        if self.reads == Reads::Checked {
            let held = self.speculation.load(shared.layout.lock(word))?;
            if held >= WRITER && held != self.thread.as_writer() {
                return self.speculation.abort(Abort::Explicit);
            }
        }
        self.speculation.load(shared.shape.word(word))
    }

    fn write(&mut self, word: usize, value: u64) -> Result<(), Abort> {
        let shared = self.thread.shared;
        let (address, lock) = (shared.shape.word(word), shared.layout.lock(word));
        let held = self.speculation.load(lock)?;
        if held == 0 {
            self.speculation.store(lock, self.thread.as_writer())?;
            self.thread.write_locks.push(lock);
        } else if held != self.thread.as_writer() {
            return self.speculation.abort(Abort::Explicit);
        }
        self.thread.writes.push(Write { address, value });
        self.speculation.store(address, value)
    }
}
