//! Changes that alter no result: helping with what others have committed, and the follow-ups of a commit.
//!
//! - **R12** Help is a commit like any other, so snapshots see past it. An attempt makes it in another slot, unless it
//!   rests on the attempt's own writes or the snapshot could not follow. An attempt that has only helped is a reader.

use std::cell::Cell;
use std::mem::MaybeUninit;

use super::{Mode, Slot, Version};
use crate::reclaim::shielded;
use crate::sync::{List, MODELLED};

/// A transaction puts off this many follow-ups. It does later ones itself, or else a bulk load would search a
/// structure that has none of them.
const DEFERRED_FOLLOW_UPS: usize = if MODELLED { 3 } else { 64 };

/// A closure that is `Copy`, and the function that calls it.
#[derive(Clone, Copy)]
pub(crate) struct FollowUp {
    pub(crate) captures: Captures,
    pub(crate) run: unsafe fn(&Captures, &Slot),
}

pub(crate) type Captures = MaybeUninit<[u64; 8]>;

/// Changes whenever an attempt makes a step, or loads what it has written.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Speculation(u64);

#[derive(Default)]
pub(super) struct Help {
    pub(super) follow_ups: List<FollowUp>,
    speculation: Cell<Speculation>,
    /// At this version, all of the attempt's writes are help.
    only_until: Cell<Option<Version>>,
}

impl Slot {
    #[inline]
    pub(crate) fn speculation(&self) -> Speculation {
        self.help.speculation.get()
    }

    #[inline]
    pub(crate) fn speculate(&self) {
        self.help.speculation.update(|Speculation(count)| Speculation(count + 1));
    }

    /// Whether the attempt has written nothing but help.
    pub(crate) fn is_reader(&self) -> bool {
        self.writes.len() == 0 || self.help.only_until.get() == Some(self.version())
    }

    /// Follows a change of version that has left the attempt a reader, if it `was_reader`.
    pub(crate) fn stay_reader(&self, was_reader: bool) {
        self.help.only_until.set(was_reader.then(|| self.version()));
    }

    /// Lends a lone slot to an attempt. This one takes over its garbage, so that no destructor runs inside the closure.
    pub(crate) fn with_another<R>(&self, help: impl FnOnce(&Self) -> R) -> R {
        let other = self.shared().take_slot();
        let result = help(other);
        if other.chores.take_note() {
            other.trim_writes();
            other.spread_news();
        }
        other.bin.committed.set(0);
        while let Some(node) = other.bin.retired.pop().or_else(|| other.bin.dead.pop()) {
            // SAFETY: between calls, a slot's lists have only what is out of reach.
            unsafe { self.abandon(node) };
        }
        other.presence.give_back(&self.shared().epochs);
        result
    }

    /// Commits a lone slot's writes, or else discards them. Somebody else has then helped, so nothing backs off.
    ///
    /// # Safety
    /// There is at least one.
    pub(crate) unsafe fn commit_help(&self) -> bool {
        // SAFETY: the caller's promise.
        let committed = unsafe { self.commit(Mode::Lone) };
        if committed {
            self.sight.reads.clear();
        } else {
            self.struggle.take_defeat();
            self.discard();
        }
        committed
    }

    /// Whether a follow-up is to wait for a commit.
    #[inline]
    pub(crate) fn defers(&self) -> bool {
        self.mode() == Mode::Joined && self.help.follow_ups.len() < DEFERRED_FOLLOW_UPS
    }

    /// # Safety
    /// It is sound to run once in this slot, as a lone operation, while the attempt's pin lasts.
    #[inline]
    pub(crate) unsafe fn defer(&self, follow_up: FollowUp) {
        self.prepare();
        self.help.follow_ups.push(follow_up);
        self.chores.note();
    }

    /// Runs the follow-ups of an attempt that has committed, and is still pinned. The slot is ready for a lone operation.
    pub(super) fn follow_up(&self) {
        let follow_ups = &self.help.follow_ups;
        if follow_ups.is_empty() {
            return;
        }
        // A step that fails empties the list, so they are taken out of it.
        follow_ups.edit(|follow_ups| {
            // SAFETY: the promise of `defer`.
            follow_ups
                .drain(..)
                .for_each(|FollowUp { captures, run }| shielded(|| unsafe { run(&captures, self) }));
        });
        if self.chores.take_note() {
            self.end_struggle();
        }
    }
}
