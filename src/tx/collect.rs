//! Freeing garbage on request.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::patience::Patience;
use super::thread::Thread;
use super::tidy::Quota;
use super::{Shared, Slot};
use crate::reclaim::{Batch, memory};
use crate::sync::Moment;

/// A dropped collection waits twice, and another thread may then leave its nodes for later.
const GRAVE_WAITS: usize = 3;
/// How deep a timed collection follows values that own collections.
const NESTED_ROUNDS: usize = 4;

impl Shared {
    /// Frees all that no pinned slot can reach or holds, and the garbage that this makes.
    pub(super) fn collect(&self) {
        self.until_quiet(|| {
            self.outlast_calls(Patience::brief());
            self.free_ripe();
            true
        });
    }

    /// Returns whether every call that is under way has ended in time.
    pub(crate) fn wait_for_calls(&self, timeout: Duration) -> bool {
        self.outlast_calls(Patience::until(Moment::now() + timeout))
    }

    fn outlast_calls(&self, mut patience: Patience) -> bool {
        let epoch = self.epochs.advance();
        while self.calls.oldest_pin() < epoch {
            if !patience.wait() {
                return false;
            }
        }
        true
    }

    /// Frees all that is garbage now, and returns `false` if the time is up first. It goes on to the garbage that this
    /// makes, but for a few rounds only: each also finds what busy threads have added.
    pub(super) fn collect_within(&self, timeout: Duration) -> bool {
        let (until, mut rounds) = (Moment::now() + timeout, 0);
        self.until_quiet(|| {
            let is_done = self.free_all_by(until);
            rounds += usize::from(is_done);
            is_done && rounds < NESTED_ROUNDS
        });
        rounds > 0
    }

    fn free_all_by(&self, until: Moment) -> bool {
        let wait_for = |is_done: &mut dyn FnMut() -> bool| {
            let mut patience = Patience::until(until);
            while !is_done() {
                if !patience.wait() {
                    return false;
                }
            }
            true
        };
        let is_gathered = {
            let mut wanted: Vec<_> = self.calls.iter().map(Wanted::new).collect();
            wait_for(&mut || {
                wanted.retain(|Wanted(slot)| self.calls.is_open(slot) && !self.empty_into_backlog(slot));
                wanted.is_empty()
            })
        };
        let waits = if self.graves.len() + self.freeing.load(SeqCst) > 0 { GRAVE_WAITS } else { 1 };
        (0..waits).all(|_| {
            let epoch = self.epochs.advance();
            let is_ripe = is_gathered && wait_for(&mut || self.look() >= epoch);
            self.free_ripe();
            is_ripe && wait_for(&mut || self.freeing.load(SeqCst) == 0)
        })
    }

    /// Repeats `round` while the destructors that it runs use the manager, unless it returns `false`.
    fn until_quiet(&self, mut round: impl FnMut() -> bool) {
        let stirred = &Thread::own().stirred;
        if !cfg!(loom) {
            self.sweeping(|| {
                stirred.set(false);
                while round() && stirred.take() {}
                memory::trim();
            });
        }
    }

    fn free_ripe(&self) {
        let (mut quota, mut chunks) = (Quota::unlimited(), Batch::default());
        self.look();
        for roster in [&self.calls, &self.snapshots] {
            let idle = roster.iter().filter_map(|slot| Some((slot, slot.presence.idle()?)));
            idle.for_each(|idle| self.sweep(roster, idle, &mut quota, &mut chunks));
        }
        self.retire_chunks(chunks);
        self.look();
        self.free_backlog(&mut quota);
        self.reap_all();
    }

    /// Returns `false` if the slot is held. Its holder is then sent elsewhere for its next call.
    fn empty_into_backlog(&self, slot: &Slot) -> bool {
        let Some(idle) = slot.presence.idle().filter(|&idle| slot.presence.borrow(idle)) else {
            self.seats.forget(slot);
            return false;
        };
        slot.bin.seal(idle.since());
        slot.bin.shed(0, |since, batch| self.backlog.push(since, batch));
        slot.presence.restore(idle);
        true
    }
}

/// Keeps searches away from a slot. A busy thread leaves its slot idle too briefly for another to be sure of getting it.
struct Wanted<'a>(&'a Slot);

impl<'a> Wanted<'a> {
    fn new(slot: &'a Slot) -> Self {
        slot.wanted.fetch_add(1, SeqCst);
        Self(slot)
    }
}

impl Drop for Wanted<'_> {
    fn drop(&mut self) {
        self.0.wanted.fetch_sub(1, SeqCst);
    }
}
