//! Look-ups, insertions and removals.

use std::borrow::Borrow;

use super::node::{List, MAX_HEIGHT, Node, NodePtr};
use super::search::{Path, Stop};
use crate::nbtc::{Conflict, Counter, Link, Op, Ptr, Seen, Step, To, Tower};
use crate::structures::map::{Draft, Index, Lookup, Present};
use crate::structures::{Item, MARKED};

impl<K: Item, V: Item> List<K, V> {
    /// Swaps the value in `cell` for the new `value`.
    #[inline(always)]
    fn swap_value<'op>(&self, step: &mut Step<'_, 'op>, key: &K, cell: Seen<'op, To<V>>, value: Ptr<'op, V>) {
        step.cas(cell, value);
        // SAFETY: the cell was the only link to the old value. The callers allocate the new one from
        // `payloads`, and stop once a step has linked it.
        unsafe {
            self.payloads.retire(step, cell.value());
            self.payloads.record(step, value, key, value.get().expect("a value was allocated"));
        }
    }

    /// Links a new tower with its new value.
    #[inline(always)]
    fn link_in<'op>(
        &'op self,
        op: &Op<'op>,
        path: &Path<'op, K, V>,
        tower: NodePtr<'op, K, V>,
        value: Ptr<'op, V>,
    ) -> Result<(), Conflict> {
        let node = tower.get().expect("a tower was allocated");
        op.step(|step| {
            // SAFETY: `put` allocates both, and stops once a step has linked them.
            unsafe {
                step.initialize(&node.value, value);
                for (own, link) in tower.links().iter().zip(path) {
                    let link = link.ok_or(Conflict)?;
                    step.initialize(own, link.value());
                    step.cas(link, tower);
                }
                self.payloads.record(step, value, &node.key, value.get().expect("a value was allocated"));
            }
            step.add(&self.count, 1);
            Ok(())
        })
    }

    /// Takes the value out of a tower that the step marks and unlinks.
    #[inline(always)]
    fn retire<'op>(&self, step: &mut Step<'_, 'op>, tower: NodePtr<'op, K, V>, cell: Seen<'op, To<V>>) {
        step.cas(cell, Ptr::null());
        // SAFETY: whoever would write to the tower depends on its value or its lowest link, which both change.
        unsafe {
            self.payloads.retire(step, cell.value());
            step.retire_tower(tower);
        }
    }

    #[inline(always)]
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        path: &Path<'op, K, V>,
        tower: NodePtr<'op, K, V>,
        cell: Seen<'op, To<V>>,
    ) -> Result<(), Conflict> {
        op.step(|step| {
            for (own, link) in tower.links().iter().zip(path) {
                // The descent may have passed this level before the tower was linked.
                let link = link.filter(|link| link.value() == tower).ok_or(Conflict)?;
                let next = op.load(own);
                step.cas(next, next.value().with_tag(MARKED));
                step.cas(link, next.value());
            }
            self.retire(step, tower, cell);
            step.add(&self.count, -1);
            Ok(())
        })
    }
}

impl<K: Item + Ord, V: Item> Index for List<K, V> {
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
        let mut tower: Draft<'op, _, Tower<_>> = Draft::new(Node { value: Link::default(), key });
        let mut value: Draft<'op, V> = Draft::new(value);
        let alloc_value = |value| self.payloads.alloc(op, value);
        loop {
            let mut path = [None; MAX_HEIGHT];
            let key = &tower.get().key;
            let landing =
                self.descend(op, Stop::AtKey, |other| other.cmp(key), |level, link| path[level] = Some(link));
            let outcome = if landing.found {
                let Ok((cell, old)) = landing.value(op) else { continue };
                match on_present(old) {
                    Present::Keep(result) => op.confirm(cell).map(|()| Some(result)),
                    Present::Replace(result) => {
                        let value = value.place(alloc_value);
                        let replaced = op.step(|step| {
                            self.swap_value(step, key, cell, value);
                            if let Draft::Placed(unused) = tower {
                                // SAFETY: an earlier try made this tower, and no step has linked it.
                                unsafe { step.retire_tower(unused) };
                            }
                            Ok(())
                        });
                        replaced.map(|()| Some(result))
                    }
                }
            } else {
                let tower = tower.place(|node| op.alloc_tower(node, self.draw_height(op) as u8));
                self.link_in(op, &path, tower, value.place(alloc_value)).map(|()| None)
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }

    /// A descent that has left the head stays among the old towers, and ends at a value or a lowest link. So
    /// the upper links need no marks.
    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        op.step(|step| {
            let mut tower = op.read(&self.head[0]);
            let mut removed = 0;
            while let Some(node) = tower.get() {
                let next = op.load_confirmed(&tower.links()[0]);
                step.cas(next, next.value().with_tag(MARKED));
                self.retire(step, tower, op.load_confirmed(&node.value));
                (tower, removed) = (next.value(), removed + 1);
            }
            if removed > 0 {
                self.head.iter().for_each(|link| step.cas(op.load_confirmed(link), Ptr::null()));
                step.add(&self.count, -removed);
            }
            Ok(())
        })
    }
}

impl<K: Item + Ord + Borrow<Q>, V: Item, Q: Ord + ?Sized> Lookup<Q> for List<K, V> {
    type Found<'op> = (&'op K, Seen<'op, To<V>>);

    #[inline]
    fn find<'op>(&'op self, op: &Op<'op>, key: &Q) -> Option<(Self::Found<'op>, &'op K, &'op V)> {
        loop {
            let landing = self.descend(op, Stop::AtKey, |other| other.borrow().cmp(key), |_, _| ());
            let Some(node) = landing.link.value().get().filter(|_| landing.found) else {
                if op.confirm(landing.link).is_ok() {
                    return None;
                }
                continue;
            };
            if let Ok((cell, value)) = landing.value(op)
                && op.confirm(cell).is_ok()
            {
                return Some(((&node.key, cell), &node.key, value));
            }
        }
    }

    #[inline]
    fn overwrite<'op>(
        &'op self,
        op: &Op<'op>,
        (key, cell): Self::Found<'op>,
        value: V,
    ) -> Result<(), Conflict> {
        let value = self.payloads.alloc(op, value);
        op.step(|step| {
            self.swap_value(step, key, cell, value);
            Ok(())
        })
    }

    #[inline]
    fn remove<'op, R>(&'op self, op: &Op<'op>, key: &Q, mut copy: impl FnMut(&V) -> R) -> Option<R> {
        loop {
            let mut path = [None; MAX_HEIGHT];
            let compare = |other: &K| other.borrow().cmp(key);
            let landing = self.descend(op, Stop::AtBottom, compare, |level, link| path[level] = Some(link));
            let outcome = if landing.found {
                let Ok((cell, value)) = landing.value(op) else { continue };
                let result = copy(value);
                self.unlink(op, &path, landing.link.value(), cell).map(|()| Some(result))
            } else {
                op.confirm(landing.link).map(|()| None)
            };
            if let Ok(result) = outcome {
                return result;
            }
        }
    }
}
