//! What each kind of collection is stored as.

use std::hash::{BuildHasher, Hash};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Store;
use super::catalog::CollectionKind;
use super::error::{Error, Result};
use super::registry::IfAbsent::Fail;
use crate::{HashMap, HashSet, MultiMap, Queue, SkipMap, TreeMap, TreeSet, TxCell, TxCounter};

/// A type of collection that a store can hold, such as `Queue<Job>`. Only this crate implements it.
pub trait Collection: Kind {
    /// What [`Store::migrate`] converts: a pair of a map or a multimap, an item of a set or a queue, the value of a cell
    /// or a counter.
    type Entry: Entry<Self>;
}

pub trait Data: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> Data for T {}

pub trait Kind: Sized {
    type Key: Data + Eq;
    type Value: Data;

    const KIND: CollectionKind;

    fn open_existing(store: &Store, name: &str) -> Result<Self, Error>;

    /// Puts stored pairs in the collection's order, one for each entry.
    fn arrange(_pairs: &mut Vec<(Self::Key, Self::Value)>) {}

    /// A key that is equal to another, if the collection can have but one.
    fn repeated(keys: Vec<Self::Key>) -> Option<Self::Key>;
}

pub trait Entry<C: Kind> {
    fn from_pair(key: C::Key, value: C::Value) -> Self;

    /// `index` entries have come before it.
    fn into_pair(self, index: u64) -> (C::Key, C::Value);
}

fn repeated_by_hash<K: Hash + Eq>(keys: Vec<K>) -> Option<K> {
    let mut seen = foldhash::HashSet::with_capacity_and_hasher(keys.len(), Default::default());
    keys.into_iter().find_map(|key| seen.replace(key))
}

fn repeated_by_order<K: Ord>(mut keys: Vec<K>) -> Option<K> {
    keys.sort_unstable();
    keys.windows(2).position(|pair| pair[0].cmp(&pair[1]).is_eq()).map(|at| keys.swap_remove(at))
}

fn sort<K: Ord, V>(pairs: &mut [(K, V)]) {
    pairs.sort_unstable_by(|a, b| a.0.cmp(&b.0));
}

macro_rules! kinds {
    ($(
        impl[$($generics:tt)*] $kind:ident$(<$($parameter:ident),*>)? as ($key:ty, $value:ty) {
            entry: $entry:ty = $from_pair:expr, $into_pair:expr;
            open: $open:expr;
            repeated: $repeated:expr;
            $(arrange: $arrange:expr;)?
        }
    )*) => {$(
        impl<$($generics)*> Collection for $kind$(<$($parameter),*>)? {
            type Entry = $entry;
        }

        impl<$($generics)*> Kind for $kind$(<$($parameter),*>)? {
            type Key = $key;
            type Value = $value;

            const KIND: CollectionKind = CollectionKind::$kind;

            fn open_existing(store: &Store, name: &str) -> Result<Self> {
                let open: fn(_, _, _) -> _ = $open;
                open(Self::KIND, store, (name, Fail))
            }

            $(fn arrange(pairs: &mut Vec<($key, $value)>) {
                let arrange: fn(&mut Vec<($key, $value)>) = $arrange;
                arrange(pairs);
            })?

            fn repeated(keys: Vec<$key>) -> Option<$key> {
                let repeated: fn(Vec<$key>) -> _ = $repeated;
                repeated(keys)
            }
        }

        impl<$($generics)*> Entry<$kind$(<$($parameter),*>)?> for $entry {
            fn from_pair(key: $key, value: $value) -> Self {
                let from_pair: fn($key, $value) -> Self = $from_pair;
                from_pair(key, value)
            }

            fn into_pair(self, index: u64) -> ($key, $value) {
                let into_pair: fn(Self, u64) -> _ = $into_pair;
                into_pair(self, index)
            }
        }
    )*};
}

kinds! {
    impl[K: Data + Hash + Eq, V: Data, S: BuildHasher + Default + Send + Sync + 'static] HashMap<K, V, S> as (K, V) {
        entry: (K, V) = |key, value| (key, value), |pair, _| pair;
        open: |kind, store, name| Self::open_as(kind, store, name, S::default());
        repeated: repeated_by_hash;
    }
    impl[K: Data + Ord, V: Data] SkipMap<K, V> as (K, V) {
        entry: (K, V) = |key, value| (key, value), |pair, _| pair;
        open: Self::open_as;
        repeated: repeated_by_order;
        arrange: |pairs| sort(pairs);
    }
    impl[K: Data + Ord, V: Data] TreeMap<K, V> as (K, V) {
        entry: (K, V) = |key, value| (key, value), |pair, _| pair;
        open: Self::open_as;
        repeated: repeated_by_order;
        arrange: |pairs| sort(pairs);
    }
    impl[T: Data + Hash + Eq, S: BuildHasher + Default + Send + Sync + 'static] HashSet<T, S> as (T, ()) {
        entry: T = |item, ()| item, |item, _| (item, ());
        open: |kind, store, name| HashMap::open_as(kind, store, name, S::default()).map(Self);
        repeated: repeated_by_hash;
    }
    impl[T: Data + Ord] TreeSet<T> as (T, ()) {
        entry: T = |item, ()| item, |item, _| (item, ());
        open: |kind, store, name| TreeMap::open_as(kind, store, name).map(Self);
        repeated: repeated_by_order;
        arrange: |pairs| sort(pairs);
    }
    impl[K: Data + Ord, V: Data + Ord] MultiMap<K, V> as ((K, V), ()) {
        entry: (K, V) = |pair, ()| pair, |pair, _| (pair, ());
        open: |kind, store, name| TreeMap::open_as(kind, store, name).map(Self);
        repeated: repeated_by_order;
        arrange: |pairs| sort(pairs);
    }
    impl[T: Data] Queue<T> as (u64, T) {
        entry: T = |_, item| item, |item, index| (index, item);
        open: |_, store, name| Self::open_as(store, name);
        repeated: |_| None;
        arrange: |pairs| sort(pairs);
    }
    impl[T: Data] TxCell<T> as ((), T) {
        entry: T = |(), value| value, |value, _| ((), value);
        open: |_, store, name| Self::open_as(store, name, None);
        repeated: repeated_by_order;
    }
    impl[] TxCounter as (u32, i64) {
        entry: i64 = |_, share| share, |share, _| (0, share);
        open: |_, store, name| Self::open_as(store, name, None);
        repeated: |_| None;
        arrange: |shares| *shares = vec![(0, shares.iter().fold(0, |sum, (_, share)| share.wrapping_add(sum)))];
    }
}
