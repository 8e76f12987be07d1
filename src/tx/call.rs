//! The beginning and the end of an operation, and of an iterator's snapshot.

use std::mem::ManuallyDrop;

use super::effects::Hooks;
use super::{Mode, Shared, Slot, current, outside};

/// One operation: in the slot of the thread's transaction, or else in one of its own. It is dropped only by a panic.
pub(crate) struct Call<'a>(&'a Slot);

impl<'a> Call<'a> {
    /// # Panics
    /// If the thread is in another manager's transaction.
    #[inline]
    pub(crate) fn enter(shared: &'a Shared) -> Self {
        current(shared).map_or_else(|| Self(shared.take_slot()), Self::join)
    }

    /// `slot` is a transaction's.
    #[inline]
    pub(crate) fn join(slot: &'a Slot) -> Self {
        slot.effects.operations.update(|operations| operations + 1);
        Self(slot)
    }

    /// It stays pinned until the call is left or dropped.
    #[inline]
    pub(crate) fn slot(&self) -> &'a Slot {
        self.0
    }

    #[inline]
    pub(crate) fn leave(self) {
        if self.0.mode() == Mode::Joined { self.leave_joined() } else { ManuallyDrop::new(self).0.end() }
    }

    /// [`Self::leave`], after [`Self::join`].
    #[inline]
    pub(crate) fn leave_joined(self) {
        let slot = ManuallyDrop::new(self).0;
        slot.effects.operations.update(|operations| operations - 1);
        if !slot.effects.spent.is_empty() {
            slot.free_spent();
        }
    }
}

impl Drop for Call<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.unwind();
    }
}

impl Slot {
    #[cold]
    fn unwind(&self) {
        if self.mode() == Mode::Joined {
            return self.effects.operations.update(|operations| operations - 1);
        }
        self.discard();
        drop(self.end_slowly());
    }

    /// Gives the slot back, and runs its hooks. The thread is in no transaction.
    #[inline]
    pub(super) fn end(&self) {
        if self.chores.spend(1) {
            self.presence.give_back(&self.shared().epochs);
        } else {
            self.end_and_run_hooks();
        }
    }

    /// Runs the clean-ups of a snapshot's operations so far. The thread is in no transaction.
    #[inline]
    pub(crate) fn clean_up(&self) {
        if self.has_hooks() {
            self.take_hooks().run();
        }
    }

    #[cold]
    #[inline(never)]
    fn end_and_run_hooks(&self) {
        self.end_slowly().run();
    }

    /// Sees to whatever unusual the call has left, frees some garbage if that is due, and gives the slot back.
    pub(super) fn end_slowly(&self) -> Hooks {
        if self.chores.take_note() {
            self.reset_sight();
            self.end_struggle();
            self.end_boosting();
            self.follow_up();
            self.trim_writes();
            self.spread_news();
        }
        let hooks = self.take_hooks();
        self.trim_effects();
        if !self.chores.spend(0) {
            self.presence.unpin();
            self.tidy();
        }
        self.presence.give_back(&self.shared().epochs);
        hooks
    }
}

/// A pinned slot with a snapshot that never moves.
pub(crate) struct Snapshot<'a>(&'a Slot);

impl<'a> Snapshot<'a> {
    pub(crate) fn new(shared: &'a Shared) -> Self {
        let slot = shared.take_snapshot_slot();
        slot.take_snapshot(shared.now(), Mode::Snapshot);
        Self(slot)
    }

    /// It stays pinned until the snapshot ends.
    #[inline]
    pub(crate) fn slot(&self) -> &'a Slot {
        self.0
    }

    /// # Safety
    /// Neither the snapshot nor its slot is used again.
    pub(crate) unsafe fn end(&self) {
        self.0.cancel_hooks(Default::default());
        outside(|| self.0.end());
    }
}
