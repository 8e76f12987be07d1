//! Running a closure until it commits.

use std::mem::ManuallyDrop;
use std::ptr;

use super::commit::Defeat;
use super::stats::Event;
use super::thread::Thread;
use super::{Fault, Mode, Shared, Slot, current};

/// Whose transaction it is, which decides what it counts as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    User,
    /// A lone operation that needs a snapshot.
    Operation,
    Upkeep,
}

/// What an `Err` or a panic undoes inside another transaction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nesting {
    /// All that the closure did.
    Savepoint,
    /// Nothing: the closure sees to it that it fails before it changes anything.
    Flat,
}

/// Runs `work` as a transaction, or as part of the thread's. Only the outermost can end in a fault.
#[inline(always)]
pub(crate) fn transact<T, E>(
    shared: &Shared,
    (purpose, nesting): (Purpose, Nesting),
    mut work: impl FnMut(&Slot) -> Result<T, E>,
) -> Result<Result<T, E>, Fault> {
    let (slot, role) = match current(shared) {
        Some(slot) if nesting == Nesting::Flat => (slot, Role::Flat),
        Some(slot) => {
            slot.enter_savepoint();
            (slot, Role::Nested)
        }
        None => (shared.begin(), Role::Outermost(purpose)),
    };
    loop {
        let run = Run { slot, role };
        let result = work(slot);
        if if result.is_err() { run.fail() } else { run.finish() } {
            return Ok(result);
        }
        let lost = Run { slot, role: Role::Outermost(purpose) };
        slot.concede(purpose)?;
        drop(result);
        slot.begin_again();
        std::mem::forget(lost);
    }
}

impl Shared {
    fn begin(&self) -> &Slot {
        let slot = self.take_slot();
        slot.take_snapshot(self.now(), Mode::Joined);
        Thread::own().begin(slot);
        slot
    }
}

impl Slot {
    /// Commits the attempt and ends the call, or else leaves the defeat in the slot and returns `false`.
    fn finish(&self, purpose: Purpose) -> bool {
        Thread::own().current.set(ptr::null());
        // One that only reads takes effect at its snapshot, with nothing to validate.
        let writes = self.writes.len() > 0;
        if writes {
            self.shared().clock.prepare_to_advance();
            if self.is_stale() {
                self.struggle.keep(Defeat::Conflict);
                return self.finish_as_reader(purpose);
            }
            // SAFETY: just checked.
            if !unsafe { self.commit(Mode::Joined) } {
                return self.finish_as_reader(purpose);
            }
        } else if self.is_doomed() {
            self.struggle.keep(Defeat::Conflict);
            return false;
        }
        match purpose {
            Purpose::User => self.tally.count(Event::Commit),
            Purpose::Operation if writes => self.tally.count(Event::LoneCommit),
            _ => {}
        }
        self.drop_snapshot();
        self.end();
        true
    }

    /// Follows a defeat, which an attempt that has only helped can ignore (R12).
    #[cold]
    fn finish_as_reader(&self, purpose: Purpose) -> bool {
        if self.is_doomed() || !self.is_reader() {
            return false;
        }
        self.struggle.take_defeat();
        self.discard();
        self.finish(purpose)
    }
}

#[derive(Clone, Copy)]
enum Role {
    Flat,
    Nested,
    Outermost(Purpose),
}

/// One run of a closure. Dropping it rolls it back, and ends the call if it is the outermost.
struct Run<'a> {
    slot: &'a Slot,
    role: Role,
}

impl Run<'_> {
    /// Returns `false` if the closure has to run again.
    #[inline(always)]
    fn finish(self) -> bool {
        let Self { slot, role } = *ManuallyDrop::new(self);
        match role {
            Role::Flat => {}
            Role::Nested => slot.keep_savepoint(),
            Role::Outermost(purpose) => return slot.finish(purpose),
        }
        true
    }

    /// Like [`Self::finish`], after an `Err`. The closure saw one snapshot, so that stands whatever has changed since.
    #[inline]
    fn fail(self) -> bool {
        if matches!(self.role, Role::Outermost(_)) && self.slot.is_doomed() { self.finish() } else { true }
    }
}

impl Drop for Run<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.slot.give_up(self.role);
    }
}

impl Slot {
    /// Discards an attempt whose commit has failed. The slot is then held, but holds back no garbage.
    #[cold]
    fn concede(&self, purpose: Purpose) -> Result<(), Fault> {
        let cause = match self.struggle.take_defeat() {
            Defeat::Fault(fault) => return Err(fault),
            Defeat::Conflict if self.is_stale() => Event::Stale,
            Defeat::Conflict => Event::Conflict,
            Defeat::Interrupted => Event::Interrupted,
        };
        // A ticket would hold up the very call that it has to wait for.
        if !self.boosts.has_yielded.get() {
            self.note_defeat();
        }
        if purpose != Purpose::Upkeep {
            self.tally.count(cause);
            self.count_ticket();
        }
        self.discard();
        self.reset_sight();
        self.presence.unpin();
        self.boosts.undo(0);
        self.unlock();
        drop(self.take_hooks());
        Ok(())
    }

    #[cold]
    fn begin_again(&self) {
        if !self.boosts.has_yielded.take() {
            self.pause();
        }
        self.take_wanted_locks();
        self.presence.pin(&self.shared().epochs);
        self.take_snapshot(self.shared().now(), Mode::Joined);
        self.refresh_limit();
        Thread::own().begin(self);
    }

    #[cold]
    fn give_up(&self, role: Role) {
        let purpose = match role {
            Role::Flat => return,
            Role::Nested => return self.roll_back(),
            Role::Outermost(purpose) => purpose,
        };
        Thread::own().current.set(ptr::null());
        if purpose == Purpose::User {
            self.tally.count(Event::Rollback);
        }
        self.discard();
        self.drop_snapshot();
        self.boosts.undo(0);
        drop(self.end_slowly());
    }
}
