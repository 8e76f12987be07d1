//! The `open` constructor of each collection.

use std::any::{Any, TypeId, type_name};
use std::cell::RefCell;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use serde::de::{Deserialize, DeserializeOwned, Deserializer};
use serde::ser::{Serialize, SerializeTuple, Serializer};

use super::Store;
use super::catalog::CollectionKind;
use super::encoder::{Encoder, PairCodec, Storable};
use super::error::{Error, Result};
use super::progress::Phase;
use super::registry::IfAbsent::{self, Create};
use super::registry::{EncodeBody, Handle, Opened, Request};
use super::stored::{Item, Stored};
use crate::nbtc::Payloads;
use crate::structures::multi_map::Pair;
use crate::{HashMap, HashSet, MultiMap, Queue, SkipMap, TreeMap, TreeSet, TxCell, TxCounter};

/// An empty queue keeps its next position in 61 bits. Pushes alone never get there: a store has fewer serials.
const QUEUE_POSITIONS: u64 = 1 << 61;

/// A collection's name, and what to do if there is none.
pub(super) type Name<'a> = (&'a str, IfAbsent);

/// Opens the collection `name`. The first time, `build` makes it from what is stored. If it is empty and `first`
/// is given, that is stored, and passed to `build` too.
pub(super) fn open<C: Opened + Clone, K: Storable + Eq, V: Storable>(
    store: &Store,
    name: Name<'_>,
    kind: CollectionKind,
    first: Option<(K, V)>,
    build: impl FnOnce(Payloads<K, V>, &Stored<'_>, Option<Item<K, V>>) -> Result<C>,
) -> Result<C> {
    let build: Build<'_, K, V> =
        Box::new(|payloads, stored, first| Ok(Arc::new(build(payloads, stored, first)?)));
    let handle = open_pairs(store, name, kind, first, build)?;
    (&*handle as &dyn Any).downcast_ref().cloned().ok_or_else(|| open_as_another(name.0, type_name::<C>()))
}

type Build<'a, K, V> =
    Box<dyn FnOnce(Payloads<K, V>, &Stored<'_>, Option<Item<K, V>>) -> Result<Handle> + 'a>;

/// The part of [`open`] that all collections of the same pairs share.
#[inline(never)]
fn open_pairs<K: Storable + Eq, V: Storable>(
    store: &Store,
    (name, if_absent): Name<'_>,
    kind: CollectionKind,
    first: Option<(K, V)>,
    build: Build<'_, K, V>,
) -> Result<Handle> {
    let codec = PairCodec::<K, V>::new();
    let (info, has_first) = (codec.info(name, kind), first.is_some());
    let parts = RefCell::new(Some((codec, first, build)));
    let encode_first: EncodeBody<'_> = &|out| match &*parts.borrow() {
        Some((codec, Some((key, value)), _)) => codec.encode(key, value, out),
        _ => Ok(()),
    };
    let request =
        Request { info, types: TypeId::of::<(K, V)>(), if_absent, first: has_first.then_some(encode_first) };
    store.open_handle(&request, &mut |target, stored| {
        let (codec, first, build) = parts.take().expect("a collection is built once");
        let first = first.zip(stored.first_id).map(|((key, value), id)| Item::new(key, value, id));
        build(Payloads::durable(Box::new(Encoder { codec, target })), &stored, first)
    })
}

#[cold]
fn open_as_another(name: &str, requested: &str) -> Error {
    Error::WrongType {
        name: name.into(),
        stored: "another Rust type of the same shape, which is already open".into(),
        requested: requested.into(),
        difference: "while a store is open, a collection has one type".into(),
    }
}

macro_rules! opened {
    ($($collection:ident$(<$($parameter:ident),*>)?),*) => {$(
        impl$(<$($parameter: 'static),*>)? Opened for $collection$(<$($parameter),*>)? {
            fn is_sole(&self) -> bool {
                self.is_sole_handle()
            }
        }
    )*};
}

opened!(HashMap<K, V, S>, SkipMap<K, V>, TreeMap<K, V>, Queue<T>, TxCell<T>, TxCounter);

impl<K, V> HashMap<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
    V: Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
{
    /// The durable map called `name` in `store`, which is created empty if there is none.
    ///
    /// The first call loads it into memory; later ones give handles of the same map.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let store = txmedley::Store::open(dir.path())?;
    /// let ages: txmedley::HashMap<String, u8> = txmedley::HashMap::open(&store, "ages")?;
    /// ages.insert("ada".to_owned(), 36);
    /// store.sync()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::WrongType`] or [`Error::Unreadable`] if the name holds something else;
    /// [`Error::InsideTransaction`]; or the store has failed or is closed.
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        Self::open_with_hasher(store, name, Default::default())
    }
}

impl<K, V, S> HashMap<K, V, S>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
    V: Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// As [`open`](HashMap::open), with another hasher. Hashes are not stored, so it may differ each time the
    /// store is opened.
    ///
    /// # Errors
    ///
    /// As for `open`.
    pub fn open_with_hasher(store: &Store, name: &str, hasher: S) -> Result<Self, Error> {
        Self::open_as(CollectionKind::HashMap, store, (name, Create), hasher)
    }

    pub(super) fn open_as(kind: CollectionKind, store: &Store, name: Name<'_>, hasher: S) -> Result<Self> {
        open(store, name, kind, None, |payloads, stored, _| {
            let map = Self::with_payloads(store.manager(), stored.len(), hasher, payloads);
            stored.load(Phase::Loading, &|some| {
                some.iter().try_for_each(|payload| {
                    let Item { key, value, id } = stored.decode(payload)?;
                    if map.restore(key, value, id) { Ok(()) } else { Err(stored.clash::<K>()) }
                })
            })?;
            Ok(map)
        })
    }
}

