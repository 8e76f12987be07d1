//! When garbage is freed: at the end of a call, a bounded amount at a time, and never inside a transaction.

use std::cell::Cell;
use std::ptr;
use std::time::Duration;

use super::thread::{Meanwhile, Thread};
use super::{Shared, Slot, outside};
use crate::reclaim::{BATCH_ITEMS, Batch, Epoch, Garbage, Idle, Roster, memory};
use crate::sync::{MODELLED, Moment, Ordering::SeqCst};

/// What a slot may spend before it tidies. A call costs 1, and so does each cell that it changes.
const CREDIT: i64 = if MODELLED { 4 } else { 256 };

/// Garbage with a destructor may keep any amount of memory alive. Large values are slow to make, so it costs more in a
/// slot whose calls are slow or few.
const HEAVY_COST: i64 = (CREDIT + 15) / 16;
const SLOW_HEAVY_COST: i64 = CREDIT / 2;

/// Beside other slots, a look at them costs each a cache miss. So less than a batch waits this long for more.
const TIDY_INTERVAL: Duration = Duration::from_micros(50);
/// Looks are this far apart for each open slot, so that they take a bounded share of the time.
const LOOK_INTERVAL_PER_SLOT: Duration = Duration::from_nanos(200);

/// An idle slot that has not been used for this many epochs is emptied by others.
const NEGLECT_EPOCHS: u64 = if MODELLED { 1 } else { 8 };
/// How many of them one call sees to.
const SLOTS_PER_SWEEP: usize = 256;
/// A neglected slot is closed, unless it is one of the first so many.
const KEPT_SLOTS: usize = if MODELLED { 1 } else { 8 };

/// A slot keeps no more than this while it waits. Its holder may stay for ever, and nobody else could free it.
const KEPT_BATCHES: usize = 4;

/// After freeing this many items at once, a call hands free memory back to the system.
const BULK_ITEMS: usize = 16 << 10;

/// Taken off the credit, it sends the call's end down the slow path.
const NOTE: i64 = 1 << 60;

pub(super) struct Chores {
    credit: Cell<i64>,
    heavy_cost: Cell<i64>,
    tidied: Cell<Moment>,
    /// The last tidy stopped at its quota.
    behind: Cell<bool>,
}

impl Default for Chores {
    fn default() -> Self {
        let (credit, tidied, behind) = Default::default();
        Self { credit, heavy_cost: Cell::new(SLOW_HEAVY_COST), tidied, behind }
    }
}

impl Chores {
    /// Returns whether the call can end without chores.
    #[inline]
    pub(super) fn spend(&self, cost: usize) -> bool {
        self.credit.set(self.credit.get() - cost as i64);
        self.credit.get() >= 0
    }

    #[inline]
    pub(super) fn weigh(&self, garbage: Garbage) {
        if garbage.is_heavy() {
            self.credit.set(self.credit.get() - self.heavy_cost.get());
        }
    }

    /// Notes that the call has left something unusual in its slot.
    #[inline]
    pub(super) fn note(&self) {
        if self.credit.get() > -NOTE / 2 {
            self.credit.set(self.credit.get() - NOTE);
        }
    }

    pub(super) fn take_note(&self) -> bool {
        let noted = self.credit.get() <= -NOTE / 2;
        self.credit.set(self.credit.get() + if noted { NOTE } else { 0 });
        noted
    }
}

/// How many more items a call may free. It stops after the batch that uses this up.
pub(super) struct Quota(usize);

impl Quota {
    pub(super) fn unlimited() -> Self {
        Self(usize::MAX)
    }

    /// Calls `free`, which returns how many items it freed, until it has none or the quota is used up.
    pub(super) fn spend(&mut self, mut free: impl FnMut() -> Option<usize>) {
        while self.0 > 0
            && let Some(items) = free()
        {
            self.0 = self.0.saturating_sub(items);
        }
    }
}

