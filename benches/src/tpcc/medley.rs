//! The database on txmedley.

use std::marker::PhantomData;
use std::ops::{Bound::Included, RangeInclusive};

use anyhow::Result;
use txmedley::{HashMap, SkipMap, TreeMap, TxCell, TxCounter};

use super::schema::{Cents, Key, Scale};
use super::tables::{Database, Family, OrderedTable, Sequence, Sum, Table, Tables, UnknownItem};
use crate::harness::System;
use crate::library::{Data, KeyData, Manager, TxMap};

/// A choice of ordered map.
pub trait Index: Clone + Send + Sync + 'static {
    type Map<V: Data>: TxMap<Key, V>;
}

#[derive(Clone)]
pub struct Skip;

#[derive(Clone)]
pub struct Tree;

impl Index for Skip {
    type Map<V: Data> = SkipMap<Key, V>;
}

impl Index for Tree {
    type Map<V: Data> = TreeMap<Key, V>;
}

#[derive(Clone)]
pub struct Medley<I>(PhantomData<I>);

impl<I: Index> Family for Medley<I> {
    const ROLLS_BACK: bool = true;
    type Home = Manager;
    type Hashed<K: KeyData, V: Data> = Shared<HashMap<K, V>>;
    type Ordered<V: Data> = Shared<I::Map<V>>;
    type Sum = TxCounter;
    type Sequence = TxCell<u32>;

    fn hashed<K: KeyData, V: Data>(manager: &Manager, name: &str) -> Result<Self::Hashed<K, V>> {
        TxMap::open(manager, name).map(Shared)
    }

    fn ordered<V: Data>(manager: &Manager, name: &str) -> Result<Self::Ordered<V>> {
        TxMap::open(manager, name).map(Shared)
    }

    fn sum(manager: &Manager, name: &str) -> Result<TxCounter> {
        match manager {
            Manager::Memory(manager) => Ok(TxCounter::new(manager, 0)),
            Manager::Disk(store) => Ok(TxCounter::open(store, name, 0)?),
        }
    }

    fn sequence(manager: &Manager, name: &str) -> Result<TxCell<u32>> {
        match manager {
            Manager::Memory(manager) => Ok(TxCell::new(manager, 0)),
            Manager::Disk(store) => Ok(TxCell::open(store, name, 0)?),
        }
    }
}

impl Sum for TxCounter {
    fn add(&mut self, amount: Cents) {
        TxCounter::add(self, amount);
    }

    fn get(&self) -> Cents {
        TxCounter::get(self)
    }
}

impl Sequence for TxCell<u32> {
    fn take(&mut self) -> u32 {
        self.update(|taken| taken + 1) - 1
    }

    fn taken(&self) -> u32 {
        self.get()
    }
}

#[derive(Clone)]
pub struct Shared<M>(M);

impl<K, V: Clone, M: TxMap<K, V>> Table<K, V> for Shared<M> {
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
        self.0.read(key, look)
    }

    fn insert(&mut self, key: K, row: V) {
        self.0.set(key, row);
    }

    fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R> {
        self.0.modify(key, change)
    }

    fn remove(&mut self, key: &K) {
        self.0.delete(key);
    }

    fn for_each(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.0.iter().for_each(|(key, row)| visit(&key, &row));
    }
}

impl<V: Clone, M: TxMap<Key, V>> OrderedTable<V> for Shared<M> {
    fn scan(&self, keys: RangeInclusive<Key>, mut visit: impl FnMut(&V)) {
        self.0.range(Included(*keys.start()), Included(*keys.end())).for_each(|(_, row)| visit(&row));
    }

    fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
        self.0.range(Included(*keys.start()), Included(*keys.end())).next().map(|(key, _)| key)
    }

    fn last_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
        self.0.range(Included(*keys.start()), Included(*keys.end())).next_back().map(|(key, _)| key)
    }
}

#[derive(Clone)]
pub struct Handle<I: Index> {
    tables: Tables<Medley<I>>,
    manager: Manager,
}

impl<I: Index> Handle<I> {
    pub fn open(manager: Manager, scale: Scale) -> Result<Self> {
        Ok(Self { tables: Tables::open(&manager, scale)?, manager })
    }
}

impl<I: Index> System for Handle<I> {
    fn reruns(&self) -> Option<u64> {
        Some(self.manager.reruns())
    }

    fn settle(&self) -> Result<()> {
        self.manager.sync()
    }
}

impl<I: Index> Database for Handle<I> {
    type Family = Medley<I>;

    fn read<T>(&self, mut body: impl FnMut(&Tables<Medley<I>>) -> T) -> T {
        txmedley::TxManager::run(&self.manager, || body(&self.tables))
    }

    fn write<T>(
        &mut self,
        mut body: impl FnMut(&mut Tables<Medley<I>>) -> Result<T, UnknownItem>,
    ) -> Result<Result<T, UnknownItem>> {
        self.manager.try_run(|| body(&mut self.tables))
    }

    fn alone<T>(&mut self, body: impl FnOnce(&mut Tables<Medley<I>>) -> T) -> T {
        body(&mut self.tables)
    }
}
