//! The word by which a slot is taken and pinned.
//!
//! loom fails a model in which two accesses to an `UnsafeCell` are not ordered. A `SeqCst` load is a fence here, which
//! would order them by itself. So none comes between an access and the release store that a model is about.

use std::sync::Arc;

use loom::cell::UnsafeCell;

use super::{outcomes_are, race};
use crate::reclaim::{Epoch, Epochs, Presence};
use crate::sync::{AtomicBool, Ordering::SeqCst};

/// An idle slot, and something that its holder uses.
struct World {
    epochs: Epochs,
    presence: Presence,
    data: UnsafeCell<()>,
    is_linked: AtomicBool,
}

impl World {
    fn new() -> Self {
        let (epochs, presence) = (Epochs::default(), Presence::new());
        presence.give_back(&epochs);
        Self { epochs, presence, data: UnsafeCell::new(()), is_linked: AtomicBool::new(true) }
    }

    fn race<A: 'static, B: 'static>(self, a: fn(&Self) -> A, b: fn(&Self) -> B) -> (A, B) {
        #[allow(clippy::arc_with_non_send_sync, reason = "loom's threads are one thread")]
        let first = Arc::new(self);
        let second = Arc::clone(&first);
        race(move || a(&first), move || b(&second))
    }

    fn read(&self) {
        self.data.with(|_| ());
    }

    fn write(&self) {
        self.data.with_mut(|_| ());
    }

    /// Writes as a call does, if the slot is free.
    fn call(&self) -> bool {
        let taken = self.presence.take(&self.epochs);
        if taken {
            self.write();
            self.presence.give_back(&self.epochs);
        }
        taken
    }

    /// Writes as a sweep does, if the slot is free.
    fn sweep(&self) -> bool {
        let idle = self.presence.idle().filter(|&idle| self.presence.borrow(idle));
        idle.inspect(|&idle| (self.write(), self.presence.restore(idle.swept())).1).is_some()
    }

    /// Unlinks the data, and frees it unless the slot's holder may have reached it.
    fn retire(&self) -> bool {
        self.is_linked.store(false, SeqCst);
        let since = self.epochs.now();
        let is_ripe = since < self.epochs.advance().min(self.presence.pinned_in());
        is_ripe.then(|| self.write()).is_some()
    }

    /// Reads the data if it is linked. The slot is pinned.
    fn follow(&self) -> bool {
        self.is_linked.load(SeqCst).then(|| self.read()).is_some()
    }
}

#[test]
fn a_slot_has_one_holder_at_a_time_who_sees_what_the_last_one_left() {
    for other in [World::call, World::sweep] {
        let either_or_both = [(false, true), (true, false), (true, true)];
        outcomes_are(either_or_both, move || World::new().race(World::sweep, other));
    }
    outcomes_are([(false, true), (true, false), (true, true)], || {
        World::new().race(World::call, World::call)
    });
}

#[test]
fn what_a_holder_has_read_is_freed_only_after_it_unpins() {
    outcomes_are([false, true], || {
        let world = World::new();
        assert!(world.presence.take(&world.epochs));
        let free =
            |world: &World| (world.presence.pinned_in() == Epoch::LAST).then(|| world.write()).is_some();
        world.race(|world| (world.read(), world.presence.unpin()), free).1
    });
}

#[test]
fn a_look_that_misses_a_new_call_frees_nothing_that_the_call_can_reach() {
    outcomes_are([(false, false), (false, true), (true, false), (true, true)], || {
        let call = |world: &World| {
            assert!(world.presence.take(&world.epochs));
            (world.follow(), world.presence.give_back(&world.epochs)).0
        };
        World::new().race(call, World::retire)
    });
}

#[test]
fn nor_does_one_that_misses_a_rerun() {
    // The rerun stays pinned, so it cannot both find the data and let it be freed.
    outcomes_are([(false, false), (false, true), (true, false)], || {
        let world = World::new();
        assert!(world.presence.idle().is_some_and(|idle| world.presence.borrow(idle)));
        world.race(|world| (world.presence.pin(&world.epochs), world.follow()).1, World::retire)
    });
}