impl Slot {
    /// The slot is held and not pinned, and no attempt is under way.
    pub(super) fn tidy(&self) {
        let (shared, Chores { credit, heavy_cost, tidied, behind }) = (self.shared(), &self.chores);
        credit.set(CREDIT);
        if cfg!(loom) {
            return;
        }
        let (now, fresh) = (Moment::now(), self.bin.unsealed());
        let waited = now - tidied.get();
        let is_slow = waited >= TIDY_INTERVAL * fresh.min(CREDIT as usize / 16) as u32 / 8;
        heavy_cost.set(if is_slow && fresh > 0 { SLOW_HEAVY_COST } else { HEAVY_COST });
        let is_due = waited >= TIDY_INTERVAL || fresh >= BATCH_ITEMS || behind.get() || MODELLED;
        if !is_due && shared.calls.open_count() > 1 {
            return;
        }
        tidied.set(now);
        self.bin.seal(shared.epochs.now());
        // A call frees more than it has retired, so that garbage cannot outgrow the freeing.
        let mut quota = Quota(BATCH_ITEMS + 2 * fresh);
        if !std::thread::panicking() {
            shared.sweeping(|| {
                let looks = fresh >= BULK_ITEMS || shared.may_look(now);
                let horizon = if looks { shared.look() } else { shared.horizon.now() };
                // SAFETY: that is what a horizon is.
                quota.spend(|| unsafe { self.bin.free_batch(horizon) });
                shared.free_backlog(&mut quota);
                if looks {
                    shared.reap_some(&mut quota);
                }
                if looks && shared.open_slots() > 1 {
                    shared.sweep_neglected(&mut quota);
                }
            });
        }
        self.bin.shed(KEPT_BATCHES, |since, batch| {
            shared.backlog.push(since, batch);
            // Garbage is backing up, so the pools are about to grow.
            memory::stock_up();
        });
        if fresh >= BULK_ITEMS {
            memory::trim();
        }
        behind.set(quota.0 == 0);
        if behind.get() {
            credit.set(0);
        }
    }
}

impl Shared {
    /// Runs `work`, which runs destructors, unless the thread is in such work already. Their own calls thus start no
    /// more of them, and the stack stays shallow.
    pub(super) fn sweeping(&self, work: impl FnOnce()) {
        let thread = Thread::own();
        if !ptr::eq(thread.sweeping.get(), self) {
            let _sweeping = (Meanwhile::set(&thread.sweeping, self), thread.habits.leave_seat());
            outside(work);
        }
    }

    fn open_slots(&self) -> usize {
        self.calls.open_count() + self.snapshots.open_count()
    }

    fn may_look(&self, now: Moment) -> bool {
        self.look_interval().is_none_or(|interval| {
            let (due, next) = (self.look_at.load(SeqCst), now + interval);
            now.bits() >= due && self.look_at.compare_exchange(due, next.bits(), SeqCst, SeqCst).is_ok()
        })
    }

    /// `None` while the slots are few.
    fn look_interval(&self) -> Option<Duration> {
        let slots = self.open_slots();
        (slots > KEPT_SLOTS && !MODELLED).then(|| LOOK_INTERVAL_PER_SLOT * slots as u32)
    }

    /// Returns the *horizon*: what has been out of reach since an earlier epoch can be freed.
    pub(super) fn look(&self) -> Epoch {
        let calls = self.look_at_calls();
        self.horizon.reach(calls.min(self.snapshots.oldest_pin()))
    }

    /// Like [`Self::look`], for what no snapshot slot can reach.
    pub(super) fn look_at_calls(&self) -> Epoch {
        let epoch = self.epochs.advance();
        epoch.min(self.calls.oldest_pin())
    }

    /// Counts the thread among those that have taken garbage from the backlog or the graves, while `work` runs.
    pub(super) fn while_freeing(&self, work: impl FnOnce()) {
        self.freeing.fetch_add(1, SeqCst);
        work();
        self.freeing.fetch_sub(1, SeqCst);
    }

