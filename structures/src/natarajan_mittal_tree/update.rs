//! The three operations. Each is decided at the edge to its leaf.

use std::borrow::Borrow;

use txmedley::nbtc::{Link, Op};

use super::node::{Branch, FLAG, Leaf, Node, Tree, leaf};
use crate::Item;
use crate::api::{IfPresent, Pair};

impl<K: Item + Ord, V: Item> Tree<K, V> {
    pub(super) fn get<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<&'op V>
    where
        K: Borrow<Q>,
    {
        loop {
            let edge = self.find(op, key);
            // tx
            if op.confirm(edge).is_ok() {
                return leaf(edge.value()).filter(|leaf| leaf.key.borrow() == key).map(|leaf| &leaf.value);
            }
        }
    }

    pub(super) fn insert<'op>(
        &'op self,
        op: &Op<'op>,
        (key, value, payload): Pair<K, V>,
        if_present: IfPresent,
    ) -> Option<V> {
        let new = op.alloc(Node::Leaf(Leaf { key, value, payload }));
        let Leaf { key, value, payload } = leaf(new).expect("it is a leaf");
        loop {
            let edge = self.find::<K>(op, key);
            let (old, neighbour) = (edge.value(), leaf(edge.value()));
            let present = neighbour.filter(|old| old.key == *key);
            let replaced = present.map(|old| old.value.clone());
            if present.is_some() && if_present == IfPresent::Keep {
                // tx
                let Ok(()) = op.confirm(edge) else { continue };
                return replaced;
            }
            // tx
            let outcome = op.step(|step| {
                if let Some(present) = present {
                    step.cas(edge, new);
                    self.pile.remove(step, &present.payload); // tx
                    // SAFETY: the edge is the only unmarked one to the leaf.
                    unsafe { step.retire(old) };
                } else {
                    let is_left = neighbour.is_none_or(|neighbour| *key < neighbour.key);
                    let [left, right] = if is_left { [new, old] } else { [old, new] };
                    let key = leaf(right).map(|right| right.key.clone());
                    let branch =
                        step.alloc(Node::Branch(Branch { key, children: [left, right].map(Link::new) }));
                    step.cas(edge, branch);
                }
                self.pile.add(step, payload, key, value); // tx
                Ok(())
            });
            if outcome.is_ok() {
                return replaced;
            }
        }
    }

    pub(super) fn remove<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        loop {
            let edge = self.find(op, key);
            let Some(leaf) = leaf(edge.value()).filter(|leaf| leaf.key.borrow() == key) else {
                // tx
                let Ok(()) = op.confirm(edge) else { continue };
                return None;
            };
            let removed = leaf.value.clone();
            // tx
            let injection = op.step(|step| {
                step.cas(edge, edge.value().with_tag(FLAG));
                self.pile.remove(step, &leaf.payload); // tx
                Ok(())
            });
            if injection.is_ok() {
                op.follow_up(move |op| _ = self.find::<K>(op, &leaf.key)); // tx
                return Some(removed);
            }
        }
    }
}
