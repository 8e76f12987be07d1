//! txmedley as the workloads see it: one trait over its three maps, and one manager in memory or on disk.

use std::hash::Hash;
use std::ops::{Bound, Deref};
use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::{HashMap, SkipMap, TreeMap, TxManager};

/// What every contender can hold as a value.
pub trait Data: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}
impl<T: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Data for T {}

/// What every contender can hold as a key.
pub trait KeyData: Data + Ord + Hash + std::fmt::Debug {}
impl<T: Data + Ord + Hash + std::fmt::Debug> KeyData for T {}

/// Where collections live.
#[derive(Clone)]
pub enum Manager {
    Memory(TxManager),
}

impl Manager {
    pub fn open(directory: Option<&Path>) -> Result<Self> {
        anyhow::ensure!(directory.is_none(), "txmedley keeps its collections in memory only");
        Ok(Self::Memory(TxManager::new()))
    }

    #[inline]
    pub fn run<T>(&self, body: impl FnMut() -> T) -> Result<T> {
        Ok(TxManager::run(self, body))
    }

    #[inline]
    pub fn try_run<T, E>(&self, body: impl FnMut() -> Result<T, E>) -> Result<Result<T, E>> {
        Ok(TxManager::try_run(self, body))
    }

    pub fn sync(&self) -> Result<()> {
        Ok(())
    }

    /// Attempts that have been run again so far.
    pub fn reruns(&self) -> u64 {
        self.stats().reruns.total()
    }
}

impl Deref for Manager {
    type Target = TxManager;

    fn deref(&self) -> &TxManager {
        let Self::Memory(manager) = self;
        manager
    }
}

/// The methods of the three maps, under their own names.
pub trait TxMap<K, V>: Clone + Send + Sync + 'static {
    fn open(manager: &Manager, name: &str) -> Result<Self>;
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R>;
    fn insert(&self, key: K, value: V);
    fn insert_if_absent(&self, key: K, value: V) -> bool;
    fn update(&self, key: &K, change: impl FnMut(&V) -> V) -> bool;
    fn remove(&self, key: &K) -> bool;
    fn iter(&self) -> impl Iterator<Item = (K, V)>;

    /// Panics for the hash map, which no workload with ranges is given.
    fn range(&self, from: Bound<K>, to: Bound<K>) -> impl DoubleEndedIterator<Item = (K, V)>;
}

macro_rules! tx_map {
    ($map:ident, $range:expr) => {
        impl<K: KeyData, V: Data> TxMap<K, V> for $map<K, V> {
            fn open(manager: &Manager, _: &str) -> Result<Self> {
                match manager {
                    Manager::Memory(manager) => Ok($map::new(manager)),
                }
            }

            #[inline]
            fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
                $map::read(self, key, look)
            }

            #[inline]
            fn insert(&self, key: K, value: V) {
                $map::insert(self, key, value);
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
            fn remove(&self, key: &K) -> bool {
                $map::remove(self, key).is_some()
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
