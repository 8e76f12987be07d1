//! Insertion and removal. Each is decided in the bottom level, and the upper levels follow.

use std::borrow::Borrow;

use txmedley::nbtc::{CasObj, Link, Op, Ptr};

use super::node::{List, Node, NodePtr};
use crate::Item;
use crate::api::{IfPresent, Pair};
use crate::chain::{MARK, Value, is_marked, swap_value};

impl<K: Item + Ord, V: Item> List<K, V> {
    pub(super) fn insert<'op>(
        &'op self,
        op: &Op<'op>,
        (key, value, payload): Pair<K, V>,
        if_present: IfPresent,
    ) -> Option<V> {
        let value = op.alloc(Value { value, payload });
        let stored = value.get().expect("it is new");
        loop {
            let edge = self.search::<K>(op, &key, 0);
            if let Some(node) = edge.value().get().filter(|node| node.key == key) {
                let old = op.load(&node.value);
                let Some(replaced) = old.value().get().map(|old| old.value.clone()) else { continue };
                if if_present == IfPresent::Keep {
                    // tx
                    let Ok(()) = op.confirm(old) else { continue };
                    return Some(replaced);
                }
                // tx
                let outcome = op.step(|step| {
                    // SAFETY: a value has one link, and the loop ends once the new one is linked.
                    unsafe { swap_value(step, &self.pile, &node.key, old, value) };
                    Ok(())
                });
                let Ok(()) = outcome else { continue };
                return Some(replaced);
            }
            let mut new = Ptr::null();
            // tx
            let outcome = op.step(|step| {
                let node = Node { value: Link::new(value), levels: CasObj::new(1), key: key.clone() };
                new = step.alloc_tower(node, self.draw_height(op));
                // SAFETY: the node is new.
                unsafe { step.initialize(&new.links()[0], edge.value()) };
                step.cas(edge, new);
                self.pile.add(step, &stored.payload, &key, &stored.value); // tx
                Ok(())
            });
            let Ok(()) = outcome else { continue };
            if new.links().len() > 1 {
                op.follow_up(move |op| self.link_upper_levels(op, new)); // tx
            }
            return None;
        }
    }

    /// Links a node from the bottom up, until it is removed.
    fn link_upper_levels<'op>(&'op self, op: &Op<'op>, new: NodePtr<'op, K, V>) {
        let (node, mut level) = (new.get().expect("it has been inserted"), 1);
        while let Some(link) = new.links().get(level) {
            let edge = self.search::<K>(op, &node.key, level);
            let (next, levels) = (op.load(link), op.load(&node.levels));
            if is_marked(next) || levels.value() == 0 {
                return;
            }
            // tx
            let outcome = op.help(|step| {
                step.cas(next, edge.value());
                step.cas(edge, new);
                step.cas(levels, levels.value() + 1);
                Ok(())
            });
            level += usize::from(outcome.is_ok());
        }
    }

    pub(super) fn remove<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        loop {
            let edge = self.search(op, key, 0);
            let Some(node) = edge.value().get().filter(|node| node.key.borrow() == key) else {
                // tx
                let Ok(()) = op.confirm(edge) else { continue };
                return None;
            };
            let links = edge.value().links();
            let (next, old) = (op.load(&links[0]), op.load(&node.value));
            let Some(removed) = old.value().get().map(|old| old.value.clone()) else { continue };
            // tx
            let outcome = op.step(|step| {
                step.cas(next, next.value().with_tag(MARK));
                // SAFETY: a value has one link.
                unsafe { swap_value(step, &self.pile, &node.key, old, Ptr::null()) };
                Ok(())
            });
            let Ok(()) = outcome else { continue };
            // tx
            op.follow_up(move |op| {
                Self::mark_upper_levels(op, links);
                self.search::<K>(op, &node.key, 0);
            });
            return Some(removed);
        }
    }
}
