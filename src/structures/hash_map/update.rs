//! Look-ups, insertions and removals.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use super::search::{Found, SeenLink};
use super::table::{MOVED, Node, Position, Root};
use crate::nbtc::{Anchor, Conflict, Counter, Op, Ptr, Step};
use crate::structures::map::{Draft, Index, Lookup, Present};
use crate::structures::{Item, MARKED};

impl<K: Item, V: Item, S: BuildHasher> Root<K, V, S> {
    /// Marks and retires a node whose incoming link the step changes. Returns what follows the node.
    #[inline(always)]
    fn unlink<'op>(
        &self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        node: Ptr<'op, Node<K, V>>,
    ) -> Result<Ptr<'op, Node<K, V>>, Conflict> {
        let next = op.load(&node.get().expect("a node was found").next);
        if next.value().tag() == MARKED {
            return Err(Conflict);
        }
        if next.value().is_null() {
            // Nothing is ever inserted behind a node, so the last one needs no mark. Only a move changes its
            // link, and a move depends on the incoming link too.
            step.require(next);
        } else {
            step.cas(next, next.value().with_tag(MARKED));
        }
        // SAFETY: whoever would write to the node depends on one of the two links.
        unsafe { self.payloads.retire(step, node) };
        Ok(next.value())
    }

    /// Points `link` at the new `node`, and that at `next`.
    #[inline(always)]
    fn link_in<'op>(
        &self,
        step: &mut Step<'_, 'op>,
        link: SeenLink<'op, K, V>,
        (position, node): (Position, Ptr<'op, Node<K, V>>),
        next: Ptr<'op, Node<K, V>>,
    ) {
        let fresh = node.get().expect("a node was allocated");
        // SAFETY: the callers allocate the node from `payloads`, and stop once a step has linked it.
        unsafe {
            step.initialize(&fresh.next, next);
            self.payloads.record(step, node, &fresh.key, &fresh.value);
        }
        step.cas(link, position.link(node, next));
    }

    #[inline(always)]
    fn replace<'op>(
        &self,
        op: &Op<'op>,
        found: Found<'op, K, V>,
        node: Ptr<'op, Node<K, V>>,
    ) -> Result<(), Conflict> {
        op.step(|step| {
            let next = self.unlink(op, step, found.link.value())?;
            self.link_in(step, found.link, (found.position, node), next);
            Ok(())
        })
    }
}

impl<K: Item + Hash + Eq, V: Item, S: BuildHasher + Send + Sync + 'static> Index for Root<K, V, S> {
    type Key = K;
    type Value = V;

    fn count(&self) -> &Counter {
        &self.count
    }

    #[inline(always)]
    fn put<'op, R>(
        &'op self,
        op: &Op<'op>,
        key: K,
        value: V,
        mut on_present: impl FnMut(&V) -> Present<R>,
    ) -> Option<R> {
        let position = self.position(&key);
        let mut draft: Draft<'op, Node<K, V>> = Draft::new(Node::new(key, value));
        let alloc = |node| self.payloads.alloc(op, node);
        loop {
            let outcome = match self.search(op, position, &draft.get().key) {
                Ok(found) => match on_present(&found.node.value) {
                    Present::Keep(result) => op.confirm(found.link).map(|()| Some(result)),
                    Present::Replace(result) => {
                        self.replace(op, found, draft.place(alloc)).map(|()| Some(result))
                    }
                },
                Err(head) => {
                    let node = draft.place(alloc);
                    let inserted = op.step(|step| {
                        self.link_in(step, head, (position, node), head.value());
                        step.add(&self.count, 1);
                        Ok(())
                    });
                    inserted.map(|()| None)
                }
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }

    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        op.step(|step| {
            let mut removed = 0;
            let mut tables = op.read(&self.table);
            while let Some(table) = tables.get() {
                for bucket in table.buckets.iter() {
                    let head = op.load_confirmed(bucket);
                    let mut chain = head.value();
                    if chain.tag() != MOVED && !chain.is_null() {
                        step.cas(head, Ptr::null());
                    }
                    while let Some(node) = chain.get() {
                        // Confirmed, so that the step cannot fail after all this work.
                        op.read(&node.next);
                        chain = self.unlink(op, step, chain)?;
                        removed += 1;
                    }
                }
                tables = op.read(&table.next);
            }
            if removed > 0 {
                step.add(&self.count, -removed);
            }
            Ok(())
        })
    }

    #[inline(always)]
    fn resized<'op>(&'op self, op: &Op<'op>, anchor: &Anchor<Self>) {
        self.consider_resizing(op, anchor);
    }

    fn cleared(op: &Op<'_>, anchor: &Anchor<Self>) {
        anchor.root().check_mask.store(0, std::sync::atomic::Ordering::SeqCst);
        Self::resize_later(op, anchor);
    }
}

impl<K, V, S, Q> Lookup<Q> for Root<K, V, S>
where
    K: Item + Hash + Eq + Borrow<Q>,
    V: Item,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
    type Found<'op> = Found<'op, K, V>;

    #[inline(always)]
    fn find<'op>(&'op self, op: &Op<'op>, key: &Q) -> Option<(Found<'op, K, V>, &'op K, &'op V)> {
        let position = self.position(key);
        loop {
            let found = self.search(op, position, key);
            if op.confirm(found.map_or_else(|head| head, |found| found.link)).is_ok() {
                return found.ok().map(|found| (found, &found.node.key, &found.node.value));
            }
        }
    }

    #[inline(always)]
    fn overwrite<'op>(&'op self, op: &Op<'op>, found: Found<'op, K, V>, value: V) -> Result<(), Conflict> {
        self.replace(op, found, self.payloads.alloc(op, Node::new(found.node.key.clone(), value)))
    }

    #[inline(always)]
    fn remove<'op, R>(&'op self, op: &Op<'op>, key: &Q, mut copy: impl FnMut(&V) -> R) -> Option<R> {
        let position = self.position(key);
        loop {
            let outcome = match self.search(op, position, key) {
                Err(head) => op.confirm(head).map(|()| None),
                Ok(found) => {
                    let result = copy(&found.node.value);
                    let removed = op.step(|step| {
                        let next = self.unlink(op, step, found.link.value())?;
                        step.cas(found.link, next);
                        step.add(&self.count, -1);
                        Ok(())
                    });
                    removed.map(|()| Some(result))
                }
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }
}
