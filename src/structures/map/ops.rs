//! The operations of every map. Each takes effect after the last user code whose panic it passes on, apart from a
//! destructor, so such a panic changes nothing.

use std::ptr;

use super::pack::{Change, Contents, Draft};
use super::{Aim, Index, Lookup};
use crate::nbtc::{Anchor, PayloadId, Savepoint, Scope};
use crate::structures::Item;

#[inline]
pub(crate) fn read<I: Lookup<Q>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    read: impl FnOnce(&I::Value) -> R,
) -> Option<R> {
    map.scope().operate(|op, index| index.locate(op, key, Aim::Read).1.map(|entry| read(entry.value())))
}

/// What user code made of a value, in a try that then failed. The next try reuses it if the pair has stayed where it
/// is, so a `Clone` that changes the pair's neighbours does not make every try fail.
struct Reuse<R>(Option<(*const (), R)>);

impl<R> Reuse<R> {
    #[inline]
    fn or_make<V>(&mut self, value: &V, make: impl FnOnce(&V) -> R) -> R {
        let same = self.0.take().filter(|&(earlier, _)| earlier == ptr::from_ref(value).cast());
        same.map_or_else(|| make(value), |(_, result)| result)
    }

    #[inline]
    fn keep<V>(&mut self, made: Option<(&V, R)>) {
        self.0 = made.map(|(value, result)| (ptr::from_ref(value).cast(), result));
    }
}

/// What an insertion does about a key that is present, with the result to return.
enum Present<R> {
    Keep(R),
    Replace(R),
}

/// Inserts the pair, or asks `on_present` and returns its result.
#[inline]
fn put<K: Item, I: Lookup<K, Key = K>, R>(
    map: &Anchor<I>,
    draft: Draft<K, I::Value>,
    mut on_present: impl FnMut(&I::Value) -> Present<R>,
) -> Option<R> {
    let present = map.scope().operate(|op, index| {
        let (key, new, mut reuse) = (draft.key(), draft.newcomer(), Reuse(None));
        loop {
            let (spot, old) = index.locate(op, key, Aim::Write);
            let present = old.map(|old| reuse.or_make(old.value(), &mut on_present));
            let change = if present.is_some() { Change::Replace(new) } else { Change::Insert(new) };
            let outcome = match present {
                Some(Present::Keep(_)) => op.confirm(spot.cell),
                // SAFETY: the loop ends once the draft is linked.
                _ => unsafe { index.write(op, map, (&spot, key), change) },
            };
            if outcome.is_ok() {
                return present;
            }
            reuse.keep(old.map(|old| old.value()).zip(present));
        }
    });
    // Rust would leak the result if this drop panicked during the return.
    drop(draft);
    present.map(|(Present::Keep(result) | Present::Replace(result))| result)
}

#[inline]
pub(crate) fn insert<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    key: K,
    value: I::Value,
) -> Option<I::Value> {
    put(map, Draft::new(key, value, None), |old| Present::Replace(old.clone()))
}

/// With `stored`, the pair is one that a store is loading.
#[inline]
pub(crate) fn insert_if_absent<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    key: K,
    value: I::Value,
    stored: Option<PayloadId>,
) -> bool {
    put(map, Draft::new(key, value, stored), |_| Present::Keep(())).is_none()
}

pub(crate) fn get_or_insert_with<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    key: K,
    mut make: impl FnMut() -> I::Value,
) -> I::Value {
    let get = || read(map, &key, Clone::clone);
    // A hit needs no transaction of its own.
    let value = get().unwrap_or_else(|| {
        map.transact(|_, _| {
            get().unwrap_or_else(|| {
                let value = make();
                // `make` may itself have inserted the key.
                let draft = Draft::new(key.clone(), value.clone(), None);
                let Some(present) = put(map, draft, |old| Present::Keep(old.clone())) else { return value };
                drop(value);
                present
            })
        })
    });
    // As in `put`.
    drop((key, make));
    value
}

#[inline]
pub(crate) fn update<K: Item, I: Lookup<Q, Key = K> + Lookup<K>, Q: ?Sized>(
    map: &Anchor<I>,
    key: &Q,
    mut change: impl FnMut(&I::Value) -> I::Value,
) -> Option<I::Value> {
    map.scope().transact(|op, index| {
        let (spot, old) = index.locate(op, key, Aim::Read);
        let (old, savepoint) = (old?, op.savepoint());
        let new = change(old.value());
        // SAFETY: the draft is new, and replaces the entry at the spot or is dropped.
        unsafe {
            let draft = Draft::succeeding(old, new.clone());
            let savepoint = savepoint.if_needed();
            if index.write(op, map, (&spot, key), Change::Replace(draft.newcomer())).is_err() {
                write_again(map, old.key(), &new);
            }
            savepoint.into_iter().for_each(Savepoint::keep);
        }
        Some(new)
    })
}

/// For when the closure of `update` has changed the key's pack.
#[cold]
#[inline(never)]
fn write_again<K: Item, I: Lookup<K, Key = K>>(map: &Anchor<I>, key: &K, value: &I::Value) {
    insert(map, key.clone(), value.clone());
}

/// Removes the key, and returns what `copy` made of its value beforehand.
#[inline]
pub(crate) fn remove<I: Lookup<Q>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    mut copy: impl FnMut(&I::Value) -> R,
) -> Option<R> {
    map.scope().operate(|op, index| {
        let mut reuse = Reuse(None);
        loop {
            let (spot, old) = index.locate(op, key, Aim::Write);
            let result = old.map(|old| reuse.or_make(old.value(), &mut copy));
            let outcome = match old {
                // SAFETY: the key is at the spot.
                Some(_) => unsafe { index.write(op, map, (&spot, key), Change::Remove) },
                None => op.confirm(spot.cell),
            };
            if outcome.is_ok() {
                return result;
            }
            reuse.keep(old.map(|old| old.value()).zip(result));
        }
    })
}

pub(crate) fn len(contents: Scope<'_, Contents>) -> usize {
    let len = contents.transact(|op, contents| contents.count.sum(op));
    usize::try_from(len).expect("a snapshot has no more removals than insertions")
}

pub(crate) fn clear<I: Index>(map: &Anchor<I>) {
    map.scope().transact(|op, index| index.clear(op, map));
}
