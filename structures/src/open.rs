//! The `open` constructor of each structure: its pairs come from the store, and its links are made afresh.

use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::store::Error;
use txmedley::{HashMap, Queue, SkipMap, Store, TreeMap};

use crate::api::{IfPresent, Pair};
use crate::{FraserSkipList, Item, MichaelHashMap, MichaelScottQueue, NatarajanMittalTree, RotatingSkipList};

/// The built-in queue's limit. Pushes alone never get there.
const QUEUE_POSITIONS: u64 = 1 << 61;

type Pairs<K, V> = Vec<Pair<K, V>>;

fn fill<K, V>(pairs: Pairs<K, V>, put: impl Fn(Pair<K, V>) -> Option<V>) -> Result<(), &'static str> {
    let distinct = pairs.into_iter().all(|pair| put(pair).is_none());
    if distinct { Ok(()) } else { Err("two stored keys are equal") }
}

fn sorted<K: Ord, V>(mut pairs: Pairs<K, V>) -> Pairs<K, V> {
    pairs.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    pairs
}

/// The order that makes a balanced tree: every 2^n-th key, from the greatest n down.
fn halving<K: Ord, V>(pairs: Pairs<K, V>) -> Pairs<K, V> {
    let mut left: Vec<_> = sorted(pairs).into_iter().map(Some).collect();
    let mut pairs = Vec::with_capacity(left.len());
    for n in (0..usize::BITS).rev() {
        pairs.extend(left.iter_mut().step_by(1 << n).filter_map(Option::take));
    }
    pairs
}

impl<K, V> MichaelHashMap<K, V>
where
    K: Item + Hash + Eq + Serialize + DeserializeOwned,
    V: Item + Serialize + DeserializeOwned,
{
    /// The durable map called `name` in `store`, which is created empty if there is none. It is stored as a [`HashMap`] is.
    ///
    /// It has a bucket for each stored pair, and at least [`DEFAULT_BUCKETS`](Self::DEFAULT_BUCKETS).
    ///
    /// # Errors
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        Self::open_with_buckets(store, name, Self::DEFAULT_BUCKETS)
    }

    /// As [`open`](Self::open), with at least this many buckets if the map is not open yet.
    ///
    /// # Errors
    /// As for `open`.
    ///
    /// # Panics
    /// As [`Self::with_buckets`].
    pub fn open_with_buckets(store: &Store, name: &str, buckets: usize) -> Result<Self, Error> {
        store.open_structure::<HashMap<K, V>, _>(name, |pile, pairs| {
            let map = Self::with_pile(store.manager(), buckets.max(pairs.len()).max(1), pile);
            fill(pairs, |pair| map.put(pair, IfPresent::Keep)).map(|()| map)
        })
    }
}

macro_rules! open_ordered {
    ($($map:ident as $stored:ident, in $order:ident order;)*) => {$(
        impl<K, V> $map<K, V>
        where
            K: Item + Ord + Serialize + DeserializeOwned,
            V: Item + Serialize + DeserializeOwned,
        {
            /// The durable map called `name` in `store`, which is created empty if there is none.
            #[doc = concat!("It is stored as a [`", stringify!($stored), "`] is.")]
            ///
            /// # Errors
            /// As for [`HashMap::open`].
            pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
                store.open_structure::<$stored<K, V>, _>(name, |pile, pairs| {
                    let map = Self::with_pile(store.manager(), pile);
                    fill($order(pairs), |pair| map.put(pair, IfPresent::Keep)).map(|()| map)
                })
            }
        }
    )*};
}

open_ordered! {
    FraserSkipList as SkipMap, in sorted order;
    RotatingSkipList as SkipMap, in sorted order;
    NatarajanMittalTree as TreeMap, in halving order;
}

impl<T: Item + Serialize + DeserializeOwned> MichaelScottQueue<T> {
    /// The durable queue called `name` in `store`, which is created empty if there is none. It is stored as a [`Queue`] is.
    ///
    /// # Errors
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        store.open_structure::<Queue<T>, _>(name, |pile, items| {
            let items = sorted(items);
            let end = items.last().map_or(0, |(position, ..)| position.saturating_add(1));
            if end > QUEUE_POSITIONS {
                return Err("a position is not below 2^61");
            }
            // A salvaged queue can have gaps. Counting back from the end keeps later pushes behind its last item.
            let queue = Self::with_pile(store.manager(), end.saturating_sub(items.len() as u64), pile);
            items.into_iter().for_each(|(_, item, payload)| queue.put(item, payload));
            Ok(queue)
        })
    }
}
