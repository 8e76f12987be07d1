//! txmedley as the workloads see it: one trait over its three maps, and one manager in memory or on disk.

use std::hash::Hash;
use std::ops::{Bound, Deref};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::{HashMap, SkipMap, Store, TreeMap, TxManager};

/// What every contender can hold as a value.
pub trait Data: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}
impl<T: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Data for T {}

/// What every contender can hold as a key.
pub trait KeyData: Data + Ord + Hash + std::fmt::Debug {}
impl<T: Data + Ord + Hash + std::fmt::Debug> KeyData for T {}

pub fn open_store(directory: &Path) -> Result<Store> {
    Store::open(directory).with_context(|| format!("cannot open a store in {}", directory.display()))
}

/// Where collections live.
#[derive(Clone)]
pub enum Manager {
    Memory(TxManager),
    Disk(Store),
}

impl Manager {
    /// A store in `directory`, or memory if there is none.
    pub fn open(directory: Option<&Path>) -> Result<Self> {
        directory.map_or_else(|| Ok(Self::Memory(TxManager::new())), |path| open_store(path).map(Self::Disk))
    }

    /// Runs a transaction. The error is the disk's.
    #[inline]
    pub fn run<T>(&self, body: impl FnMut() -> T) -> Result<T> {
        match self {
            Self::Memory(manager) => Ok(manager.run(body)),
            Self::Disk(store) => Ok(store.run(body)?),
        }
    }

    /// Runs a transaction that `Err` rolls back. The outer error is the disk's.
    #[inline]
    pub fn try_run<T, E>(&self, mut body: impl FnMut() -> Result<T, E>) -> Result<Result<T, E>> {
        enum Failure<E> {
            Body(E),
            Disk(txmedley::store::Error),
        }
        impl<E> From<txmedley::store::Error> for Failure<E> {
            fn from(error: txmedley::store::Error) -> Self {
                Self::Disk(error)
            }
        }
        match self {
            Self::Memory(manager) => Ok(manager.try_run(body)),
            Self::Disk(store) => match store.try_run(|| body().map_err(Failure::Body)) {
                Ok(value) => Ok(Ok(value)),
                Err(Failure::Body(error)) => Ok(Err(error)),
                Err(Failure::Disk(error)) => Err(error.into()),
            },
        }
    }

    /// Waits until every commit so far is on disk, if there is one.
    pub fn sync(&self) -> Result<()> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Disk(store) => Ok(store.sync()?),
        }
    }

    /// Attempts that have been run again so far.
    pub fn reruns(&self) -> u64 {
        self.stats().reruns.total()
    }
}

impl Deref for Manager {
    type Target = TxManager;

    fn deref(&self) -> &TxManager {
        match self {
            Self::Memory(manager) => manager,
            Self::Disk(store) => store.manager(),
        }
    }
}

/// The methods of the three maps, under their own names.
pub trait TxMap<K, V>: Clone + Send + Sync + 'static {
    fn open(manager: &Manager, name: &str) -> Result<Self>;
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R>;
    fn set(&self, key: K, value: V);
    fn insert_if_absent(&self, key: K, value: V) -> bool;
    fn update(&self, key: &K, change: impl FnMut(&V) -> V) -> bool;
    fn modify<R>(&self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R>;
    fn delete(&self, key: &K) -> bool;
    fn iter(&self) -> impl Iterator<Item = (K, V)>;

    /// Panics for the hash map, which no workload with ranges is given.
    fn range(&self, from: Bound<K>, to: Bound<K>) -> impl DoubleEndedIterator<Item = (K, V)>;
}

macro_rules! tx_map {
    ($map:ident, $range:expr) => {
        impl<K: KeyData, V: Data> TxMap<K, V> for $map<K, V> {
            fn open(manager: &Manager, name: &str) -> Result<Self> {
                match manager {
                    Manager::Memory(manager) => Ok($map::new(manager)),
                    Manager::Disk(store) => Ok($map::open(store, name)?),
                }
            }

            #[inline]
            fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
                $map::read(self, key, look)
            }

            #[inline]
            fn set(&self, key: K, value: V) {
                $map::set(self, key, value);
            }

            #[inline]
            fn insert_if_absent(&self, key: K, value: V) -> bool {
                $map::insert_if_absent(self, key, value)
            }

            #[inline]
            fn update(&self, key: &K, change: impl FnMut(&V) -> V) -> bool {
                $map::update(self, key, change).is_some()
            }

            #[inline]
            fn modify<R>(&self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R> {
                $map::modify(self, key, change)
            }

            #[inline]
            fn delete(&self, key: &K) -> bool {
                $map::delete(self, key)
            }

            fn iter(&self) -> impl Iterator<Item = (K, V)> {
                $map::iter(self)
            }

            fn range(&self, from: Bound<K>, to: Bound<K>) -> impl DoubleEndedIterator<Item = (K, V)> {
                $range(self, (from, to))
            }
        }
    };
}

tx_map!(HashMap, |_, _| -> std::iter::Empty<(K, V)> { unreachable!("a hash map has no ranges") });
tx_map!(SkipMap, SkipMap::range);
tx_map!(TreeMap, TreeMap::range);
