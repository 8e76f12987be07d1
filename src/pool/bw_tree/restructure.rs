//! Consolidation, splits and merges: some nodes are dissolved and built anew, with their parent, in one CAS.

use smallvec::SmallVec;

use super::node::{MAX_PAIRS, Node, Pair, Pairs, View};
use super::search::Fork;
use crate::pool::NewBlock;
use crate::pool::change::{Change, Freed, Owner};
use crate::pool::commit::Swap;
use crate::pool::error::Result;
use crate::pool::range::Keys;

/// A removal that leaves fewer merges the node with a neighbour.
pub(super) const MIN_PAIRS: usize = 8;
/// If the two have more than this, they share their pairs evenly instead. So no key splits and merges a node in turn.
const MAX_MERGED_PAIRS: usize = MAX_PAIRS - MIN_PAIRS;

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Whole,
    /// The second node begins at this key.
    Split(u64),
    Merged,
}

/// One multi-word CAS in the making. Dropping it frees its new blocks.
pub(super) struct Plan<'g> {
    view: View<'g>,
    change: Change,
    blocks: SmallVec<[NewBlock<'g>; 1]>,
}

impl<'g> Plan<'g> {
    pub(super) fn new(view: View<'g>) -> Self {
        Self { view, change: Change::default(), blocks: SmallVec::new() }
    }

    /// Returns the block's offset.
    pub(super) fn link(&mut self, block: NewBlock<'g>) -> u64 {
        let offset = block.offset();
        self.change.linked.push(block.extent);
        self.blocks.push(block);
        offset
    }

    fn free(&mut self, offset: u64) {
        self.change.freed.push(Freed { offset, owner: Owner::Structure });
    }

    /// Gives a node another chain, if it is still as it was read.
    pub(super) fn point(&mut self, node: Node<'g>, head: u64) {
        self.change.swaps.push(Swap::new(node.entry, node.bits(), head));
    }

    fn remove(&mut self, node: Node<'g>) {
        self.point(node, 0);
        self.free(node.entry as u64);
    }

    /// Frees a node's chain, and returns what is in it.
    pub(super) fn dissolve(&mut self, node: Node<'g>) -> Result<(Pairs, Keys)> {
        self.view.contents(node, |record| self.free(record.offset))
    }

    fn base(&mut self, level: u8, keys: Keys, pairs: &[Pair]) -> Result<u64> {
        Ok(self.link(self.view.new_base(level, keys, pairs)?))
    }

    /// Two bases, the second from `middle` on.
    fn halves(&mut self, level: u8, (pairs, keys): &(Pairs, Keys), middle: u64) -> Result<[u64; 2]> {
        let (left, right) = pairs.split_at(pairs.partition_point(|pair| pair.0 < middle));
        Ok([
            self.base(level, Keys { high: middle - 1, ..*keys }, left)?,
            self.base(level, Keys { low: middle, ..*keys }, right)?,
        ])
    }

    /// A new entry of the mapping table.
    fn entry(&mut self, head: u64) -> Result<u64> {
        Ok(self.link(NewBlock::holding(self.view.guard.pool, &[head])?))
    }

    /// Returns `false` if a node has changed since it was read.
    pub(super) fn execute(mut self) -> Result<bool> {
        let is_made = self.view.guard.pool.apply(&mut self.change)?;
        self.blocks.drain(..).filter(|_| is_made).for_each(std::mem::forget);
        Ok(is_made)
    }

    /// Gives a dissolved node its new contents, and executes. A parent that is to gain a child has room for it.
    pub(super) fn restructure(
        mut self,
        parent: Option<Fork<'g>>,
        node: Node<'g>,
        contents: (Pairs, Keys),
        shape: Shape,
    ) -> Result<bool> {
        let (level, (pairs, keys)) = (node.level(), &contents);
        let head = match (shape, parent) {
            (Shape::Merged, Some(parent)) => return self.merge(parent, node, contents),
            (Shape::Merged, None) if pairs.is_empty() => 0,
            (Shape::Whole | Shape::Merged, _) => self.base(level, *keys, pairs)?,
            // The root keeps its entry, and the tree grows below it.
            (Shape::Split(middle), None) => {
                let [left, right] = self.halves(level, &contents, middle)?;
                let children = [(keys.low, self.entry(left)?), (middle, self.entry(right)?)];
                self.base(level + 1, *keys, &children)?
            }
            (Shape::Split(middle), Some(Fork { node: parent, at })) => {
                let [left, right] = self.halves(level, &contents, middle)?;
                let (mut children, keys) = self.dissolve(parent)?;
                children.insert(at + 1, (middle, self.entry(right)?));
                let head = self.base(level + 1, keys, &children)?;
                self.point(parent, head);
                left
            }
        };
        self.point(node, head);
        self.execute()
    }

    fn merge(
        mut self,
        Fork { node: parent, at }: Fork<'g>,
        node: Node<'g>,
        contents: (Pairs, Keys),
    ) -> Result<bool> {
        let (view, level) = (self.view, node.level());
        let branch = parent.head.filter(|head| head.len() > 1).ok_or_else(|| view.broken(parent.bits()))?;
        let second = at.max(1);
        let other = view.child(branch, if at == second { at - 1 } else { second })?;
        let mut both = [(node, contents), (other, self.dissolve(other)?)];
        both.rotate_left(usize::from(at == second));
        let [(left, (mut pairs, keys)), (right, (more, further))] = both;
        if other.head.is_none() || keys.high.checked_add(1) != Some(further.low) {
            // The two were read at different times. If the parent is the same, they cannot have moved apart.
            let is_stale = view.node(parent.entry)?.bits() != parent.bits();
            return if is_stale { Ok(false) } else { Err(view.broken(parent.bits())) };
        }
        pairs.extend(more);
        let merged = (pairs, Keys { high: further.high, ..keys });
        let (mut children, span) = self.dissolve(parent)?;
        let is_last_two = parent.entry == view.root && children.len() == 2;
        let head = if merged.0.len() > MAX_MERGED_PAIRS {
            children[second].0 = merged.0[merged.0.len() / 2].0;
            let heads = self.halves(level, &merged, children[second].0)?;
            self.point(left, heads[0]);
            self.point(right, heads[1]);
            self.base(level + 1, span, &children)?
        } else if is_last_two {
            self.remove(left);
            self.remove(right);
            if merged.0.is_empty() { 0 } else { self.base(level, merged.1, &merged.0)? }
        } else {
            let head = self.base(level, merged.1, &merged.0)?;
            self.point(left, head);
            self.remove(right);
            children.remove(second);
            self.base(level + 1, span, &children)?
        };
        self.point(parent, head);
        self.execute()
    }
}
