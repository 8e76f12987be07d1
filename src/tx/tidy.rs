//! When garbage is freed: between a thread's calls, a little at a time, and never inside a transaction.

use std::cell::Cell;

use super::slot::Slot;
use super::{Local, Shared, outside};
use crate::reclaim::{Garbage, memory};
use crate::sync::MODELLED;

/// A thread that has sealed no batch in this many calls tidies anyway, so that garbage also goes when
/// writing stops.
const TIDY_EVERY_CALLS: u32 = if MODELLED { 4 } else { 1024 };

/// A bin that has gone unswept for this many grace periods belongs to an idle thread.
const NEGLECT_PERIODS: u64 = 8;

/// With this much waiting, some thread has probably lost its core while pinned. Offering it ours ends the wait,
/// and this thread is switched out while it holds nothing back.
const BACKLOG_ITEMS: usize = 1024;

/// The offers go on for this many tidies. Threads that share a core then take turns between their calls, before
/// the scheduler stops one of them in a call again.
const TURNS_AFTER_BACKLOG: u32 = 256;

/// A call that retires this many items frees them before it returns, if it can.
const BULK_ITEMS: usize = 16 << 10;

/// A period needs three steps of the epoch, a collection may wait for two periods, and a step fails while
/// another thread is still in its call.
const COLLECT_STEPS: u32 = 24;

pub(super) struct Chores {
    calls_left: Cell<u32>,
    /// Items retired since the last tidy.
    retired: Cell<usize>,
    sealed: Cell<bool>,
    /// A collection was dropped while the thread was pinned.
    must_collect: Cell<bool>,
    /// The thread is running destructors, whose own calls must not start more of them.
    busy: Cell<bool>,
    /// The slot that was last checked for neglect.
    neighbour: Cell<*const Slot>,
    /// How many more tidies end by offering the core.
    turns_left: Cell<u32>,
}

impl Chores {
    pub(super) fn new(own: &Slot) -> Self {
        Self {
            calls_left: Cell::new(TIDY_EVERY_CALLS),
            retired: Cell::new(0),
            sealed: Cell::new(false),
            must_collect: Cell::new(false),
            busy: Cell::new(false),
            neighbour: Cell::new(own),
            turns_left: Cell::new(0),
        }
    }
}

impl Local {
    /// Frees `item` once no thread can be looking at it. Runs no user code.
    ///
    /// # Safety
    /// `shared` is this state's manager. The item is live, retired once, and unreachable to whoever pins
    /// from now on (R10).
    #[inline]
    pub(crate) unsafe fn retire(&self, shared: &Shared, item: Garbage) {
        self.chores.retired.set(self.chores.retired.get() + 1);
        // SAFETY: this thread owns its slot, and the rest is the caller's promise.
        if unsafe { self.slot.bin.add(item, &shared.grace) } {
            self.chores.sealed.set(true);
            self.chores.calls_left.set(0);
        }
    }

    /// Notes that one retired item is as large as `items` nodes.
    pub(crate) fn count_bulk_garbage(&self, items: usize) {
        self.chores.retired.set(self.chores.retired.get() + items);
        self.chores.calls_left.set(0);
    }

    /// Ends a transaction or lone operation, after its pin is gone.
    #[inline(always)]
    pub(crate) fn end_call(&self, shared: &Shared) {
        match self.chores.calls_left.get().checked_sub(1) {
            Some(left) => self.chores.calls_left.set(left),
            None => self.tidy(shared),
        }
    }

    #[cold]
    fn tidy(&self, shared: &Shared) {
        let Chores { calls_left, retired, sealed, must_collect, busy, neighbour, turns_left } = &self.chores;
        calls_left.set(TIDY_EVERY_CALLS);
        if busy.get() || cfg!(loom) {
            return;
        }
        if retired.take() >= BULK_ITEMS || must_collect.get() {
            return self.collect_when_unpinned(shared);
        }
        let (bin, grace) = (&self.slot.bin, &shared.grace);
        // SAFETY: the pointer is to a slot of `shared`, which keeps them all.
        let other = shared.slots.after(unsafe { &*neighbour.get() });
        neighbour.set(other);
        let neglected = other.id != self.slot.id && other.bin.is_neglected(grace, NEGLECT_PERIODS);
        // SAFETY: this thread owns its slot, and everything here belongs to `shared`.
        unsafe {
            if neglected {
                bin.steal_from(&other.bin, grace, &self.pin());
            }
            if !sealed.take() {
                bin.seal(grace);
            }
        }
        if bin.has_sealed() || other.bin.has_sealed() || (!neglected && other.bin.has_open()) {
            grace.advance(&self.pinner);
        }
        busy.set(true);
        bin.sweep(grace);
        if neglected {
            other.bin.sweep(grace);
        }
        busy.set(false);
        if bin.sealed_items() >= BACKLOG_ITEMS && !MODELLED {
            turns_left.set(TURNS_AFTER_BACKLOG);
            memory::stock_up();
        }
        if let Some(left) = turns_left.get().checked_sub(1) {
            turns_left.set(left);
            std::thread::yield_now();
        }
    }

    /// Collects now, or at the end of the call that has the thread pinned.
    pub(super) fn collect_when_unpinned(&self, shared: &Shared) {
        if self.pinner.is_pinned() {
            self.chores.must_collect.set(true);
            self.chores.calls_left.set(0);
        } else {
            self.collect(shared);
        }
    }

    /// Frees every thread's garbage that no pinned thread can reach, and the garbage that this makes.
    pub(super) fn collect(&self, shared: &Shared) {
        if cfg!(loom) || self.chores.busy.replace(true) {
            return;
        }
        self.chores.must_collect.set(false);
        let (bin, grace) = (&self.slot.bin, &shared.grace);
        loop {
            // SAFETY: this thread owns its slot, and everything here belongs to `shared`.
            unsafe {
                let pin = self.pin();
                let others = shared.slots.iter().filter(|slot| slot.id != self.slot.id);
                others.for_each(|slot| bin.steal_from(&slot.bin, grace, &pin));
                bin.seal(grace);
            }
            let period = grace.next();
            (0..COLLECT_STEPS)
                .take_while(|_| grace.ended() < period)
                .for_each(|_| grace.advance(&self.pinner));
            self.chores.retired.set(0);
            outside(|| shared.slots.iter().for_each(|slot| slot.bin.sweep(grace)));
            if self.chores.retired.get() == 0 {
                break;
            }
        }
        memory::trim();
        self.chores.busy.set(false);
    }
}
