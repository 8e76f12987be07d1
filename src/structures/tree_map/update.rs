//! Look-ups, insertions and removals.

use std::borrow::Borrow;

use super::node::{
    Edge, Landing, Leaf, Priority, Side, Target, Tree, descend, leaf_child, retire_branch, target,
};
use super::rotate::graft;
use crate::nbtc::{Conflict, Counter, Op, Ptr, Step};
use crate::structures::Item;
use crate::structures::map::{Draft, Index, Lookup, Present};

/// A key's leaf, and the edge to it.
type Found<'op, K, V> = (Edge<'op, K, V>, Ptr<'op, Leaf<K, V>>);

impl<K: Item, V: Item> Tree<K, V> {
    #[inline(always)]
    fn record<'op>(&self, step: &mut Step<'_, 'op>, new: Ptr<'op, Leaf<K, V>>) {
        let leaf = new.get().expect("a leaf was allocated");
        // SAFETY: the callers allocate the leaf from `payloads`, and stop once a step has linked it.
        unsafe { self.payloads.record(step, new, &leaf.key, &leaf.value) };
    }

    #[inline(always)]
    fn replace<'op>(
        &self,
        op: &Op<'op>,
        (edge, old): Found<'op, K, V>,
        new: Ptr<'op, Leaf<K, V>>,
    ) -> Result<(), Conflict> {
        op.step(|step| {
            step.cas(edge, leaf_child(new));
            // SAFETY: that was the only edge to the leaf.
            unsafe { self.payloads.retire(step, old) };
            self.record(step, new);
            Ok(())
        })
    }

    /// Removes a leaf with its parent, which hangs from `above`, and moves its sibling up.
    #[inline(always)]
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        landing: &Landing<'op, K, V>,
        above: Option<(Edge<'op, K, V>, Side)>,
    ) -> Result<(), Conflict> {
        op.step(|step| {
            if let Some((above, side)) = above {
                let Target::Branch(parent) = target(above.value()) else {
                    unreachable!("the descent passed it")
                };
                // If this is marked, so is the edge to the leaf by now, and the step fails.
                let sibling = op.load(parent.edge(side.other()));
                step.cas(above, sibling.value());
                // SAFETY: the step swings the edge above the parent past it.
                unsafe { retire_branch(step, above.value(), [landing.edge, sibling]) };
            } else {
                step.cas(landing.edge, Ptr::null());
            }
            // SAFETY: the step changes the only edge to the leaf.
            unsafe { self.payloads.retire(step, landing.leaf) };
            step.add(&self.count, -1);
            Ok(())
        })
    }
}

impl<K: Item + Ord, V: Item> Index for Tree<K, V> {
    type Key = K;
    type Value = V;

    fn count(&self) -> &Counter {
        &self.count
    }

    #[inline]
    fn put<'op, R>(
        &'op self,
        op: &Op<'op>,
        key: K,
        value: V,
        mut on_present: impl FnMut(&V) -> Present<R>,
    ) -> Option<R> {
        let mut draft: Draft<'op, Leaf<K, V>> = Draft::new(Leaf { key, value });
        let alloc = |leaf| self.payloads.alloc(op, leaf);
        let priority = Priority(op.random() as u32);
        loop {
            let key = &draft.get().key;
            // The edge to the first branch that a new one with this priority would go above.
            let mut top = None;
            let landing = descend(op, &self.root, |edge, branch| {
                if branch.priority < priority && top.is_none() {
                    top = Some(edge);
                }
                Side::right_if(*key >= branch.key)
            });
            let Some(Landing { edge, leaf }) = landing else { continue };
            let outcome = if let Some(old) = leaf.get().filter(|old| old.key == *key) {
                match on_present(&old.value) {
                    Present::Keep(result) => op.confirm(edge).map(|()| Some(result)),
                    Present::Replace(result) => {
                        self.replace(op, (edge, leaf), draft.place(alloc)).map(|()| Some(result))
                    }
                }
            } else {
                let new = draft.place(alloc);
                let inserted = op.step(|step| {
                    if leaf.is_null() {
                        step.cas(edge, leaf_child(new));
                    } else {
                        graft(op, step, (top.unwrap_or(edge), priority), leaf, new)?;
                    }
                    self.record(step, new);
                    step.add(&self.count, 1);
                    Ok(())
                });
                inserted.map(|()| None)
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }

    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        let root = op.load_confirmed(&self.root);
        if root.value().is_null() {
            return Ok(());
        }
        op.step(|step| {
            let (mut pending, mut removed) = (vec![root.value()], 0);
            step.cas(root, Ptr::null());
            while let Some(child) = pending.pop() {
                match target(child) {
                    Target::Branch(branch) => {
                        let edges =
                            [Side::Left, Side::Right].map(|side| op.load_confirmed(branch.edge(side)));
                        pending.extend(edges.map(Edge::value));
                        // SAFETY: the step changes every edge of the tree.
                        unsafe { retire_branch(step, child, edges) };
                    }
                    Target::Leaf(leaf) => {
                        // SAFETY: as above.
                        unsafe { self.payloads.retire(step, leaf) };
                        removed += 1;
                    }
                    Target::Marked => return Err(Conflict),
                }
            }
            step.add(&self.count, -removed);
            Ok(())
        })
    }
}

impl<K: Item + Ord + Borrow<Q>, V: Item, Q: Ord + ?Sized> Lookup<Q> for Tree<K, V> {
    type Found<'op> = Found<'op, K, V>;

    #[inline]
    fn find<'op>(&'op self, op: &Op<'op>, key: &Q) -> Option<(Found<'op, K, V>, &'op K, &'op V)> {
        loop {
            let landing = descend(op, &self.root, |_, branch| Side::right_if(key >= branch.key.borrow()));
            let Some(Landing { edge, leaf }) = landing else { continue };
            let found = leaf.get().filter(|leaf| leaf.key.borrow() == key);
            if op.confirm(edge).is_ok() {
                return found.map(|found| ((edge, leaf), &found.key, &found.value));
            }
        }
    }

    #[inline]
    fn overwrite<'op>(&'op self, op: &Op<'op>, found: Found<'op, K, V>, value: V) -> Result<(), Conflict> {
        let key = found.1.get().expect("a leaf was found").key.clone();
        self.replace(op, found, self.payloads.alloc(op, Leaf { key, value }))
    }

    #[inline]
    fn remove<'op, R>(&'op self, op: &Op<'op>, key: &Q, mut copy: impl FnMut(&V) -> R) -> Option<R> {
        loop {
            let mut above = None;
            let landing = descend(op, &self.root, |edge, branch| {
                let side = Side::right_if(key >= branch.key.borrow());
                above = Some((edge, side));
                side
            });
            let Some(landing) = landing else { continue };
            let outcome = match landing.leaf.get().filter(|leaf| leaf.key.borrow() == key) {
                None => op.confirm(landing.edge).map(|()| None),
                Some(leaf) => {
                    let result = copy(&leaf.value);
                    self.unlink(op, &landing, above).map(|()| Some(result))
                }
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }
}
