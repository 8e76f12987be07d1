//! Collections whose last handle is gone.
//!
//! One waits for the calls that may have used it, and then for those that were under way when these committed: their
//! logs name its cells, whose addresses must not be reused meanwhile. It does not wait for iterators, which borrow a
//! handle of the one collection that they can reach.
//!
//! Its values may hold the manager's other handles, so any handle that goes while it waits may be the last chance to
//! free it. Whoever makes it wait has a handle, and drops that later.

use super::Shared;
use super::thread::Thread;
use super::tidy::Quota;
use crate::reclaim::{BATCH_ITEMS, Batch, Epoch, Garbage, shielded};

/// The root of a collection.
pub(crate) trait Remains: Send {
    /// Gives away each node that is still linked. No thread can reach them, and the root has no more use for them.
    ///
    /// # Safety
    /// It is called once, when nothing uses the collection.
    unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage));
}

/// A box that calls may still be using.
pub(super) struct Root(*mut dyn Remains);

pub(super) enum Grave {
    InFirstWait(Root),
    InSecondWait(Root),
    /// Some of its nodes, for a call that may free only so many.
    Nodes(Batch),
}

// SAFETY: `Remains` is `Send`, and garbage may be destroyed on any thread.
unsafe impl Send for Grave {}

impl Root {
    /// # Safety
    /// It has waited twice.
    unsafe fn free(self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: the caller's promise.
        shielded(|| unsafe { Box::from_raw(self.0).dismantle(take) });
    }
}

impl Shared {
    /// Frees a collection once no call can refer to its cells.
    ///
    /// # Safety
    /// `root` is a box, buried once, and out of reach of any new operation.
    pub(crate) unsafe fn bury(&self, root: *mut dyn Remains) {
        let mut root = Some(Root(root));
        self.sweeping(|| {
            let is_quiet = || self.calls.oldest_pin() == Epoch::LAST;
            if let Some(root) = root.take_if(|_| is_quiet() && is_quiet()) {
                // SAFETY: each look has outlasted the calls that were under way when it began.
                unsafe { root.free(&mut |node| node.destroy()) };
            }
            self.close_spare_slots();
        });
        if let Some(root) = root {
            self.graves.push(self.epochs.now(), Grave::InFirstWait(root));
            Thread::own().stirred.set(true);
        }
    }

    /// Called by each handle that is dropped.
    #[inline]
    pub(crate) fn reap(&self) {
        if self.graves.len() > 0 {
            self.reap_now();
        }
    }

    #[cold]
    fn reap_now(&self) {
        self.sweeping(|| self.reap_all());
    }

    /// Frees every collection that waits for no call. The thread is sweeping.
    pub(super) fn reap_all(&self) {
        let mut moved = true;
        while std::mem::take(&mut moved) && self.graves.len() > 0 {
            let horizon = self.look_at_calls();
            self.while_freeing(|| {
                while let Some(grave) = self.graves.pop(horizon) {
                    // SAFETY: `exhume` gives only nodes that no thread can reach.
                    self.exhume(grave, &mut |node| unsafe { node.destroy() });
                    moved = true;
                }
            });
        }
    }

    /// Moves some graves on, and runs a bounded number of destructors. The thread is sweeping.
    pub(super) fn reap_some(&self, quota: &mut Quota) {
        if self.graves.len() == 0 {
            return;
        }
        let (horizon, mut nodes) = (self.look_at_calls(), Batch::default());
        let put_off =
            |nodes: &mut Batch| self.graves.push(Epoch::default(), Grave::Nodes(std::mem::take(nodes)));
        let free = || {
            let freed = self.exhume(self.graves.pop(horizon)?, &mut |node| {
                if nodes.0.len() == BATCH_ITEMS {
                    put_off(&mut nodes);
                }
                nodes.0.push(node);
            });
            // SAFETY: as above.
            Some(1 + freed + unsafe { nodes.destroy() })
        };
        self.while_freeing(|| quota.spend(free));
    }

    /// Sees to a grave whose wait has ended. Returns how many nodes it has freed, besides those that `take` gets.
    fn exhume(&self, grave: Grave, take: &mut dyn FnMut(Garbage)) -> usize {
        match grave {
            Grave::InFirstWait(root) => self.graves.push(self.epochs.now(), Grave::InSecondWait(root)),
            // SAFETY: that was the second.
            Grave::InSecondWait(root) => unsafe { root.free(take) },
            // SAFETY: they come from `Root::free`.
            Grave::Nodes(mut nodes) => return unsafe { nodes.destroy() },
        }
        0
    }
}
