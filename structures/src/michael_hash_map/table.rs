//! An array of lists in order of hash. A node is removed by marking its link, and is unlinked afterwards.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};

use txmedley::hash_map::RandomState;
use txmedley::nbtc::{Conflict, Link, LinkArray, Op, Payload, Pile, Ptr, Seen, To};

use crate::Item;
use crate::api::{IfPresent, Pair};
use crate::chain::{MARK, is_marked};

pub(super) struct Node<K, V> {
    pub(super) next: Link<Self>,
    pub(super) hash: u64,
    pub(super) key: K,
    pub(super) value: V,
    payload: Payload, // tx
}

pub(super) struct Table<K: Item, V: Item> {
    pub(super) buckets: LinkArray<Node<K, V>>,
    hasher: RandomState,
    pile: Pile<K, V>, // tx
}

type SeenLink<'op, K, V> = Seen<'op, To<Node<K, V>>>;
type Found<'op, K, V> = (&'op Node<K, V>, SeenLink<'op, K, V>);

/// Where a search has stopped.
struct Window<'op, K, V> {
    /// The unmarked link to the key's node, or to where that would go.
    prev: &'op Link<Node<K, V>>,
    cur: SeenLink<'op, K, V>,
    /// The key's node and its unmarked link, if the key is present.
    found: Option<Found<'op, K, V>>,
}

impl<K: Item + Hash + Eq, V: Item> Table<K, V> {
    pub(super) fn new(count: usize, pile: Pile<K, V>) -> Self {
        assert!(count > 0, "txmedley: a MichaelHashMap needs at least one bucket");
        Self { buckets: LinkArray::new(count), hasher: RandomState::default(), pile }
    }

    fn bucket(&self, hash: u64) -> &Link<Node<K, V>> {
        &self.buckets[((u128::from(hash) * self.buckets.len() as u128) >> u64::BITS) as usize]
    }

    /// Unlinks each marked node on its way. A key goes after any others that have its hash.
    #[inline(always)]
    fn find<'op, Q: Eq + ?Sized>(&'op self, op: &Op<'op>, hash: u64, key: &Q) -> Window<'op, K, V>
    where
        K: Borrow<Q>,
    {
        'try_again: loop {
            let mut prev = self.bucket(hash);
            let mut cur = op.load(prev);
            loop {
                if is_marked(cur) {
                    continue 'try_again;
                }
                let Some(node) = cur.value().get().filter(|node| node.hash <= hash) else {
                    return Window { prev, cur, found: None };
                };
                let next = op.load(&node.next);
                if is_marked(next) {
                    let _ = Self::unlink(op, prev, cur.value());
                    cur = op.load(prev);
                } else if node.hash == hash && node.key.borrow() == key {
                    return Window { prev, cur, found: Some((node, next)) };
                } else {
                    (prev, cur) = (&node.next, next);
                }
            }
        }
    }

    /// Fails unless `prev` still leads to the node.
    #[inline(never)]
    fn unlink<'op>(
        op: &Op<'op>,
        prev: &'op Link<Node<K, V>>,
        marked: Ptr<'op, Node<K, V>>,
    ) -> Result<(), Conflict> {
        let cur = op.load(prev);
        let node = marked.get().filter(|_| cur.value() == marked).ok_or(Conflict)?;
        // tx
        op.help(|step| {
            step.cas(cur, op.load(&node.next).value().with_tag(0));
            // SAFETY: `cur` is the only unmarked link to the node, and nothing changes a marked link.
            unsafe { step.retire(marked) };
            Ok(())
        })
    }

    /// Unlinks a node that the operation has marked, or sees to it that it is unlinked.
    fn clean_up<'op>(&'op self, op: &Op<'op>, prev: &'op Link<Node<K, V>>, marked: Ptr<'op, Node<K, V>>) {
        // tx
        op.follow_up(move |op| {
            if let (Err(Conflict), Some(node)) = (Self::unlink(op, prev, marked), marked.get()) {
                self.find::<K>(op, node.hash, &node.key);
            }
        });
    }

    #[inline]
    pub(super) fn get<'op, Q: Hash + Eq + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<&'op V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        loop {
            let Window { cur, found, .. } = self.find(op, hash, key);
            // tx
            if op.confirm(found.map_or(cur, |(_, next)| next)).is_ok() {
                return found.map(|(node, _)| &node.value);
            }
        }
    }

    /// One CAS replaces a node: it marks the old one, with the new one as its successor.
    #[inline]
    pub(super) fn insert<'op>(
        &'op self,
        op: &Op<'op>,
        (key, value, payload): Pair<K, V>,
        if_present: IfPresent,
    ) -> Option<V> {
        let hash = self.hasher.hash_one(&key);
        let new = op.alloc(Node { next: Link::default(), hash, key, value, payload });
        let node = new.get().expect("it is new");
        loop {
            let Window { prev, cur, found } = self.find::<K>(op, hash, &node.key);
            let replaced = found.map(|(old, _)| old.value.clone());
            if let Some((_, next)) = found
                && if_present == IfPresent::Keep
            {
                // tx
                let Ok(()) = op.confirm(next) else { continue };
                return replaced;
            }
            // tx
            let outcome = op.step(|step| {
                let (link, tag) = found.map_or((cur, 0), |(_, next)| (next, MARK));
                // SAFETY: the loop ends once the node is linked.
                unsafe { step.initialize(&node.next, link.value()) };
                step.cas(link, new.with_tag(tag));
                found.inspect(|(old, _)| self.pile.remove(step, &old.payload)); // tx
                self.pile.add(step, &node.payload, &node.key, &node.value); // tx
                Ok(())
            });
            if outcome.is_ok() {
                found.inspect(|_| self.clean_up(op, prev, cur.value()));
                return replaced;
            }
        }
    }

    #[inline]
    pub(super) fn remove<'op, Q: Hash + Eq + ?Sized>(&'op self, op: &Op<'op>, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        loop {
            let Window { prev, cur, found } = self.find(op, hash, key);
            let Some((node, next)) = found else {
                // tx
                let Ok(()) = op.confirm(cur) else { continue };
                return None;
            };
            let removed = node.value.clone();
            // tx
            let outcome = op.step(|step| {
                step.cas(next, next.value().with_tag(MARK));
                self.pile.remove(step, &node.payload); // tx
                Ok(())
            });
            if outcome.is_ok() {
                self.clean_up(op, prev, cur.value());
                return Some(removed);
            }
        }
    }
}

impl<K: Item, V: Item> Drop for Table<K, V> {
    fn drop(&mut self) {
        for bucket in self.buckets.iter() {
            // SAFETY: no operation is left, and each node that is not retired is once in one list.
            unsafe {
                let mut rest = bucket.load_exclusive();
                while let Some(next) = rest.get().map(|node| node.next.load_exclusive()) {
                    std::mem::replace(&mut rest, next).free();
                }
            }
        }
    }
}
