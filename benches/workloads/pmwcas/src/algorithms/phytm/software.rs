//! The STM path (section 4.2): two-phase locking with try-locks, and writes that wait for the commit.

use super::{Abort, Body, Thread, Transaction, WRITER, Write};

/// How an attempt holds `stmLock`.
#[derive(Clone, Copy)]
pub enum Company {
    /// STM-R.
    Shared,
    /// STM-W, which keeps out other software transactions but not hardware ones.
    Alone,
}

pub fn attempt(thread: &mut Thread<'_>, company: Company, body: &mut Body<'_>) -> Result<(), Abort> {
    let (bus, layout) = (&thread.shared.bus, &thread.shared.layout);
    let (share, event) = match company {
        Company::Shared => (1, "shared software commits"),
        Company::Alone => (WRITER, "exclusive software commits"),
    };
    bus.update(layout.software_lock, |held| (held < WRITER).then(|| held + share));
    if let Company::Alone = company {
        bus.await_value(layout.software_lock, |held| held == WRITER);
    }
    let outcome = body(&mut Software(thread));
    if outcome.is_ok() && !thread.writes.is_empty() {
        let log = layout.log(thread.number);
        log.persist(&bus.memory, &thread.writes);
        bus.update(layout.writing_back, |count| Some(count + 1));
        log.persist_flag(&bus.memory, true);
        log.replay(bus, &thread.writes);
        bus.update(layout.writing_back, |count| Some(count - 1));
        bus.count(event);
    }
    thread.finish();
    bus.update(layout.software_lock, |held| Some(held - share));
    outcome
}

struct Software<'a, 'b>(&'a mut Thread<'b>);

impl Transaction for Software<'_, '_> {
    fn read(&mut self, word: usize) -> Result<u64, Abort> {
        let Self(thread) = self;
        let shared = thread.shared;
        let (bus, address, lock) = (&shared.bus, shared.shape.word(word), shared.layout.lock(word));
        loop {
            let held = bus.load(lock);
            if held == thread.as_writer() {
                let own = thread.writes.iter().rfind(|write| write.address == address);
                return Ok(own.map_or_else(|| bus.load(address), |write| write.value));
            }
            if held >= WRITER {
                return Err(Abort::Explicit);
            }
            if bus.cas(lock, held, held + 1) {
                thread.read_locks.push(lock);
                return Ok(bus.load(address));
            }
        }
    }

    fn write(&mut self, word: usize, value: u64) -> Result<(), Abort> {
        let Self(thread) = self;
        let shared = thread.shared;
        let lock = shared.layout.lock(word);
        let held = shared.bus.load(lock);
        if held != thread.as_writer() {
            // An upgrade needs every reader to be this thread. The search mostly ends at the latest read.
            let own = thread.read_locks.iter().rev().filter(|&&own| own == lock).take(held as usize);
            if own.count() as u64 != held || !shared.bus.cas(lock, held, thread.as_writer()) {
                return Err(Abort::Explicit);
            }
            for _ in 0..held {
                let place = thread.read_locks.iter().rposition(|&own| own == lock);
                thread.read_locks.swap_remove(place.expect("it was counted"));
            }
            thread.write_locks.push(lock);
        }
        thread.writes.push(Write { address: shared.shape.word(word), value });
        Ok(())
    }
}
