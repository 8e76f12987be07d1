//! The two searches: one unlinks the marked nodes on its way, and one passes them.

use std::borrow::Borrow;

use txmedley::nbtc::{Link, Op};

use super::node::{List, Node, NodePtr, SeenLink};
use crate::Item;
use crate::chain::{Chain, Gap, MARK, Parts, is_marked};

impl<K: Item + Ord, V: Item> List<K, V> {
    /// The unmarked link in level `floor` from the last node before `key`.
    pub(super) fn search<'op, Q: Ord + ?Sized>(
        &'op self,
        op: &Op<'op>,
        key: &Q,
        floor: usize,
    ) -> SeenLink<'op, K, V>
    where
        K: Borrow<Q>,
    {
        'retry: loop {
            let (mut pred, mut level) = (&self.head[..], self.height() - 1);
            let mut edge = op.load(&pred[level]);
            loop {
                if is_marked(edge) {
                    // Its remover may have stopped after the bottom link, and the search would come this way again.
                    Self::mark_upper_levels(op, pred);
                    continue 'retry;
                }
                if let Some(node) = edge.value().get() {
                    let links = edge.value().links();
                    let next = op.load(&links[level]);
                    if is_marked(next) {
                        Self::unlink(op, edge, next);
                        edge = op.load(&pred[level]);
                        continue;
                    }
                    if node.key.borrow() < key {
                        (pred, edge) = (links, next);
                        continue;
                    }
                }
                if level == floor {
                    return edge;
                }
                level -= 1;
                edge = op.load(&pred[level]);
            }
        }
    }

    /// The bottom link is marked.
    #[inline(never)]
    pub(super) fn mark_upper_levels<'op>(op: &Op<'op>, links: &'op [Link<Node<K, V>>]) {
        for link in links[1..].iter().rev() {
            while let next = op.load(link)
                && !is_marked(next)
            {
                // tx
                let _ = op.help(|step| {
                    step.cas(next, next.value().with_tag(MARK));
                    Ok(())
                });
            }
        }
    }

    /// Takes a node out of one level. `edge` is unmarked, and leads to the node whose link is the marked `next`.
    #[inline(never)]
    fn unlink<'op>(op: &Op<'op>, edge: SeenLink<'op, K, V>, next: SeenLink<'op, K, V>) {
        let node = edge.value();
        // tx
        let _ = op.help(|step| {
            step.cas(edge, next.value().with_tag(0));
            let levels = node.get().filter(|_| node.links().len() > 1).map(|node| op.load(&node.levels));
            levels.inspect(|&levels| step.cas(levels, levels.value().saturating_sub(1)));
            if levels.is_none_or(|levels| levels.value() == 1) {
                // SAFETY: this is its last level, and a step that would link it again changes `levels` from above 0.
                unsafe { step.retire(node) };
            }
            Ok(())
        });
    }

    pub(super) fn get<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<&'op V>
    where
        K: Borrow<Q>,
    {
        loop {
            let gap = self.skim(op, |other| other.borrow() < key);
            let value =
                gap.node.get().filter(|node| node.key.borrow() == key).map(|node| op.load(&node.value));
            let outcome = match value {
                None => gap.confirm(op),                                   // tx
                Some(value) if value.value().is_null() => gap.require(op), // tx
                Some(value) => op.confirm(value),                          // tx
            };
            if outcome.is_ok() {
                return Some(&value?.value().get()?.value);
            }
        }
    }
}

impl<K: Item + Ord, V: Item> Chain for List<K, V> {
    type Key = K;
    type Value = V;
    type Node = Node<K, V>;

    fn parts(node: NodePtr<'_, K, V>) -> Option<Parts<'_, Self>> {
        node.get().map(|Node { key, value, .. }| Parts { key, value, next: &node.links()[0] })
    }

    fn skim<'op>(&'op self, op: &Op<'op>, is_before: impl Fn(&K) -> bool) -> Gap<'op, Node<K, V>> {
        // It goes down only from a node that is still present, since the links of any other may be stale.
        let (mut pred, mut edge, mut node) = (&self.head[..], op.load(&self.head[0]), NodePtr::null());
        for level in (0..self.height()).rev() {
            node = if level == 0 { edge } else { op.load(&pred[level]) }.value();
            while node.get().is_some_and(|node| is_before(&node.key)) {
                let bottom = op.load(&node.links()[0]);
                if !is_marked(bottom) {
                    (pred, edge) = (node.links(), bottom);
                }
                node = if level == 0 { bottom } else { op.load(&node.links()[level]) }.value();
            }
        }
        Gap { edge, node }
    }
}
