//! The list as an index of leaves.

use super::node::{List, MAX_HEIGHT, Node, NodePtr};
use crate::nbtc::{Conflict, Garbage, Link, Op, Ptr, Step};
use crate::structures::map::pack::{Contents, Order, Sorted};
use crate::structures::map::{Direction, Leaf, LeafCell, Ordered, Passes};
use crate::structures::{Item, MARKED};

impl<K: Item> List<K> {
    /// Takes the leaf from a tower that the step unlinks, or gives the head an empty one.
    fn vacate<'op>(&self, step: &mut Step<'_, 'op>, tower: NodePtr<'op, K>, leaf: LeafCell<'op>) {
        if tower.is_null() {
            let empty = self.contents.empty(step);
            return step.cas(leaf, empty);
        }
        step.cas(leaf, Ptr::null().with_tag(MARKED));
        // SAFETY: whoever would write to the tower depends on its leaf or on a link, which the callers mark.
        unsafe { step.retire(tower) };
    }
}

impl<K: Item + Ord> Ordered for List<K> {
    type Key = K;
    type Cursor<'op> = NodePtr<'op, K>;

    fn new(contents: Contents) -> Self {
        Self::empty(contents)
    }

    #[inline]
    fn contents(&self) -> &Contents {
        &self.contents
    }

    #[inline]
    fn leaf<'op>(&'op self, op: &Op<'op>, passes: impl Fn(&K) -> bool) -> LeafCell<'op> {
        loop {
            if let Ok((_, leaf)) = self.descend(op, &passes, |_, _, _| ()) {
                return leaf;
            }
        }
    }

    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut NodePtr<'op, K>,
        _: Direction,
        passes: impl Fn(&K) -> bool,
    ) -> Result<LeafCell<'op>, Conflict> {
        let leaf;
        (*cursor, leaf) = self.descend(op, passes, |_, _, _| ())?;
        Ok(leaf)
    }

    fn advance<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut NodePtr<'op, K>,
        direction: Direction,
    ) -> Result<Option<LeafCell<'op>>, Conflict> {
        if direction == Direction::Down {
            // There are no links backwards.
            let Some(node) = cursor.get() else { return Ok(None) };
            return self.seek(op, cursor, direction, |key| key.cmp(&node.key).is_lt()).map(Some);
        }
        *cursor = op.load(&self.links(*cursor)[0]).value();
        let Some(node) = cursor.get() else { return Ok(None) };
        let leaf = op.load(&node.leaf);
        if leaf.value().tag() == MARKED { Err(Conflict) } else { Ok(Some(leaf)) }
    }

    fn split<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        (old, passes): (Leaf<'op>, Passes<'_, K>),
        separator: K,
        [lower, upper]: [Leaf<'op>; 2],
    ) -> Result<(), Conflict> {
        let height = self.draw_height(op);
        let mut path = [None; MAX_HEIGHT];
        let (_, leaf) = self.descend(op, passes, |level, _, link| path[level] = Some(link))?;
        if leaf.value() != old {
            return Err(Conflict);
        }
        step.cas(leaf, lower);
        let tower = step.alloc_tower(Node { leaf: Link::default(), key: separator }, height as u8);
        // SAFETY: this step has just allocated the tower.
        unsafe {
            step.initialize(self.leaf_link(tower), upper);
            for (own, link) in tower.links().iter().zip(path) {
                let link = link.expect("a descent begins at the height that was drawn");
                step.initialize(own, link.value());
                step.cas(link, tower);
            }
        }
        Ok(())
    }

    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        (old, passes): (Leaf<'op>, Passes<'_, K>),
    ) -> Result<(), Conflict> {
        // The head is the last tower of the levels above the list's height.
        let mut path = [Ptr::null(); MAX_HEIGHT + 1];
        let (tower, leaf) = self.descend(op, passes, |level, tower, _| path[level] = tower)?;
        if leaf.value() != old {
            return Err(Conflict);
        }
        // Each level leads to the tower from where the one above it was left.
        let mut before = path[tower.links().len()];
        for (level, own) in tower.links().iter().enumerate().rev() {
            let link = loop {
                let link = op.load(&self.links(before)[level]);
                if link.value() == tower {
                    break link;
                }
                let gone = op.load(self.leaf_link(tower)).value() != old;
                if gone || link.value().tag() == MARKED || link.value().is_null() {
                    return Err(Conflict);
                }
                before = link.value();
            };
            let next = op.load(own);
            step.cas(next, next.value().with_tag(MARKED));
            step.cas(link, next.value());
        }
        self.vacate(step, tower, leaf);
        Ok(())
    }

    /// A descent that has left the head stays among the old towers, and ends at a leaf that has changed. So the
    /// links need no marks.
    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        if Sorted::len(op.read(&self.first_leaf)) == 0 && op.read(&self.head[0]).is_null() {
            return Ok(());
        }
        let build = |step: &mut Step<'_, 'op>| {
            let (mut tower, mut removed) = (Ptr::null(), 0);
            loop {
                let leaf = op.load_confirmed(self.leaf_link(tower));
                // SAFETY: the step changes the only link to the leaf.
                removed += unsafe { self.contents.discard(step, leaf.value()) };
                self.vacate(step, tower, leaf);
                tower = op.read(&self.links(tower)[0]);
                if tower.is_null() {
                    break;
                }
            }
            self.head.iter().for_each(|link| step.cas(op.load_confirmed(link), Ptr::null()));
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