    pub(super) fn free_backlog(&self, quota: &mut Quota) {
        // SAFETY: that is what a horizon is.
        let free = || self.backlog.pop(self.horizon.now()).map(|mut batch| unsafe { batch.destroy() });
        if self.backlog.len() > 0 {
            self.while_freeing(|| quota.spend(free));
        }
    }

    /// Keeps a look cheap for a program that, after a crowd of threads, makes few calls. The thread is sweeping.
    pub(super) fn close_spare_slots(&self) {
        if self.calls.open_count() > 2 * KEPT_SLOTS && self.may_look(Moment::now()) {
            self.look();
            self.sweep_neglected(&mut Quota(BATCH_ITEMS));
        }
    }

    fn sweep_neglected(&self, quota: &mut Quota) {
        let (now, horizon) = (self.epochs.now(), self.horizon.now());
        let is_due = |slot: &Slot, idle: Idle| {
            let has_work = !idle.is_swept() || slot.id().index() >= KEPT_SLOTS;
            has_work && idle.since() < horizon && idle.since().later_by(NEGLECT_EPOCHS) <= now
        };
        let mut chunks = Batch::default();
        for roster in [&self.calls, &self.snapshots] {
            let idle = roster.iter().filter_map(|slot| Some((slot, slot.presence.idle()?)));
            for (slot, idle) in idle.filter(|&(slot, idle)| is_due(slot, idle)).take(SLOTS_PER_SWEEP) {
                self.sweep(roster, (slot, idle), quota, &mut chunks);
            }
        }
        self.retire_chunks(chunks);
        // The interval begins again now. Otherwise each call would look, where a look takes longer than that.
        if let Some(interval) = self.look_interval() {
            self.look_at.store((Moment::now() + interval).bits(), SeqCst);
        }
    }

    /// Frees what is ripe in an idle slot, and closes it if that leaves it with nothing to offer.
    pub(super) fn sweep(
        &self,
        roster: &Roster<Slot>,
        (slot, idle): (&Slot, Idle),
        quota: &mut Quota,
        chunks: &mut Batch,
    ) {
        if quota.0 == 0 || !slot.presence.borrow(idle) {
            return;
        }
        let horizon = self.horizon.now();
        slot.bin.seal(idle.since());
        // SAFETY: that is what a horizon is.
        quota.spend(|| unsafe { slot.bin.free_batch(horizon) });
        if slot.bin.len() > 0 {
            return slot.presence.restore(idle);
        }
        slot.bin.shrink();
        if slot.id().index() < KEPT_SLOTS || idle.since() >= horizon {
            return slot.presence.restore(idle.swept());
        }
        // Every pin is later than the slot's commits, so no snapshot needs them. One may be reading its last record.
        chunks.0.extend(slot.writes.forget().map(Garbage::from));
        roster.close(slot);
    }

    pub(super) fn retire_chunks(&self, chunks: Batch) {
        if !chunks.0.is_empty() {
            self.backlog.push(self.epochs.now(), chunks);
        }
    }

    /// About how many items wait to be freed, apart from those in slots that are held.
    pub(super) fn garbage(&self) -> usize {
        let in_slot = |slot: &Slot| {
            let idle = slot.presence.idle().filter(|&idle| !idle.is_swept() && slot.presence.borrow(idle))?;
            let items = slot.bin.len();
            slot.presence.restore(idle);
            Some(items)
        };
        let in_slots: usize = self.calls.iter().chain(self.snapshots.iter()).filter_map(in_slot).sum();
        in_slots + self.backlog.len() * BATCH_ITEMS + self.graves.len()
    }

    /// Frees everything.
    ///
    /// # Safety
    /// No slot is in use, or will be.
    pub(super) unsafe fn free_all(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            for slot in self.calls.all().chain(self.snapshots.all()) {
                slot.bin.seal(Epoch::default());
                while slot.bin.free_batch(Epoch::LAST).is_some() {}
            }
            while self.backlog.pop(Epoch::LAST).map(|mut batch| batch.destroy()).is_some() {}
        }
    }
}
