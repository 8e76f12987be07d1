//! The tree as an index of leaves.

use smallvec::SmallVec;

use super::node::{Branch, Edge, Side, Target, Tree, descend, retire_branch, target};
use crate::nbtc::pack::{Contents, Sorted};
use crate::nbtc::{Conflict, Op, Step, prefetch};
use crate::structures::Item;
use crate::structures::map::{Direction, Index, Leaf, Ordered};

/// The side at which a walk begins.
#[inline(always)]
fn near_side(direction: Direction) -> Side {
    Side::right_if(direction == Direction::Down)
}

impl<K: Item, V: Item> Index for Tree<K, V> {
    type Key = K;
    type Value = V;
    type Order = Sorted;

    #[inline(always)]
    fn contents(&self) -> &Contents<K, V, Sorted> {
        &self.contents
    }

    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        let root = op.load_confirmed(&self.root);
        if matches!(target(root.value()), Target::Leaf(leaf) if leaf.len() == 0) {
            return Ok(());
        }
        op.step(|step| {
            let (mut pending, mut removed) = (vec![root.value()], 0);
            step.cas(root, Leaf::null());
            while let Some(child) = pending.pop() {
                match target(child) {
                    Target::Branch(branch) => {
                        let edges =
                            [Side::Left, Side::Right].map(|side| op.load_confirmed(branch.edge(side)));
                        pending.extend(edges.map(Edge::value));
                        // SAFETY: the step changes every edge of the tree.
                        unsafe { retire_branch(step, child, edges) };
                    }
                    // SAFETY: as above.
                    Target::Leaf(leaf) => removed += unsafe { self.contents.discard(step, leaf) },
                    Target::Marked => return Err(Conflict),
                }
            }
            step.add(&self.contents.count, -removed);
            Ok(())
        })
    }
}

impl<K: Item, V: Item> Ordered for Tree<K, V> {
    /// The branches above the leaf whose far side is still to come, nearest last.
    type Cursor<'op> = SmallVec<[&'op Branch<K, V>; 32]>;

    #[inline(always)]
    fn leaf<'op>(&'op self, op: &Op<'op>, passes: impl Fn(&K) -> bool) -> Edge<'op, K, V> {
        loop {
            if let Some(edge) = descend(op, &self.root, |_, branch| Side::right_if(passes(&branch.key))) {
                return edge;
            }
        }
    }

    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        pending: &mut Self::Cursor<'op>,
        direction: Direction,
        passes: impl Fn(&K) -> bool,
    ) -> Result<Edge<'op, K, V>, Conflict> {
        pending.clear();
        let steer = |_, branch: &'op Branch<K, V>| {
            let side = Side::right_if(passes(&branch.key));
            if side == near_side(direction) {
                pending.push(branch);
            }
            side
        };
        descend(op, &self.root, steer).ok_or(Conflict)
    }

    fn advance<'op>(
        &'op self,
        op: &Op<'op>,
        pending: &mut Self::Cursor<'op>,
        direction: Direction,
    ) -> Result<Option<Edge<'op, K, V>>, Conflict> {
        let near = near_side(direction);
        let Some(turn) = pending.pop() else { return Ok(None) };
        let steer = |_, branch: &'op Branch<K, V>| {
            prefetch(branch.edge(near.other()).peek());
            pending.push(branch);
            near
        };
        descend(op, turn.edge(near.other()), steer).map(Some).ok_or(Conflict)
    }

    fn split<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        old: (Leaf<'op, K, V>, impl Fn(&K) -> bool),
        separator: K,
        halves: [Leaf<'op, K, V>; 2],
    ) -> Result<(), Conflict> {
        self.graft(op, step, old, separator, halves)
    }

    /// The leaf goes with its parent, and its sibling moves up.
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        (old, passes): (Leaf<'op, K, V>, impl Fn(&K) -> bool),
    ) -> Result<(), Conflict> {
        let mut last = None;
        let edge = descend(op, &self.root, |above, parent| {
            let side = Side::right_if(passes(&parent.key));
            last = Some((above, parent.edge(side.other())));
            side
        });
        let edge = edge.filter(|edge| edge.value() == old).ok_or(Conflict)?;
        let Some((above, sibling)) = last else {
            // The root always covers every key, so it may go back to null.
            step.cas(edge, Leaf::null());
            return Ok(());
        };
        // If this is marked, so is the edge to the leaf by now, and the step fails.
        let sibling = op.load(sibling);
        step.cas(above, sibling.value());
        // SAFETY: the step swings the edge above the parent past it.
        unsafe { retire_branch(step, above.value(), [edge, sibling]) };
        Ok(())
    }
}
