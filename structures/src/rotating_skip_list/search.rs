//! The search: down the wheels, and along the bottom list. It changes nothing.

use txmedley::nbtc::{Op, Seen};

use super::node::{List, Node, NodePtr};
use crate::chain::{Chain, Gap, Parts, is_marked};
use crate::{Item, MODELLED};

/// A search that passes this many nodes in one level finds that the upkeep has fallen behind.
const LONG_RUN: usize = if MODELLED { 3 } else { 12 };

/// The longest stretch that a search has walked in one level.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Run {
    nodes: usize,
    pub(super) level: u64,
}

impl Run {
    pub(super) fn is_long(self) -> bool {
        self.nodes >= LONG_RUN
    }
}

impl<K: Item + Ord, V: Item> List<K, V> {
    /// The last node above level `floor` whose key `is_before` accepts, or else the head.
    pub(super) fn descend<'op>(
        &'op self,
        op: &Op<'op>,
        (zero, floor): (Seen<'op>, u64),
        is_before: impl Fn(&K) -> bool,
    ) -> (NodePtr<'op, K, V>, Run) {
        let (mut pred, mut longest) = (NodePtr::null(), Run::default());
        for level in (floor + 1..self.head.height(op, zero) + 1).rev() {
            let mut nodes = 0;
            while let next = op.load(self.spine(pred).link(zero, level)).value()
                && next.get().is_some_and(|next| is_before(&next.key))
            {
                (pred, nodes) = (next, nodes + 1);
            }
            longest = longest.max(Run { nodes, level });
        }
        (pred, longest)
    }

    /// The gap's node is not marked.
    pub(super) fn search<'op>(
        &'op self,
        op: &Op<'op>,
        is_before: impl Fn(&K) -> bool,
    ) -> (Gap<'op, Node<K, V>>, Run) {
        loop {
            let (pred, longest) = self.descend(op, (op.load(&self.zero), 0), &is_before);
            let (mut edge, mut nodes) = (op.load(&self.spine(pred).next), 0);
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
                (node, nodes) = (next.value().with_tag(0), nodes + 1);
            }
            return (Gap { edge, node }, longest.max(Run { nodes, level: 0 }));
        }
    }
}

impl<K: Item + Ord, V: Item> Chain for List<K, V> {
    type Key = K;
    type Value = V;
    type Node = Node<K, V>;

    fn parts(node: NodePtr<'_, K, V>) -> Option<Parts<'_, Self>> {
        node.get().map(|Node { key, value, spine }| Parts { key, value, next: &spine.next })
    }

    fn skim<'op>(&'op self, op: &Op<'op>, is_before: impl Fn(&K) -> bool) -> Gap<'op, Node<K, V>> {
        self.search(op, is_before).0
    }
}
