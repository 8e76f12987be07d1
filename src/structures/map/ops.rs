//! The operations of every map. Each takes effect after the last user code whose panic it passes on, apart from a
//! destructor, so such a panic changes nothing.

use std::ptr;

use super::pack::{Change, Contents, Draft};
use super::{Aim, Index, Lookup};
use crate::nbtc::{Anchor, PayloadId, Savepoint, Scope};
use crate::structures::{Item, modified};

#[inline]
pub(crate) fn read<I: Lookup<Q>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    read: impl FnOnce(&I::Key, &I::Value) -> R,
) -> Option<R> {
    map.scope()
        .operate(|op, index| index.locate(op, key, Aim::Read).1.map(|entry| read(entry.key(), entry.value())))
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
                Some(Present::Keep(_)) => op.confirm_aspect(spot.cell, spot.aspect),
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

#[inline]
pub(crate) fn set<K: Item, I: Lookup<K, Key = K>>(map: &Anchor<I>, key: K, value: I::Value) {
    put(map, Draft::new(key, value, None), |_| Present::Replace(()));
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
    let get = || read(map, &key, |_, value| value.clone());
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

/// Gives the key, if it is present, the value that `change` makes, and returns the result that comes with that.
#[inline]
pub(crate) fn rewrite<K: Item, I: Lookup<Q, Key = K> + Lookup<K>, Q: ?Sized, R>(
    map: &Anchor<I>,
    key: &Q,
    mut change: impl FnMut(&I::Value) -> (I::Value, R),
) -> Option<R> {
    map.scope().transact(|op, index| {
        let (spot, old) = index.locate(op, key, Aim::Read);
        let (old, savepoint) = (old?, op.savepoint());
        let (new, result) = change(old.value());
        // SAFETY: the draft is new, and replaces the entry at the spot or is taken apart.
        unsafe {
            let draft = Draft::succeeding(old, new);
            let savepoint = savepoint.if_needed();
            if index.write(op, map, (&spot, key), Change::Replace(draft.newcomer())).is_err() {
                write_again(map, old.key(), draft.into_value());
            }
            savepoint.into_iter().for_each(Savepoint::keep);
        }
        Some(result)
    })
}

/// For when the closure of [`rewrite`] has changed the key's pack.
#[cold]
#[inline(never)]
fn write_again<K: Item, I: Lookup<K, Key = K>>(map: &Anchor<I>, key: &K, value: I::Value) {
    set(map, key.clone(), value);
}

#[inline]
pub(crate) fn upsert<K: Item, I: Lookup<K, Key = K>, R>(
    map: &Anchor<I>,
    key: K,
    mut make: impl FnMut() -> I::Value,
    mut change: impl FnMut(&mut I::Value) -> R,
) -> R {
    let result = map.scope().transact(|op, _| {
        rewrite::<K, I, K, R>(map, &key, |old| modified(old, &mut change)).unwrap_or_else(|| {
            let savepoint = op.savepoint();
            let mut value = make();
            let result = change(&mut value);
            set(map, key.clone(), value);
            savepoint.keep();
            result
        })
    });
    // As in `put`.
    drop((key, make, change));
    result
}

pub(crate) fn remove_if<I: Lookup<Q>, Q: ?Sized>(
    map: &Anchor<I>,
    key: &Q,
    mut is_doomed: impl FnMut(&I::Value) -> bool,
) -> Option<I::Value> {
    map.transact(|_, _| {
        let doomed = read(map, key, |_, value| is_doomed(value))?;
        doomed.then(|| remove(map, key, Clone::clone))?
    })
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
                None => op.confirm_aspect(spot.cell, spot.aspect),
            };
            if outcome.is_ok() {
                return result;
            }
            reuse.keep(old.map(|old| old.value()).zip(result));
        }
    })
}

pub(crate) fn len(contents: Scope<'_, Contents>) -> usize {
    contents.transact(|op, contents| contents.len(op))
}

pub(crate) fn clear<I: Index>(map: &Anchor<I>) {
    map.scope().transact(|op, index| {
        index.clear(op);
        index.shrunk(op, map);
    });
}
