//! The operations of every map.

use super::{Index, Lookup, Present};
use crate::nbtc::{Anchor, Op, PayloadId};
use crate::structures::Item;

#[inline]
pub(crate) fn read<I: Lookup<Q>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    read: impl FnOnce(&I::Value) -> R,
) -> Option<R> {
    map.inspect(
        #[inline(always)]
        |op, index| index.find(op, key).map(|(_, _, value)| read(value)),
    )
}

#[inline(always)]
fn put<'op, I: Index, R>(
    (map, op, index): (&Anchor<I>, &Op<'op>, &'op I),
    key: I::Key,
    value: I::Value,
    on_present: impl FnMut(&I::Value) -> Present<R>,
) -> Option<R> {
    let present = index.put(op, key, value, on_present);
    if present.is_none() {
        index.resized(op, map);
    }
    present
}

#[inline]
pub(crate) fn insert<I: Index>(map: &Anchor<I>, key: I::Key, value: I::Value) -> Option<I::Value> {
    map.operate(|op, index| put((map, op, index), key, value, |old| Present::Replace(old.clone())))
}

/// With `restoring`, the pair is one that a store is loading.
#[inline]
pub(crate) fn insert_if_absent<I: Index>(
    map: &Anchor<I>,
    key: I::Key,
    value: I::Value,
    restoring: Option<PayloadId>,
) -> bool {
    map.operate_as(restoring, |op, index| put((map, op, index), key, value, |_| Present::Keep(())).is_none())
}

pub(crate) fn get_or_insert_with<K, I>(
    map: &Anchor<I>,
    key: &K,
    mut make: impl FnMut() -> I::Value,
) -> I::Value
where
    K: Item,
    I: Lookup<K, Key = K>,
{
    // A hit needs no transaction of its own.
    read(map, key, Clone::clone).unwrap_or_else(|| {
        map.transact(|op, index| {
            if let Some((_, _, value)) = index.find(op, key) {
                return value.clone();
            }
            let value = make();
            // `make` may itself have inserted the key.
            put((map, op, index), key.clone(), value.clone(), |old| Present::Keep(old.clone()))
                .unwrap_or(value)
        })
    })
}

#[inline]
pub(crate) fn update<I: Lookup<Q>, Q: ?Sized>(
    map: &Anchor<I>,
    key: &Q,
    mut change: impl FnMut(&I::Value) -> I::Value,
) -> Option<I::Value> {
    map.transact(|op, index| {
        let (found, key, old) = index.find(op, key)?;
        let new = change(old);
        if index.overwrite(op, found, new.clone()).is_err() {
            write_again(map, key.clone(), new.clone());
        }
        Some(new)
    })
}

/// For when the closure of `update` has moved the key's node, or a neighbour has changed.
#[cold]
fn write_again<I: Index>(map: &Anchor<I>, key: I::Key, value: I::Value) {
    map.operate(|op, index| put((map, op, index), key, value, |_| Present::Replace(())));
}

#[inline]
pub(crate) fn remove<I: Lookup<Q>, Q: ?Sized>(map: &Anchor<I>, key: &Q) -> Option<I::Value> {
    map.operate(|op, index| index.remove(op, key, Clone::clone).inspect(|_| index.resized(op, map)))
}

pub(crate) fn len<I: Index>(map: &Anchor<I>) -> usize {
    let len = map.transact(|op, index| index.count().sum(op));
    usize::try_from(len).expect("a snapshot has no more removals than insertions")
}

pub(crate) fn clear<I: Index>(map: &Anchor<I>) {
    map.transact(|op, index| {
        while index.clear(op).is_err() {}
        I::cleared(op, map);
    });
}
