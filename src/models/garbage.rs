//! Taking garbage from a thread that is still adding to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use loom::cell::UnsafeCell;

use super::{outcomes_are, race};
use crate::reclaim::{Bin, Garbage, Grace};

/// loom checks that its making happens before its drop.
struct Watched(UnsafeCell<()>, Arc<AtomicUsize>);

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.with_mut(|_| ());
        self.1.fetch_add(1, SeqCst);
    }
}

/// The model of the release and acquire on a batch's length.
#[test]
fn a_thief_takes_only_whole_items_and_each_is_dropped_once() {
    outcomes_are([0, 1, 2], || {
        let shared = Arc::new((Bin::default(), Grace::default()));
        let drops = Arc::new(AtomicUsize::new(0));
        let (owner, thief, counted, seen) = (shared.clone(), shared.clone(), drops.clone(), drops.clone());
        let add = move || {
            for _ in 0..2 {
                let item = Box::into_raw(Box::new(Watched(UnsafeCell::new(()), counted.clone())));
                // SAFETY: only this thread adds to the bin, and nothing else refers to the item.
                unsafe { owner.0.add(Garbage::boxed(item), &owner.1) };
            }
        };
        let steal = move || {
            let own = Bin::default();
            // SAFETY: `own` is this thread's, and nothing refers to the items.
            unsafe {
                own.steal_from(&thief.0, &thief.1, &thief.1.register().pin());
                own.destroy_all();
            }
            seen.load(SeqCst)
        };
        let ((), stolen) = race(add, steal);
        // SAFETY: both threads have ended.
        unsafe { shared.0.destroy_all() };
        assert_eq!(drops.load(SeqCst), 2);
        stolen
    });
}
