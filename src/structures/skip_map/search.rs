//! The descent from the top level to a leaf.

use std::mem::offset_of;

use super::node::{List, Node, NodePtr, SeenLink};
use crate::nbtc::freeze::{self, Point};
use crate::nbtc::{Conflict, Op, Ptr, prefetch};
use crate::structures::map::LeafCell;
use crate::structures::{Item, MARKED};

/// The last tower that a descent passed, and its leaf.
pub(super) type Landing<'op, K> = (NodePtr<'op, K>, LeafCell<'op>);

impl<K: Item> List<K> {
    /// Goes past each tower whose key `passes` accepts. `record` gets the last tower of each level, and its link.
    #[inline]
    pub(super) fn descend<'op>(
        &'op self,
        op: &Op<'op>,
        passes: impl Fn(&K) -> bool,
        mut record: impl FnMut(usize, NodePtr<'op, K>, SeenLink<'op, K>),
    ) -> Result<Landing<'op, K>, Conflict> {
        let (mut tower, mut links) = (Ptr::null(), self.head.as_slice());
        // The nearest tower that is not passed, which lower levels need not compare again.
        let mut after = Ptr::null();
        let mut level = self.height() - 1;
        loop {
            let link = op.load(&links[level]);
            let next = link.value();
            if next.tag() == MARKED {
                return Err(Conflict);
            }
            if next != after {
                // The cache misses for the next tower's key, for its link, and for the tower that a step
                // down would meet, all overlap.
                prefetch(next.link_address(level));
                if let Some(below) = links.get(level.wrapping_sub(1)) {
                    prefetch(below.peek().wrapping_byte_add(offset_of!(Node<K>, key)));
                }
                if next.get().is_some_and(|node| passes(&node.key)) {
                    (tower, links) = (next, next.links());
                    continue;
                }
                after = next;
            }
            record(level, tower, link);
            if level == 0 {
                freeze::at(Point::Landing);
                let leaf = op.load(self.leaf_link(tower));
                freeze::at(Point::Landing);
                // A split may have moved the key to a new tower, which may even be gone again. The stamp shows
                // that, unless only lone operations did it, and then the key was absent when the tower went.
                let covers = leaf.value().tag() != MARKED && op.load(&links[0]).is_same_as(link);
                return if covers { Ok((tower, leaf)) } else { Err(Conflict) };
            }
            level -= 1;
        }
    }
}
