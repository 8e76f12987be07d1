//! What an attempt's end must see to, besides its writes.

use std::collections::HashSet;

use foldhash::fast::FixedState;

use super::Fault;
use super::write_set::recycle;
use crate::reclaim::Garbage;
use crate::sync::MODELLED;

/// Pruning waits for this many newly retired nodes, and for a share of those that it must go through.
const PRUNE_FROM_NODES: usize = if MODELLED { 2 } else { 512 };
const PRUNE_SHARE: usize = 8;

pub(super) struct Hook {
    pub(super) work: Box<dyn FnOnce()>,
    /// A rolled-back hook is kept until the attempt ends, since dropping it is user code.
    pub(super) cancelled: bool,
}

/// Lengths of the two lists of nodes.
#[derive(Clone, Copy, Default)]
struct Floor {
    born: usize,
    retired: usize,
}

/// How far to roll back.
pub(super) struct Mark {
    floor: Floor,
    outer_floor: Floor,
    pruned: usize,
    hooks: usize,
    payloads: usize,
    had_fault: bool,
}

#[derive(Default)]
pub(super) struct Effects {
    /// Nodes to free unless the attempt commits.
    pub(super) born: Vec<Garbage>,
    /// Nodes to free if it commits.
    pub(super) retired: Vec<Garbage>,
    pub(super) hooks: Vec<Hook>,
    /// For the journal.
    pub(super) payloads: Vec<u8>,
    /// The first payload that could not be encoded. It fails the commit.
    pub(super) fault: Option<Fault>,
    /// Nodes below this are older than the innermost savepoint, whose rollback may bring them back.
    floor: Floor,
    /// How many retired nodes the last pruning left, at this depth of nesting or outside it.
    pruned: usize,
}

impl Effects {
    #[inline]
    pub(super) fn mark(&mut self) -> Mark {
        let floor = Floor { born: self.born.len(), retired: self.retired.len() };
        Mark {
            floor,
            outer_floor: std::mem::replace(&mut self.floor, floor),
            pruned: self.pruned,
            hooks: self.hooks.len(),
            payloads: self.payloads.len(),
            had_fault: self.fault.is_some(),
        }
    }

    #[inline]
    pub(super) fn keep(&mut self, mark: &Mark) {
        (self.floor, self.pruned) = (mark.outer_floor, mark.pruned);
    }

    /// `abandon` gets the nodes that were born since `mark`.
    pub(super) fn roll_back(&mut self, mark: &Mark, abandon: impl FnMut(Garbage)) {
        self.born.drain(mark.floor.born..).for_each(abandon);
        self.retired.truncate(mark.floor.retired);
        self.hooks[mark.hooks..].iter_mut().for_each(|hook| hook.cancelled = true);
        self.payloads.truncate(mark.payloads);
        self.fault.take_if(|_| !mark.had_fault);
        self.keep(mark);
    }

    #[inline(always)]
    pub(super) fn may_be_cluttered(&self) -> bool {
        self.retired.len() >= self.pruned.max(self.floor.retired) + PRUNE_FROM_NODES
    }

    /// Frees the plain nodes that were both born and retired since the innermost savepoint. Each write to a map
    /// replaces a pack, so a large transaction would otherwise keep many times the size of its data.
    ///
    /// # Safety
    /// Nothing follows a pointer to such a node again.
    #[cold]
    pub(super) unsafe fn prune(&mut self) {
        let Floor { born, retired } = self.floor;
        let to_read = self.born.len() - born + self.retired.len() - retired;
        if (self.retired.len() - self.pruned.max(retired)) * PRUNE_SHARE < to_read {
            return;
        }
        let mut unmatched =
            HashSet::with_capacity_and_hasher(self.retired.len() - retired, FixedState::default());
        unmatched.extend(self.retired[retired..].iter().filter_map(Garbage::as_plain));
        let is_retired =
            |node: &mut Garbage| node.as_plain().is_some_and(|address| unmatched.remove(&address));
        // SAFETY: no other thread has seen a node that was born here, and the node leaves both lists.
        self.born.extract_if(born.., is_retired).for_each(|node| unsafe { node.destroy() });
        let is_freed =
            |node: &mut Garbage| node.as_plain().is_some_and(|address| !unmatched.contains(&address));
        self.retired.extract_if(retired.., is_freed).for_each(drop);
        self.pruned = self.retired.len();
    }

    /// Forgets all but the hooks.
    #[inline]
    pub(super) fn clear(&mut self) {
        recycle(&mut self.born);
        recycle(&mut self.retired);
        recycle(&mut self.payloads);
        (self.fault, self.pruned) = (None, 0);
    }
}
