//! The search, and the clean-up of a removal that it meets.

use std::borrow::Borrow;

use txmedley::nbtc::{Op, Ptr};

use super::node::{Edge, FLAG, LEFT, NodePtr, RIGHT, TAG, Tree, branch, has};
use crate::Item;

struct SeekRecord<'op, K, V> {
    /// The last untagged edge to a branch: from the ancestor to the successor.
    above: Edge<'op, K, V>,
    parent: NodePtr<'op, K, V>,
    side: usize,
    /// From the parent to the leaf.
    edge: Edge<'op, K, V>,
}

impl<K: Item + Ord, V: Item> Tree<K, V> {
    fn seek<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> SeekRecord<'op, K, V>
    where
        K: Borrow<Q>,
    {
        let root = op.load(&self.root);
        let mut record = SeekRecord { above: root, parent: Ptr::null(), side: LEFT, edge: root };
        while let Some(branch) = branch(record.edge.value()) {
            if !has(record.edge.value(), TAG) {
                record.above = record.edge;
            }
            (record.parent, record.side) = (record.edge.value().with_tag(0), branch.side(key));
            record.edge = op.load(&branch.children[record.side]);
        }
        record
    }

    /// The unmarked edge to the leaf where `key` is or would be. A marked one would not vouch for the key, since it stays
    /// as it is when its parent is cut off.
    pub(super) fn find<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Edge<'op, K, V>
    where
        K: Borrow<Q>,
    {
        loop {
            let record = self.seek(op, key);
            if !has(record.edge.value(), FLAG | TAG) {
                return record.edge;
            }
            Self::clean_up(op, &record);
        }
    }

    /// Tags the sibling of a flagged leaf, and moves that up to the ancestor.
    #[inline(never)]
    fn clean_up<'op>(op: &Op<'op>, &SeekRecord { above, parent, side, edge }: &SeekRecord<'op, K, V>) {
        let children = &branch(parent).expect("the root is never marked").children;
        let removed = if has(edge.value(), FLAG) { side } else { 1 - side };
        let sibling = loop {
            let sibling = op.load(&children[1 - removed]);
            if has(sibling.value(), TAG) {
                break sibling.value();
            }
            // tx
            let _ = op.help(|step| {
                step.cas(sibling, sibling.value().with_tag(sibling.value().tag() | TAG));
                Ok(())
            });
        };
        // tx
        let _ = op.help(|step| {
            step.cas(above, sibling.with_tag(sibling.tag() & FLAG));
            // Each branch from the successor to the parent has a flagged leaf beside the path.
            let mut node = above.value();
            loop {
                let children = &branch(node).expect("the path has only branches").children;
                let [left, right] = [LEFT, RIGHT].map(|side| op.load(&children[side]).value());
                let goes_right = if node == parent { removed == LEFT } else { has(left, FLAG) };
                let (leaf, next) = if goes_right { (left, right) } else { (right, left) };
                // SAFETY: this cuts them off. All their edges are marked, so no other step changes or moves them.
                unsafe {
                    step.retire(node);
                    step.retire(leaf);
                }
                if node == parent {
                    return Ok(());
                }
                node = next.with_tag(0);
            }
        });
    }
}
