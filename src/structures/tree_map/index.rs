//! The tree as an index of leaves.

use smallvec::SmallVec;

use super::node::{Branch, Edge, Side, Target, Tree, descend, retire_branch, target};
use crate::nbtc::{Conflict, Garbage, Op, Step, prefetch};
use crate::structures::Item;
use crate::structures::map::pack::{Contents, Order, Sorted};
use crate::structures::map::{Direction, Leaf, Ordered, Passes};

/// The side at which a walk begins.
#[inline]
fn near_side(direction: Direction) -> Side {
    Side::right_if(direction == Direction::Down)
}

impl<K: Item + Ord> Ordered for Tree<K> {
    type Key = K;
    /// The branches above the leaf whose far side is still to come, nearest last.
    type Cursor<'op> = SmallVec<[&'op Branch<K>; 32]>;

    fn new(contents: Contents) -> Self {
        Self::empty(contents)
    }

    #[inline]
    fn contents(&self) -> &Contents {
        &self.contents
    }

    #[inline]
    fn leaf<'op>(&'op self, op: &Op<'op>, passes: impl Fn(&K) -> bool) -> Edge<'op> {
        // The first descent overlooks the transaction's own writes, as if another thread were making them meanwhile.
        // If they have moved the leaf, it ends at a mark.
        let mut from = &self.root;
        while let Some(Target::Branch(branch)) = op.glimpse(from).map(target::<K>) {
            prefetch(branch);
            from = branch.edge(Side::right_if(passes(&branch.key)));
        }
        loop {
            if let Some(edge) = descend(op, from, |_, branch: &Branch<K>| Side::right_if(passes(&branch.key)))
            {
                return edge;
            }
            from = &self.root;
        }
    }

    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        pending: &mut Self::Cursor<'op>,
        direction: Direction,
        passes: impl Fn(&K) -> bool,
    ) -> Result<Edge<'op>, Conflict> {
        pending.clear();
        let steer = |_, branch: &'op Branch<K>| {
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
    ) -> Result<Option<Edge<'op>>, Conflict> {
        let near = near_side(direction);
        let Some(turn) = pending.pop() else { return Ok(None) };
        let steer = |_, branch: &'op Branch<K>| {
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
        old: (Leaf<'op>, Passes<'_, K>),
        separator: K,
        halves: [Leaf<'op>; 2],
    ) -> Result<(), Conflict> {
        self.graft(op, step, old, separator, halves)
    }

    /// The leaf goes with its parent, and its sibling moves up.
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        (old, passes): (Leaf<'op>, Passes<'_, K>),
    ) -> Result<(), Conflict> {
        let mut last = None;
        let edge = descend(op, &self.root, |above, parent: &'op Branch<K>| {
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
        unsafe { retire_branch::<K>(step, above.value(), [edge, sibling]) };
        Ok(())
    }

    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        let root = op.load_confirmed(&self.root);
        if matches!(target::<K>(root.value()), Target::Leaf(leaf) if Sorted::len(leaf) == 0) {
            return Ok(());
        }
        let build = |step: &mut Step<'_, 'op>| {
            let (mut pending, mut removed) = (vec![root.value()], 0);
            step.cas(root, Leaf::null());
            while let Some(child) = pending.pop() {
                match target::<K>(child) {
                    Target::Branch(branch) => {
                        let edges =
                            [Side::Left, Side::Right].map(|side| op.load_confirmed(branch.edge(side)));
                        pending.extend(edges.map(Edge::value));
                        // SAFETY: the step changes every edge of the tree.
                        unsafe { retire_branch::<K>(step, child, edges) };
                    }
                    // SAFETY: as above.
                    Target::Leaf(leaf) => removed += unsafe { self.contents.discard(step, leaf) },
                    Target::Marked => return Err(Conflict),
                }
            }
            step.add(&self.contents.count, -removed);
            Ok(())
        };
        // SAFETY: it visits each cell once.
        unsafe { op.try_step(build) }
    }

    unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: passed on to the caller.
        unsafe { self.give_away(take) };
    }
}
