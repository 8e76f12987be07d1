//! The database on std's maps, under one lock.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;
use foldhash::fast::RandomState;
use parking_lot::{Mutex, RwLock};

use super::schema::{Cents, Key};
use super::tables::{Database, Family, OrderedTable, Sequence, Sum, Table, Tables, UnknownItem};
use crate::harness::System;
use crate::library::{Data, KeyData};

pub struct Std;

impl Family for Std {
    const ROLLS_BACK: bool = false;
    type Home = ();
    type Hashed<K: KeyData, V: Data> = HashMap<K, V, RandomState>;
    type Ordered<V: Data> = BTreeMap<Key, V>;
    type Sum = Cents;
    type Sequence = u32;

    fn hashed<K: KeyData, V: Data>((): &(), _: &str) -> Result<Self::Hashed<K, V>> {
        Ok(HashMap::default())
    }

    fn ordered<V: Data>((): &(), _: &str) -> Result<Self::Ordered<V>> {
        Ok(BTreeMap::new())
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

macro_rules! table {
    ($map:ty) => {
        impl<K: KeyData, V> Table<K, V> for $map {
            fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R> {
                self.get(key).map(look)
            }

            fn insert(&mut self, key: K, row: V) {
                <$map>::insert(self, key, row);
            }

            fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R> {
                self.get_mut(key).map(change)
            }

            fn remove(&mut self, key: &K) {
                <$map>::remove(self, key);
            }

            fn for_each(&self, visit: &mut dyn FnMut(&K, &V)) {
                self.iter().for_each(|(key, row)| visit(key, row));
            }
        }
    };
}

table!(HashMap<K, V, RandomState>);
table!(BTreeMap<K, V>);

impl<V> OrderedTable<V> for BTreeMap<Key, V> {
    fn scan(&self, keys: RangeInclusive<Key>, mut visit: impl FnMut(&V)) {
        self.range(keys).for_each(|(_, row)| visit(row));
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
