//! The three operations. Each is decided in the bottom list: at a node's value, or at the link where a node would go.

use std::borrow::Borrow;

use txmedley::nbtc::{Link, Op, Ptr, Seen, To};

use super::node::{CONDEMNED, List, Node, Spine};
use crate::api::{IfPresent, Pair};
use crate::chain::{Chain, Gap, Value, swap_value};
use crate::{Item, MODELLED};

/// One insertion in this many does the upkeep around its node, so the index keeps up with any load.
const INSERTIONS_PER_TENDING: u64 = if MODELLED { 2 } else { 8 };

type Found<'op, K, V> = (&'op Node<K, V>, Seen<'op, To<Value<V>>>);

struct Spot<'op, K, V> {
    gap: Gap<'op, Node<K, V>>,
    /// The key's node, if it has one, and the value there. That may be null, but is not condemned.
    found: Option<Found<'op, K, V>>,
}

impl<K: Item + Ord, V: Item> List<K, V> {
    fn find<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Spot<'op, K, V>
    where
        K: Borrow<Q>,
    {
        loop {
            let gap = self.skim(op, |other| other.borrow() < key);
            let found = gap
                .node
                .get()
                .filter(|node| node.key.borrow() == key)
                .map(|node| (node, op.load(&node.value)));
            if found.is_none_or(|(_, value)| value.value().tag() != CONDEMNED) {
                return Spot { gap, found };
            }
        }
    }

    pub(super) fn get<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<&'op V>
    where
        K: Borrow<Q>,
    {
        loop {
            let Spot { gap, found } = self.find(op, key);
            // tx
            if found.map_or_else(|| gap.confirm(op), |(_, value)| op.confirm(value)).is_ok() {
                return Some(&found?.1.value().get()?.value);
            }
        }
    }

    pub(super) fn insert<'op>(
        &'op self,
        op: &Op<'op>,
        (key, value, payload): Pair<K, V>,
        if_present: IfPresent,
    ) -> Option<V> {
        let value = op.alloc(Value { value, payload });
        let stored = value.get().expect("it is new");
        loop {
            let Spot { gap: Gap { edge, node: next }, found } = self.find::<K>(op, &key);
            if let Some((node, old)) = found {
                let replaced = old.value().get().map(|old| old.value.clone());
                if replaced.is_some() && if_present == IfPresent::Keep {
                    // tx
                    let Ok(()) = op.confirm(old) else { continue };
                    return replaced;
                }
                // tx
                let outcome = op.step(|step| {
                    // SAFETY: a value has one link, and the loop ends once the new one is linked.
                    unsafe { swap_value(step, &self.pile, &node.key, old, value) };
                    Ok(())
                });
                let Ok(()) = outcome else { continue };
                return replaced;
            }
            if edge.value() != next {
                Self::prune(op, op.load(&self.zero), edge);
                continue;
            }
            let mut new = Ptr::null();
            // tx
            let outcome = op.step(|step| {
                new = step.alloc(Node { key: key.clone(), value: Link::new(value), spine: Spine::new() });
                // SAFETY: the node is new.
                unsafe { step.initialize(&self.spine(new).next, next) };
                step.cas(edge, new);
                self.pile.add(step, &stored.payload, &key, &stored.value); // tx
                Ok(())
            });
            let Ok(()) = outcome else { continue };
            if op.random().is_multiple_of(INSERTIONS_PER_TENDING) {
                op.follow_up(move |op| self.tend_around(op, new)); // tx
            }
            self.pace.count_change(op);
            return None;
        }
    }

    pub(super) fn remove<'op, Q: Ord + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        loop {
            let Spot { gap, found } = self.find(op, key);
            let Some((node, old)) = found.filter(|(_, value)| !value.value().is_null()) else {
                // tx
                let Ok(()) = found.map_or_else(|| gap.confirm(op), |(_, value)| op.confirm(value)) else {
                    continue;
                };
                return None;
            };
            let removed = old.value().get().map(|old| old.value.clone());
            // tx
            let outcome = op.step(|step| {
                // SAFETY: a value has one link.
                unsafe { swap_value(step, &self.pile, &node.key, old, Ptr::null()) };
                Ok(())
            });
            let Ok(()) = outcome else { continue };
            // Only the upkeep can remove a node that is in the index, by lowering that.
            if node.spine.height(op, op.load(&self.zero)) == 0 {
                // tx
                op.follow_up(move |op| {
                    let edge = self.skim(op, |other| *other < node.key).edge;
                    Self::prune(op, op.load(&self.zero), edge);
                });
            }
            self.pace.count_change(op);
            return removed;
        }
    }
}
