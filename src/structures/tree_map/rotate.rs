//! Inserting a branch at the depth that its priority calls for.
//!
//! Rotating the new branch up from the leaf would pass fewer than two branches on average. All those rotations
//! are made at once, on copies: the branches passed are dealt to the new one's left and right spines, and the
//! originals are marked. A rotation in place would send a search that is under way to the wrong leaf.

use super::node::Leaf;
use super::node::{Branch, Child, Edge, Priority, Side, Target, leaf_child, retire_branch, target};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::{Conflict, Op, Ptr, Step};
use crate::structures::Item;

/// Replaces what hangs from `top` with a new branch that has the same leaves, and `new` next to `old`. The key of
/// `new` leads from `top` to `old`, or the step fails.
#[inline]
pub(super) fn graft<'op, K: Item + Ord, V: Item>(
    op: &Op<'op>,
    step: &mut Step<'_, 'op>,
    (top, priority): (Edge<'op, K, V>, Priority),
    old: Ptr<'op, Leaf<K, V>>,
    new: Ptr<'op, Leaf<K, V>>,
) -> Result<(), Conflict> {
    let key_of = |leaf: Ptr<'op, Leaf<K, V>>| &leaf.get().expect("both leaves exist").key;
    let key = key_of(new);
    let leaves = if key < key_of(old) { [new, old] } else { [old, new] };
    let crown = step.alloc(Branch::new(key_of(leaves[1]).clone(), priority));
    let fresh = |child: Child<'op, K, V>| child.get().expect("a branch was allocated");
    // The edge at which each spine ends so far.
    let mut spines = [fresh(crown).edge(Side::Left), fresh(crown).edge(Side::Right)];

    let mut child = top.value();
    while let Target::Branch(branch) = target(child) {
        let way = Side::right_if(*key >= branch.key);
        let (onward, aside) = (op.load(branch.edge(way)), op.load(branch.edge(way.other())));
        if matches!(target(aside.value()), Target::Marked) {
            return Err(Conflict);
        }
        let copy = step.alloc(Branch::new(branch.key.clone(), branch.priority));
        // A branch that the key passes on the right belongs on the key's left.
        let spine = &mut spines[way.other() as usize];
        // SAFETY: the copy and the spine's end are in branches that this step has allocated. The step changes
        // the edge to the original: it is `top`, or an edge of the branch that was marked before.
        unsafe {
            step.initialize(fresh(copy).edge(way.other()), aside.value());
            step.initialize(std::mem::replace(spine, fresh(copy).edge(way)), copy);
            retire_branch(step, child, [onward, aside]);
        }
        freeze::at(Point::Rotating);
        child = onward.value();
    }
    if child != leaf_child(old) {
        return Err(Conflict);
    }
    for (spine, leaf) in spines.into_iter().zip(leaves) {
        // SAFETY: as above.
        unsafe { step.initialize(spine, leaf_child(leaf)) };
    }
    step.cas(top, crown);
    Ok(())
}
