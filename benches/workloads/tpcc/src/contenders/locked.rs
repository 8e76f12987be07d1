//! The database on std's maps, under one lock.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;
use foldhash::fast::RandomState;
use parking_lot::{Mutex, RwLock};

use crate::schema::{Cents, Key, Scale};
use crate::session::Entry;
use crate::tables::{Database, Family, Indexes, OrderedTable, Sequence, Sum, Table, Tables, UnknownItem};
use bench_harness::System;
use bench_harness::contender::{MUTEX_BTREE, RWLOCK_BTREE};
use bench_harness::manager::{Data, KeyData};

pub const ENTRIES: &[Entry] = &[
    Entry { contender: MUTEX_BTREE, run: |session| session.run(Locked::mutex(session.config.scale)?) },
    Entry { contender: RWLOCK_BTREE, run: |session| session.run(Locked::rwlock(session.config.scale)?) },
];

pub const BTREES: Indexes<()> = Indexes {
    of_keys: |(), _| Ok(Box::new(BTreeMap::new())),
    of_lines: |(), _| Ok(Box::new(BTreeMap::new())),
};

pub struct Std;

impl Family for Std {
    const ROLLS_BACK: bool = false;
    type Home = ();
    type Hashed<K: KeyData, V: Data> = HashMap<K, V, RandomState>;
    type Sum = Cents;
    type Sequence = u32;

    fn hashed<K: KeyData, V: Data>((): &(), _: &str) -> Result<Self::Hashed<K, V>> {
        Ok(HashMap::default())
    }

    fn sum((): &(), _: &str) -> Result<Cents> {
        Ok(0)
    }

    fn sequence((): &(), _: &str) -> Result<u32> {
        Ok(0)
    }
}

impl Sum for Cents {
    fn add(&mut self, amount: Cents) {
        *self += amount;
    }

    fn get(&self) -> Cents {
        *self
    }
}

impl Sequence for u32 {
    fn take(&mut self) -> u32 {
        std::mem::replace(self, *self + 1)
    }

    fn taken(&self) -> u32 {
        *self
    }
}

impl<K: KeyData, V> Table<K, V> for HashMap<K, V, RandomState> {
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
        self.get(key).map(look)
    }

    fn insert(&mut self, key: K, row: V) {
        HashMap::insert(self, key, row);
    }

    fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R> {
        self.get_mut(key).map(change)
    }

    fn for_each(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter().for_each(|(key, row)| visit(key, row));
    }
}

impl<V: Data> OrderedTable<V> for BTreeMap<Key, V> {
    fn insert(&mut self, key: Key, row: V) {
        BTreeMap::insert(self, key, row);
    }

    fn update(&mut self, key: &Key, change: &mut dyn FnMut(&mut V)) -> Option<()> {
        self.get_mut(key).map(change)
    }

    fn remove(&mut self, key: &Key) -> Option<()> {
        BTreeMap::remove(self, key).map(drop)
    }

    fn scan(&self, keys: RangeInclusive<Key>, visit: &mut dyn FnMut(Key, &V)) {
        self.range(keys).for_each(|(&key, row)| visit(key, row));
    }

    fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
        self.range(keys).next().map(|(key, _)| *key)
    }

    fn last_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
        self.range(keys).next_back().map(|(key, _)| *key)
    }
}

#[derive(Clone)]
pub enum Locked {
    Mutex(Arc<Mutex<Tables<Std>>>),
    RwLock(Arc<RwLock<Tables<Std>>>),
}

impl Locked {
    pub fn mutex(scale: Scale) -> Result<Self> {
        Ok(Self::Mutex(Arc::new(Tables::open(&(), BTREES, scale)?.into())))
    }

    fn rwlock(scale: Scale) -> Result<Self> {
        Ok(Self::RwLock(Arc::new(Tables::open(&(), BTREES, scale)?.into())))
    }
}

impl System for Locked {}

impl Database for Locked {
    type Family = Std;

    fn read<T>(&self, mut body: impl FnMut(&Tables<Std>) -> T) -> T {
        match self {
            Self::Mutex(tables) => body(&tables.lock()),
            Self::RwLock(tables) => body(&tables.read()),
        }
    }

    fn write<T>(
        &mut self,
        body: impl FnMut(&mut Tables<Std>) -> Result<T, UnknownItem>,
    ) -> Result<Result<T, UnknownItem>> {
        Ok(self.alone(body))
    }

    fn alone<T>(&mut self, body: impl FnOnce(&mut Tables<Std>) -> T) -> T {
        match self {
            Self::Mutex(tables) => body(&mut tables.lock()),
            Self::RwLock(tables) => body(&mut tables.write()),
        }
    }
}