macro_rules! open_ordered_map {
    ($($map:ident)*) => {$(
        impl<K, V> $map<K, V>
        where
            K: Ord + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
            V: Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
        {
            /// The durable map called `name` in `store`, which is created empty if there is none.
            ///
            /// # Errors
            ///
            /// As for [`HashMap::open`].
            pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
                Self::open_as(CollectionKind::$map, store, (name, Create))
            }

            pub(super) fn open_as(kind: CollectionKind, store: &Store, name: Name<'_>) -> Result<Self> {
                open(store, name, kind, None, |payloads, stored, _| {
                    let map = Self::with_payloads(store.manager(), payloads);
                    restore_in_order(stored, &|range| {
                        range.into_iter().all(|Item { key, value, id }| map.restore(key, value, id))
                    })?;
                    Ok(map)
                })
            }
        }
    )*};
}

open_ordered_map!(SkipMap TreeMap);

impl<T: Hash + Eq + Serialize + DeserializeOwned + Clone + Send + Sync + 'static> HashSet<T> {
    /// The durable set called `name` in `store`, which is created empty if there is none.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        Self::open_with_hasher(store, name, Default::default())
    }
}

impl<T, S> HashSet<T, S>
where
    T: Hash + Eq + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// As [`open`](HashSet::open), with another hasher.
    ///
    /// # Errors
    ///
    /// As for `open`.
    pub fn open_with_hasher(store: &Store, name: &str, hasher: S) -> Result<Self, Error> {
        HashMap::open_as(CollectionKind::HashSet, store, (name, Create), hasher).map(Self)
    }
}

impl<T: Ord + Serialize + DeserializeOwned + Clone + Send + Sync + 'static> TreeSet<T> {
    /// The durable set called `name` in `store`, which is created empty if there is none.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        TreeMap::open_as(CollectionKind::TreeSet, store, (name, Create)).map(Self)
    }
}

impl<K, V> MultiMap<K, V>
where
    K: Ord + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
    V: Ord + Serialize + DeserializeOwned + Clone + Send + Sync + 'static,
{
    /// The durable map called `name` in `store`, which is created empty if there is none. A key and a value together
    /// are stored as one key, and have a key's limit on size.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        TreeMap::open_as(CollectionKind::MultiMap, store, (name, Create)).map(Self)
    }
}

impl<K: Serialize, V: Serialize> Serialize for Pair<K, V> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        let mut tuple = serializer.serialize_tuple(2)?;
        tuple.serialize_element(&self.0)?;
        tuple.serialize_element(&self.1)?;
        tuple.end()
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Pair<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(|(key, value)| Self(key, value))
    }
}

