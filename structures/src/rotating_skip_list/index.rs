//! The changes that alter no result: raising nodes, lowering the index, and unlinking removed nodes.

use std::ops::ControlFlow;

use txmedley::nbtc::{Conflict, Op, Ptr, Seen};

use super::node::{CONDEMNED, GONE, List, Node, NodePtr, SeenLink, WHEEL};
use crate::Item;
use crate::chain::{MARK, is_marked};

/// What a walk along a level has found at a node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Passed {
    Level,
    /// It has raised the node before this one.
    Raised,
    Higher,
}

impl<K: Item + Ord, V: Item> List<K, V> {
    /// Tries to unlink the node that an unmarked bottom link leads to. Returns `false` if the node is to stay.
    #[inline(never)]
    pub(super) fn prune<'op>(op: &Op<'op>, zero: Seen<'op>, edge: SeenLink<'op, K, V>) -> bool {
        let Some(Node { value, spine, .. }) = edge.value().get() else { return false };
        let (value, top, mut next) = (op.load(value), op.load(&spine.top), op.load(&spine.next));
        if !is_marked(next) {
            if !value.value().is_null() || top.value() > zero.value() {
                return false;
            }
            // tx
            let _ = op.help(|step| {
                // From now on nobody gives the node a value, a level or a successor.
                step.cas(value, Ptr::null().with_tag(CONDEMNED));
                step.cas(top, GONE);
                step.cas(next, next.value().with_tag(MARK));
                Ok(())
            });
            next = op.load(&spine.next);
        }
        if is_marked(next) {
            // tx
            let _ = op.help(|step| {
                step.cas(edge, next.value().with_tag(0));
                // SAFETY: the node is in no level of the index, and `edge` is the only unmarked link to it.
                unsafe { step.retire(edge.value()) };
                Ok(())
            });
        }
        true
    }

    /// Adds `node` to the level above `level`, in which `above` comes before it.
    fn raise<'op>(
        &'op self,
        op: &Op<'op>,
        (zero, level): (Seen<'op>, u64),
        above: NodePtr<'op, K, V>,
        node: NodePtr<'op, K, V>,
    ) -> Result<(), Conflict> {
        let Node { key, spine, .. } = node.get().ok_or(Conflict)?;
        let (link, raised) = (spine.link(zero, level + 1), zero.value() + level + 1);
        // A transaction whose snapshot has stuck does not see its own last raise, and would follow a link of an earlier turn.
        if above.get().is_some_and(|above| above.spine.height(op, zero) <= level) {
            return Err(Conflict);
        }
        let (top, head_top) = (op.load(&spine.top), op.load(&self.head.top));
        let edge = op.load(self.spine(above).link(zero, level + 1));
        let is_new_level = head_top.value() < raised;
        let next = if is_new_level { Ptr::null() } else { edge.value() };
        if top.value().saturating_sub(zero.value()) != level
            || next.get().is_some_and(|next| next.key <= *key)
        {
            return Err(Conflict);
        }
        // tx
        op.help(|step| {
            step.require(zero); // tx
            step.cas(top, raised);
            step.cas(op.load(link), next);
            step.cas(edge, node);
            if is_new_level {
                step.cas(head_top, raised);
            }
            if level == 0 && top.value() > 0 {
                let others = spine
                    .wheel
                    .iter()
                    .filter(|&other| !std::ptr::eq(other, link))
                    .map(|other| op.load(other));
                others
                    .filter(|stale| !stale.value().is_null())
                    .for_each(|stale| step.cas(stale, Ptr::null()));
            }
            Ok(())
        })
    }

    /// Walks a level below [`WHEEL`] from `above`, which is in the next one too. It raises the middle one of any three nodes in a row that
    /// go no higher, and prunes the bottom list.
    ///
    /// `visit` sees each node that stays. The result is `None` at the level's end, and otherwise the last node that goes higher.
    pub(super) fn tend<'op>(
        &'op self,
        op: &Op<'op>,
        (zero, level): (Seen<'op>, u64),
        mut above: NodePtr<'op, K, V>,
        mut visit: impl FnMut(&'op Node<K, V>, Passed) -> ControlFlow<()>,
    ) -> Option<NodePtr<'op, K, V>> {
        let (mut pred, mut in_a_row) = (above, 0);
        loop {
            let edge = op.load(self.spine(pred).link(zero, level));
            if is_marked(edge) {
                return Some(above);
            }
            let node = edge.value().get()?;
            if level == 0 && Self::prune(op, zero, edge) {
                continue;
            }
            let passed;
            (above, in_a_row, passed) = if node.spine.height(op, zero) > level {
                (edge.value(), 0, Passed::Higher)
            } else if in_a_row >= 2 && self.raise(op, (zero, level), above, pred).is_ok() {
                (pred, 1, Passed::Raised)
            } else {
                (above, in_a_row + 1, Passed::Level)
            };
            if visit(node, passed).is_break() {
                return Some(above);
            }
            pred = edge.value();
        }
    }

    /// Tends the stretch of the bottom list that has `node`, and then that of each level which has gained a node.
    pub(super) fn tend_around<'op>(&'op self, op: &Op<'op>, node: NodePtr<'op, K, V>) {
        let (Some(Node { key, .. }), zero) = (node.get(), op.load(&self.zero)) else { return };
        for level in 0..WHEEL {
            let (above, mut has_raised) = (self.descend(op, (zero, level), |other| other < key), false);
            self.tend(op, (zero, level), above, |other, passed| {
                has_raised |= passed == Passed::Raised;
                if passed == Passed::Higher && other.key >= *key {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            if !has_raised || self.head.height(op, zero) <= level {
                return;
            }
        }
    }

    /// Drops the lowest level of the index, by turning every wheel one place.
    pub(super) fn lower<'op>(&'op self, op: &Op<'op>) -> bool {
        let zero = op.load(&self.zero);
        if self.head.height(op, zero) == 0 {
            return false;
        }
        // tx
        let outcome = op.help(|step| {
            step.cas(zero, zero.value() + 1);
            Ok(())
        });
        outcome.is_ok()
    }
}
