//! The operations of every map. Each takes effect after the last user code whose panic it passes on, apart from a
//! destructor, so such a panic changes nothing.

use std::ptr;

use super::{Index, Lookup, Spot};
use crate::nbtc::pack::{Change, Draft};
use crate::nbtc::{Anchor, Op, PayloadId};
use crate::structures::Item;

/// Locates a key, and confirms its presence or absence.
#[inline(always)]
pub(crate) fn find<'op, I: Lookup<Q>, Q: ?Sized>(op: &Op<'op>, index: &'op I, key: &Q) -> Spot<'op, I> {
    loop {
        let spot = index.locate(op, key);
        if op.confirm(spot.cell).is_ok() {
            return spot;
        }
    }
}

#[inline]
pub(crate) fn read<I: Lookup<Q>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    read: impl FnOnce(&I::Value) -> R,
) -> Option<R> {
    map.inspect(
        #[inline(always)]
        |op, index| find(op, index, key).found.map(|entry| read(&entry.pair().value)),
    )
}

/// What user code made of a value, in a try that then failed. The next try reuses it if the pair has stayed where it
/// is, so a `Clone` that changes the pair's neighbours does not make every try fail.
struct Reuse<R>(Option<(*const (), R)>);

impl<R> Reuse<R> {
    #[inline(always)]
    fn or_make<V>(&mut self, value: &V, make: impl FnOnce(&V) -> R) -> R {
        let same = self.0.take().filter(|&(earlier, _)| earlier == ptr::from_ref(value).cast());
        same.map_or_else(|| make(value), |(_, result)| result)
    }

    #[inline(always)]
    fn keep<V>(&mut self, value: &V, result: R) {
        self.0 = Some((ptr::from_ref(value).cast(), result));
    }
}

/// What an insertion does about a key that is present, with the result to return.
enum Present<R> {
    Keep(R),
    Replace(R),
}

/// Inserts the pair, or asks `on_present` and returns its result.
#[inline(always)]
fn put<'op, K: Item, I: Lookup<K, Key = K>, R>(
    (map, op, index): (&Anchor<I>, &Op<'op>, &'op I),
    key: K,
    value: I::Value,
    mut on_present: impl FnMut(&I::Value) -> Present<R>,
) -> Option<R> {
    let (mut draft, mut reuse) = (Draft::new(key, value), Reuse(None));
    loop {
        let spot = index.locate(op, draft.key());
        let Some(old) = spot.found else {
            let change = Change::insert(spot.at, draft.entry(op), spot.tag);
            // SAFETY: the loop ends once a step has linked the entry.
            if unsafe { index.write(op, &spot, draft.key(), &change) }.is_ok() {
                index.resized(op, map);
                return None;
            }
            continue;
        };
        let value = &old.pair().value;
        let present = reuse.or_make(value, &mut on_present);
        let outcome = if let Present::Replace(_) = present {
            let change = Change::replace(spot.at, draft.entry(op), spot.tag);
            // SAFETY: as above.
            unsafe { index.write(op, &spot, draft.key(), &change) }
        } else {
            op.confirm(spot.cell)
        };
        if outcome.is_ok() {
            // Rust would leak the result if this drop panicked during the return.
            drop(draft);
            let (Present::Keep(result) | Present::Replace(result)) = present;
            return Some(result);
        }
        reuse.keep(value, present);
    }
}

#[inline]
pub(crate) fn insert<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    key: K,
    value: I::Value,
) -> Option<I::Value> {
    map.operate(|op, index| put((map, op, index), key, value, |old| Present::Replace(old.clone())))
}

/// With `restoring`, the pair is one that a store is loading.
#[inline]
pub(crate) fn insert_if_absent<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    key: K,
    value: I::Value,
    restoring: Option<PayloadId>,
) -> bool {
    map.operate_as(restoring, |op, index| put((map, op, index), key, value, |_| Present::Keep(())).is_none())
}

pub(crate) fn get_or_insert_with<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    owned_key: K,
    mut make: impl FnMut() -> I::Value,
) -> I::Value {
    let key = &owned_key;
    // A hit needs no transaction of its own.
    let value = read(map, key, Clone::clone).unwrap_or_else(|| {
        map.transact(|op, index| {
            if let Some(entry) = find(op, index, key).found {
                return entry.pair().value.clone();
            }
            let value = make();
            // `make` may itself have inserted the key.
            let Some(present) =
                put((map, op, index), key.clone(), value.clone(), |old| Present::Keep(old.clone()))
            else {
                return value;
            };
            drop(value);
            present
        })
    });
    // As in `put`.
    drop((owned_key, make));
    value
}

#[inline]
pub(crate) fn update<K: Item, I: Lookup<Q, Key = K> + Lookup<K>, Q: ?Sized>(
    map: &Anchor<I>,
    key: &Q,
    mut change: impl FnMut(&I::Value) -> I::Value,
) -> Option<I::Value> {
    map.transact(|op, index| {
        let spot = find(op, index, key);
        let old = spot.found?.pair();
        let new = change(&old.value);
        let change = Change::replace(spot.at, Draft::new(old.key.clone(), new.clone()).entry(op), spot.tag);
        // SAFETY: the entry is new.
        if unsafe { index.write(op, &spot, key, &change) }.is_err() {
            write_again(map, old.key.clone(), new.clone());
        }
        Some(new)
    })
}

/// For when the closure of `update` has changed the key's pack.
#[cold]
fn write_again<K: Item, I: Lookup<K, Key = K>>(map: &Anchor<I>, key: K, value: I::Value) {
    map.operate(|op, index| put((map, op, index), key, value, |_| Present::Replace(())));
}

/// Removes the key, and returns what `copy` made of its value beforehand.
#[inline(always)]
pub(super) fn take<'op, I: Lookup<Q>, Q: ?Sized, R>(
    op: &Op<'op>,
    index: &'op I,
    key: &Q,
    mut copy: impl FnMut(&I::Value) -> R,
) -> Option<R> {
    let mut reuse = Reuse(None);
    loop {
        let spot = index.locate(op, key);
        let Some(entry) = spot.found else {
            if op.confirm(spot.cell).is_ok() {
                return None;
            }
            continue;
        };
        let value = &entry.pair().value;
        let result = reuse.or_make(value, &mut copy);
        // SAFETY: the change adds no entry.
        if unsafe { index.write(op, &spot, key, &Change::remove(spot.at)) }.is_ok() {
            return Some(result);
        }
        reuse.keep(value, result);
    }
}

#[inline]
pub(crate) fn remove<I: Lookup<Q>, Q: ?Sized>(map: &Anchor<I>, key: &Q) -> Option<I::Value> {
    map.operate(|op, index| take(op, index, key, Clone::clone).inspect(|_| index.resized(op, map)))
}

pub(crate) fn len<I: Index>(map: &Anchor<I>) -> usize {
    let len = map.transact(|op, index| index.contents().count.sum(op));
    usize::try_from(len).expect("a snapshot has no more removals than insertions")
}

pub(crate) fn clear<I: Index>(map: &Anchor<I>) {
    map.transact(|op, index| {
        while index.clear(op).is_err() {}
        I::cleared(op, map);
    });
}
