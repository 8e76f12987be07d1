//! The search: down the wheels, and along the bottom list. It changes nothing.

use txmedley::nbtc::{Op, Seen};

use super::node::{List, Node, NodePtr};
use crate::Item;
use crate::chain::{Chain, Gap, Parts, is_marked};

impl<K: Item + Ord, V: Item> List<K, V> {
    /// The last node above level `floor` whose key `is_before` accepts, or else the head.
    pub(super) fn descend<'op>(
        &'op self,
        op: &Op<'op>,
        (zero, floor): (Seen<'op>, u64),
        is_before: impl Fn(&K) -> bool,
    ) -> NodePtr<'op, K, V> {
        let mut pred = NodePtr::null();
        for level in (floor + 1..self.head.height(op, zero) + 1).rev() {
            while let next = op.load(self.spine(pred).link(zero, level)).value()
                && next.get().is_some_and(|next| is_before(&next.key))
            {
                pred = next;
            }
        }
        pred
    }
}

impl<K: Item + Ord, V: Item> Chain for List<K, V> {
    type Key = K;
    type Value = V;
    type Node = Node<K, V>;

    fn parts(node: NodePtr<'_, K, V>) -> Option<Parts<'_, Self>> {
        node.get().map(|Node { key, value, spine }| Parts { key, value, next: &spine.next })
    }

    /// The gap's node is not marked.
    fn skim<'op>(&'op self, op: &Op<'op>, is_before: impl Fn(&K) -> bool) -> Gap<'op, Node<K, V>> {
        loop {
            let pred = self.descend(op, (op.load(&self.zero), 0), &is_before);
            let mut edge = op.load(&self.spine(pred).next);
            if is_marked(edge) {
                continue;
            }
            let mut node = edge.value();
            while let Some(Node { key, spine, .. }) = node.get() {
                let next = op.load(&spine.next);
                if !is_marked(next) {
                    if !is_before(key) {
                        break;
                    }
                    edge = next;
                }
                node = next.value().with_tag(0);
            }
            return Gap { edge, node };
        }
    }
}
