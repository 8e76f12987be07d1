//! The part of each thread's state that other threads read. A slot outlives its thread and is reused.

use std::ptr;
use std::sync::Arc;

use super::log::Log;
use super::stats::Tally;
use crate::reclaim::Bin;
use crate::sync::{AtomicBool, AtomicPtr, Ordering::SeqCst, Padded};

/// Slots are numbered from 0, and a thread takes the lowest that is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlotId(usize);

impl SlotId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0
    }
}

pub(super) struct Slot {
    pub(super) id: SlotId,
    taken: AtomicBool,
    next: AtomicPtr<Slot>,
    pub(super) log: Padded<Log>,
    pub(super) bin: Bin,
    pub(super) tally: Tally,
}

impl Slot {
    /// Lets another thread take the slot, with its log and garbage.
    pub(super) fn vacate(&self) {
        self.taken.store(false, SeqCst);
    }
}

/// A list that only grows. It holds one count of each slot's `Arc`; the slot's thread holds another.
#[derive(Default)]
pub(super) struct Slots {
    first: AtomicPtr<Slot>,
}

impl Slots {
    fn follow<'a>(&'a self, link: &AtomicPtr<Slot>) -> Option<&'a Slot> {
        // SAFETY: the list keeps each of its slots alive.
        unsafe { link.load(SeqCst).as_ref() }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Slot> {
        std::iter::successors(self.follow(&self.first), |slot| self.follow(&slot.next))
    }

    /// The slot after `slot`, round the list.
    pub(super) fn after<'a>(&'a self, slot: &'a Slot) -> &'a Slot {
        self.follow(&slot.next).or(self.follow(&self.first)).unwrap_or(slot)
    }

    /// Makes the calling thread the owner of a slot.
    pub(super) fn take(&self) -> Arc<Slot> {
        let (mut link, mut index) = (&self.first, 0);
        loop {
            if link.load(SeqCst).is_null() {
                let fresh = Arc::into_raw(Arc::new(Slot {
                    id: SlotId(index),
                    taken: AtomicBool::new(false),
                    next: AtomicPtr::default(),
                    log: Padded::default(),
                    bin: Bin::default(),
                    tally: Tally::default(),
                }));
                if link.compare_exchange(ptr::null_mut(), fresh.cast_mut(), SeqCst, SeqCst).is_err() {
                    // SAFETY: the slot was never shared.
                    drop(unsafe { Arc::from_raw(fresh) });
                }
            }
            let address = link.load(SeqCst);
            // SAFETY: the link is set, to an `Arc` that the list keeps alive.
            unsafe {
                let slot = &*address;
                if !slot.taken.load(SeqCst) && !slot.taken.swap(true, SeqCst) {
                    Arc::increment_strong_count(address);
                    return Arc::from_raw(address);
                }
                (link, index) = (&slot.next, index + 1);
            }
        }
    }
}

impl Drop for Slots {
    /// The manager is gone, so no thread is in an operation, though some may still hold their slots.
    fn drop(&mut self) {
        let mut next = self.first.load(SeqCst);
        while !next.is_null() {
            // SAFETY: this takes over the list's count. Without a manager nobody uses the bin or the log.
            unsafe {
                let slot = Arc::from_raw(next);
                slot.bin.destroy_all();
                slot.log.destroy();
                next = slot.next.load(SeqCst);
            }
        }
    }
}
