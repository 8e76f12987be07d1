//! The descent from the top level to a key.

use std::cmp::Ordering;
use std::mem::offset_of;

use super::node::{List, MAX_HEIGHT, Node, NodePtr, SeenLink};
use crate::nbtc::{Conflict, Op, Ptr, Seen, To, prefetch};
use crate::structures::{Item, MARKED};

/// At each level, the link that spans the key.
pub(super) type Path<'op, K, V> = [Option<SeenLink<'op, K, V>>; MAX_HEIGHT];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    AtKey,
    AtBottom,
}

/// Where a descent ended.
pub(super) struct Landing<'op, K, V> {
    /// The last tower before the key, or null for the head.
    pub(super) before: NodePtr<'op, K, V>,
    /// Its link at the level where the descent stopped.
    pub(super) link: SeenLink<'op, K, V>,
    /// Whether that link leads to the key.
    pub(super) found: bool,
}

impl<'op, K: Item, V: Item> Landing<'op, K, V> {
    /// The cell of the value at the key. A conflict if the key has been removed since the descent passed.
    #[inline(always)]
    pub(super) fn value(&self, op: &Op<'op>) -> Result<(Seen<'op, To<V>>, &'op V), Conflict> {
        value_of(op, self.link.value())
    }
}

#[inline(always)]
pub(super) fn value_of<'op, K: Item, V: Item>(
    op: &Op<'op>,
    tower: NodePtr<'op, K, V>,
) -> Result<(Seen<'op, To<V>>, &'op V), Conflict> {
    let seen = op.load(&tower.get().ok_or(Conflict)?.value);
    Ok((seen, seen.value().get().ok_or(Conflict)?))
}

impl<K: Item, V: Item> List<K, V> {
    /// `compare` orders a key of the list against the one sought. `record` gets the last link of each level.
    #[inline(always)]
    pub(super) fn descend<'op>(
        &'op self,
        op: &Op<'op>,
        stop: Stop,
        compare: impl Fn(&K) -> Ordering,
        mut record: impl FnMut(usize, SeenLink<'op, K, V>),
    ) -> Landing<'op, K, V> {
        'again: loop {
            let (mut before, mut links) = (Ptr::null(), self.head.as_slice());
            // The nearest tower that is not before the key, which lower levels need not compare again.
            let (mut after, mut found) = (Ptr::null(), false);
            let mut level = self.height() - 1;
            loop {
                let link = op.load(&links[level]);
                let next = link.value();
                if next.tag() == MARKED {
                    continue 'again;
                }
                if next != after {
                    // The cache misses for the next tower's key, for its link, and for the tower that a step
                    // down would meet, all overlap.
                    prefetch(next.link_address(level));
                    if let Some(below) = links.get(level.wrapping_sub(1)) {
                        prefetch(below.peek().wrapping_byte_add(offset_of!(Node<K, V>, key)));
                    }
                    match next.get().map_or(Ordering::Greater, |node| compare(&node.key)) {
                        Ordering::Less => {
                            (before, links) = (next, next.links());
                            continue;
                        }
                        Ordering::Equal if stop == Stop::AtKey => {
                            return Landing { before, link, found: true };
                        }
                        order => (after, found) = (next, order == Ordering::Equal),
                    }
                }
                record(level, link);
                if level == 0 {
                    return Landing { before, link, found };
                }
                level -= 1;
            }
        }
    }
}
