//! One slot's garbage.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use super::{Epoch, Garbage};
use crate::sync::{List, MODELLED};

/// What is worth a look at the other slots, and the most that goes to the backlog in one piece.
pub(crate) const BATCH_ITEMS: usize = if MODELLED { 4 } else { 256 };

/// A slot keeps no larger batch.
const KEPT_BATCH_ITEMS: usize = 4 * BATCH_ITEMS;

/// Garbage that is freed together.
#[derive(Default)]
pub(crate) struct Batch(pub(crate) Vec<Garbage>);

// SAFETY: garbage may be destroyed on any thread.
unsafe impl Send for Batch {}

impl Batch {
    /// Empties the batch, and returns how many items it had. Runs users' destructors.
    ///
    /// # Safety
    /// No thread can reach any of them.
    pub(crate) unsafe fn destroy(&mut self) -> usize {
        // SAFETY: the caller's promise, and each was retired once.
        self.0.iter().for_each(|item| unsafe { item.destroy() });
        let items = self.0.len();
        self.0.clear();
        items
    }
}

/// Only the slot's holder uses it.
#[derive(Default)]
pub(crate) struct Bin {
    /// What commits have unlinked, and then what the attempt under way will unlink if it commits.
    pub(crate) retired: List<Garbage>,
    /// Where the latter begins.
    pub(crate) committed: Cell<usize>,
    /// What goes whether the attempt commits or not.
    pub(crate) dead: List<Garbage>,
    /// Each has been out of reach since its epoch. The oldest is first.
    sealed: RefCell<VecDeque<(Epoch, Batch)>>,
    spare: Cell<Batch>,
}

impl Bin {
    pub(crate) fn unsealed(&self) -> usize {
        self.retired.len() + self.dead.len()
    }

    pub(crate) fn len(&self) -> usize {
        self.unsealed() + self.sealed.borrow().iter().map(|(_, batch)| batch.0.len()).sum::<usize>()
    }

    /// Starts the wait for what has been retired, which was no later than `epoch`. No attempt is under way.
    pub(crate) fn seal(&self, epoch: Epoch) {
        if self.unsealed() > 0 {
            let mut items = self.retired.replace(self.spare.take().0);
            self.dead.edit(|dead| items.append(dead));
            self.dead.trim();
            self.committed.set(0);
            self.sealed.borrow_mut().push_back((epoch, Batch(items)));
        }
    }

    /// Frees the oldest batch if its epoch is before `horizon`, and returns its size. Runs users' destructors.
    ///
    /// # Safety
    /// No slot is pinned in an epoch before `horizon`.
    pub(crate) unsafe fn free_batch(&self, horizon: Epoch) -> Option<usize> {
        let (_, mut batch) = self.sealed.borrow_mut().pop_front_if(|(since, _)| *since < horizon)?;
        // SAFETY: the caller's promise.
        let items = unsafe { batch.destroy() };
        if batch.0.capacity() <= KEPT_BATCH_ITEMS {
            self.spare.set(batch);
        }
        Some(items)
    }

    /// Gives away, in small batches, all but the `kept` newest, and any that is too large.
    pub(crate) fn shed(&self, kept: usize, mut take: impl FnMut(Epoch, Batch)) {
        let sealed = &mut *self.sealed.borrow_mut();
        while sealed.len() > kept || sealed.iter().any(|(_, batch)| batch.0.len() > KEPT_BATCH_ITEMS) {
            let Some((since, batch)) = sealed.pop_front() else { break };
            batch.0.chunks(BATCH_ITEMS).for_each(|items| take(since, Batch(items.to_vec())));
        }
    }

    /// Gives back the buffers of an empty bin.
    pub(crate) fn shrink(&self) {
        drop((self.retired.replace(Vec::new()), self.dead.replace(Vec::new()), self.spare.take()));
        self.sealed.take();
    }
}
