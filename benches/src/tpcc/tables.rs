//! The database, over any family of maps.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;

use super::schema::{Customer, District, History, Item, Key, LastName, Order, OrderLine, Stock, Warehouse};
use crate::harness::System;
use crate::library::{Data, KeyData};

pub trait Table<K, V> {
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R>;
    fn insert(&mut self, key: K, row: V);
    /// Changes a row, in place if the table can.
    fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R>;
    fn remove(&mut self, key: &K);
    fn for_each(&self, visit: &mut dyn FnMut(&K, &V));
}

pub trait OrderedTable<V>: Table<Key, V> {
    fn scan(&self, keys: RangeInclusive<Key>, visit: impl FnMut(&V));
    fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key>;
    fn last_in(&self, keys: RangeInclusive<Key>) -> Option<Key>;
}

/// The maps that tables are made of.
pub trait Family: Sized + 'static {
    /// Whether a transaction that fails is undone. If not, it must fail before its first write.
    const ROLLS_BACK: bool;
    /// What tables are opened from.
    type Home;
    type Hashed<K: KeyData, V: Data>: Table<K, V>;
    type Ordered<V: Data>: OrderedTable<V>;

    fn hashed<K: KeyData, V: Data>(home: &Self::Home, name: &str) -> Result<Self::Hashed<K, V>>;
    fn ordered<V: Data>(home: &Self::Home, name: &str) -> Result<Self::Ordered<V>>;
}

/// The nine tables and two secondary indexes. Those that a transaction scans are ordered.
pub struct Tables<F: Family> {
    pub warehouse: F::Hashed<Key, Warehouse>,
    pub district: F::Hashed<Key, District>,
    pub customer: F::Hashed<Key, Customer>,
    pub history: F::Hashed<Key, History>,
    pub order: F::Hashed<Key, Order>,
    pub item: F::Hashed<Key, Item>,
    pub stock: F::Hashed<Key, Stock>,
    pub new_order: F::Ordered<()>,
    pub order_line: F::Ordered<OrderLine>,
    /// The customers of a district who have a last name, in order of first name.
    pub customer_by_name: F::Hashed<(Key, LastName), Arc<[u16]>>,
    pub order_by_customer: F::Ordered<()>,
}

impl<F: Family> Tables<F> {
    pub fn open(home: &F::Home) -> Result<Self> {
        Ok(Self {
            warehouse: F::hashed(home, "tpcc.warehouse")?,
            district: F::hashed(home, "tpcc.district")?,
            customer: F::hashed(home, "tpcc.customer")?,
            history: F::hashed(home, "tpcc.history")?,
            order: F::hashed(home, "tpcc.order")?,
            item: F::hashed(home, "tpcc.item")?,
            stock: F::hashed(home, "tpcc.stock")?,
            new_order: F::ordered(home, "tpcc.new_order")?,
            order_line: F::ordered(home, "tpcc.order_line")?,
            customer_by_name: F::hashed(home, "tpcc.customer_by_name")?,
            order_by_customer: F::ordered(home, "tpcc.order_by_customer")?,
        })
    }
}

/// The reason that a newOrder is rolled back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnknownItem;

/// One thread's handle to the database. Its clones share the data.
pub trait Database: System + Clone + Send + Sync + 'static {
    type Family: Family;

    /// Runs a transaction that only reads.
    fn read<T>(&self, body: impl FnMut(&Tables<Self::Family>) -> T) -> T;

    /// Runs a transaction. The outer error is the disk's.
    fn write<T>(
        &mut self,
        body: impl FnMut(&mut Tables<Self::Family>) -> Result<T, UnknownItem>,
    ) -> Result<Result<T, UnknownItem>>;

    /// Uses the tables with no transaction around them, to load or check them.
    fn alone<T>(&mut self, body: impl FnOnce(&mut Tables<Self::Family>) -> T) -> T;
}