/// Gives each thread a range of keys to insert in order, so that its searches stay in its cache. `restore` says whether
/// the keys of a range are distinct.
fn restore_in_order<K: Storable + Ord, V: Storable>(
    stored: &Stored<'_>,
    restore: &(dyn Fn(Vec<Item<K, V>>) -> bool + Sync),
) -> Result<()> {
    let by_key = |a: &Item<K, V>, b: &Item<K, V>| a.key.cmp(&b.key);
    let mut items = stored.to_vec()?;
    let bytes = size_of_val(&items[..]) as u64;
    let mut ranges = Vec::new();
    for left in (2..=stored.workers.threads_for(bytes)).rev() {
        let split = items.len() - items.len() / left;
        if split < items.len() {
            items.select_nth_unstable_by(split, by_key);
            ranges.push(items.split_off(split));
        }
    }
    ranges.push(items);
    let restored = stored.workers.fold(ranges.into_iter(), bytes, |(), mut range| {
        range.sort_unstable_by(by_key);
        if restore(range) { Ok(()) } else { Err(stored.clash::<K>()) }
    });
    restored.map(drop)
}

impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> Queue<T> {
    /// The durable queue called `name` in `store`, which is created empty if there is none.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str) -> Result<Self, Error> {
        Self::open_as(store, (name, Create))
    }

    pub(super) fn open_as(store: &Store, name: Name<'_>) -> Result<Self> {
        open(store, name, CollectionKind::Queue, None, |payloads, stored, _| {
            let queue = Self::with_payloads(store.manager(), payloads);
            let mut items = stored.to_vec::<u64, T>()?;
            items.sort_unstable_by_key(|item| item.key);
            if let Some(Item { key, .. }) = items.last().filter(|last| last.key >= QUEUE_POSITIONS) {
                let reason = format_args!("its position, {key}, is not below 2^61");
                return Err(stored.unreadable(type_name::<Self>(), &reason));
            }
            // A salvaged queue can have gaps. Counting back from the last keeps later pushes behind it.
            let first = items.last().map_or(0, |last| last.key.saturating_sub(items.len() as u64 - 1));
            items.into_iter().for_each(|item| queue.restore(first, item.value, item.id));
            Ok(queue)
        })
    }
}

impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> TxCell<T> {
    /// The durable cell called `name` in `store`, which is created holding `initial` if there is none.
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`]; or `initial` is needed and cannot be stored.
    pub fn open(store: &Store, name: &str, initial: T) -> Result<Self, Error> {
        Self::open_as(store, (name, Create), Some(initial))
    }

    pub(super) fn open_as(store: &Store, name: Name<'_>, initial: Option<T>) -> Result<Self> {
        open(
            store,
            name,
            CollectionKind::TxCell,
            initial.map(|initial| ((), initial)),
            |payloads, stored, first| {
                let mut items = stored.to_vec()?;
                items.extend(first);
                let [item] = <[_; 1]>::try_from(items).map_err(|items| {
                    stored.unreadable(type_name::<Self>(), &format_args!("it has {} values", items.len()))
                })?;
                let cell = Self::with_payloads(store.manager(), payloads);
                cell.restore(item.value, item.id);
                Ok(cell)
            },
        )
    }
}

impl TxCounter {
    /// The durable counter called `name` in `store`, which is created at `initial` if there is none.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let store = txmedley::Store::open(dir.path())?;
    /// let visits = txmedley::TxCounter::open(&store, "visits", 0)?;
    /// store.run(|| visits.add(1))?;
    /// store.sync()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`HashMap::open`].
    pub fn open(store: &Store, name: &str, initial: i64) -> Result<Self, Error> {
        Self::open_as(store, (name, Create), Some(initial))
    }

    pub(super) fn open_as(store: &Store, name: Name<'_>, initial: Option<i64>) -> Result<Self> {
        open(
            store,
            name,
            CollectionKind::TxCounter,
            initial.map(|initial| (0, initial)),
            |payloads, stored, first| {
                let counter = Self::with_payloads(store.manager(), payloads);
                // Any slot can carry on any share. Numbering them afresh keeps a file's keys from sizing an allocation.
                for (index, share) in (0..).zip(stored.to_vec()?.into_iter().chain(first)) {
                    counter.restore(index, share.value, share.id);
                }
                Ok(counter)
            },
        )
    }
}
