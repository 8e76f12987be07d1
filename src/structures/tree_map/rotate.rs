//! Inserting a branch at the depth that its priority calls for.
//!
//! Rotating the new branch up from the leaf would pass fewer than two branches on average. All those rotations
//! are made at once, on copies: the branches passed are dealt to the new one's left and right spines, and the
//! originals are marked. A rotation in place would send a search that is under way to the wrong leaf.

use super::node::{Branch, Priority, Side, Target, Tree, descend, retire_branch, target};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::{Conflict, Op, Step};
use crate::structures::Item;
use crate::structures::map::{Leaf, Passes};

impl<K: Item> Tree<K> {
    /// See [`Ordered::split`](crate::structures::map::Ordered::split).
    pub(super) fn graft<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        (old, passes): (Leaf<'op>, Passes<'_, K>),
        separator: K,
        halves: [Leaf<'op>; 2],
    ) -> Result<(), Conflict> {
        let priority = Priority(op.random() as u32);
        // The edge to the first branch that the new one goes above.
        let mut top = None;
        let bottom = descend(op, &self.root, |edge, branch: &Branch<K>| {
            top = top.or((branch.priority < priority).then_some(edge));
            Side::right_if(passes(&branch.key))
        });
        let top = top.or(bottom).ok_or(Conflict)?;
        let (crown, to_crown) = Branch::alloc(step, separator, priority);
        // The edge at which each spine ends so far.
        let mut spines = [crown.edge(Side::Left), crown.edge(Side::Right)];

        let mut child = top.value();
        while let Target::Branch(branch) = target::<K>(child) {
            let way = Side::right_if(passes(&branch.key));
            let (onward, aside) = (op.load(branch.edge(way)), op.load(branch.edge(way.other())));
            if matches!(target::<K>(aside.value()), Target::Marked) {
                return Err(Conflict);
            }
            let (copy, to_copy) = Branch::alloc(step, branch.key.clone(), branch.priority);
            // A branch that the search passes on the right belongs on the separator's left.
            let spine = &mut spines[way.other() as usize];
            // SAFETY: the copy and the spine's end are in branches that this step has allocated. The step changes
            // the edge to the original: it is `top`, or an edge of the branch that was marked before.
            unsafe {
                step.initialize(copy.edge(way.other()), aside.value());
                step.initialize(std::mem::replace(spine, copy.edge(way)), to_copy);
                retire_branch::<K>(step, child, [onward, aside]);
            }
            freeze::at(Point::Rotating);
            child = onward.value();
        }
        if child != old {
            return Err(Conflict);
        }
        for (spine, half) in spines.into_iter().zip(halves) {
            // SAFETY: as above.
            unsafe { step.initialize(spine, half) };
        }
        step.cas(top, to_crown);
        Ok(())
    }
}
