//! The database, over any family of maps.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;

use crate::schema::*;
use bench_harness::System;
use bench_harness::manager::{Data, KeyData};

pub trait Table<K, V> {
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R>;
    fn insert(&mut self, key: K, row: V);
    /// Changes a row, in place if the table can.
    fn update<R>(&mut self, key: &K, change: impl FnMut(&mut V) -> R) -> Option<R>;
    fn for_each(&self, visit: &mut dyn FnMut(&K, &V));
}

/// A table that transactions scan. Every contender's is called through a pointer, so that one more ordered map
/// needs no more copies of the transactions.
pub trait OrderedTable<V>: CloneTable<V> + Send + Sync {
    fn insert(&mut self, key: Key, row: V);
    /// Changes a row, in place if the table can. `None` if there is no such row, as for `remove`.
    fn update(&mut self, key: &Key, change: &mut dyn FnMut(&mut V)) -> Option<()>;
    fn remove(&mut self, key: &Key) -> Option<()>;
    /// Visits the rows of `keys` in ascending order.
    fn scan(&self, keys: RangeInclusive<Key>, visit: &mut dyn FnMut(Key, &V));
    fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key>;

    /// A table that can scan backwards overrides this.
    fn last_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
        let mut last = None;
        self.scan(keys, &mut |key, _| last = Some(key));
        last
    }
}

pub type Ordered<V> = Box<dyn OrderedTable<V>>;

/// `Clone`, behind a pointer.
pub trait CloneTable<V> {
    fn clone_table(&self) -> Ordered<V>;
}

impl<V, T: OrderedTable<V> + Clone + 'static> CloneTable<V> for T {
    fn clone_table(&self) -> Ordered<V> {
        Box::new(self.clone())
    }
}

impl<V> Clone for Ordered<V> {
    fn clone(&self) -> Self {
        (**self).clone_table()
    }
}

/// How to open an ordered table of each type of row, from a family's `Home`.
pub struct Indexes<Home> {
    pub of_keys: fn(&Home, &str) -> Result<Ordered<()>>,
    pub of_lines: fn(&Home, &str) -> Result<Ordered<OrderLine>>,
}

/// A total that transactions add to without reading it.
pub trait Sum {
    fn add(&mut self, amount: Cents);
    fn get(&self) -> Cents;
}

/// Gives out the numbers from 0.
pub trait Sequence {
    fn take(&mut self) -> u32;
    fn taken(&self) -> u32;
}

/// What the hashed tables and the counters are made of.
pub trait Family: Sized + 'static {
    /// Whether a transaction that fails is undone. If not, it must fail before its first write.
    const ROLLS_BACK: bool;
    /// What tables are opened from.
    type Home;
    type Hashed<K: KeyData, V: Data>: Table<K, V>;
    type Sum: Sum;
    type Sequence: Sequence;

    fn hashed<K: KeyData, V: Data>(home: &Self::Home, name: &str) -> Result<Self::Hashed<K, V>>;
    fn sum(home: &Self::Home, name: &str) -> Result<Self::Sum>;
    fn sequence(home: &Self::Home, name: &str) -> Result<Self::Sequence>;
}

/// The nine tables and two secondary indexes. Those that a transaction scans are ordered.
///
/// What transactions add to a warehouse or a district is kept apart from its row, which they then only read.
#[derive(Clone)]
pub struct Tables<F: Family> {
    pub warehouse: F::Hashed<Key, Warehouse>,
    pub district: F::Hashed<Key, District>,
    pub customer: F::Hashed<Key, Customer>,
    pub history: F::Hashed<Key, History>,
    pub order: F::Hashed<Key, Order>,
    pub item: F::Hashed<Key, Item>,
    pub stock: F::Hashed<Key, Stock>,
    pub new_order: Ordered<()>,
    pub order_line: Ordered<OrderLine>,
    /// The customers of a district who have a last name, in order of first name.
    pub customer_by_name: F::Hashed<(Key, LastName), Arc<[u16]>>,
    pub order_by_customer: Ordered<()>,
    /// By [`Key::warehouse_index`].
    pub warehouse_paid: Vec<F::Sum>,
    /// By [`Key::district_index`], as is the next.
    pub district_paid: Vec<F::Sum>,
    pub district_orders: Vec<F::Sequence>,
}

impl<F: Family> Tables<F> {
    pub fn open(home: &F::Home, indexes: Indexes<F::Home>, scale: Scale) -> Result<Self> {
        let warehouses = || (1..=scale.warehouses).map(|w| format!("tpcc.warehouse.{w}"));
        let districts =
            || warehouses().flat_map(|w| (1..=DISTRICTS).map(move |d| format!("{w}.district.{d}")));
        let paid = |owner| F::sum(home, &format!("{owner}.paid"));
        let orders = |owner| F::sequence(home, &format!("{owner}.orders"));
        Ok(Self {
            warehouse: F::hashed(home, "tpcc.warehouse")?,
            district: F::hashed(home, "tpcc.district")?,
            customer: F::hashed(home, "tpcc.customer")?,
            history: F::hashed(home, "tpcc.history")?,
            order: F::hashed(home, "tpcc.order")?,
            item: F::hashed(home, "tpcc.item")?,
            stock: F::hashed(home, "tpcc.stock")?,
            new_order: (indexes.of_keys)(home, "tpcc.new_order")?,
            order_line: (indexes.of_lines)(home, "tpcc.order_line")?,
            customer_by_name: F::hashed(home, "tpcc.customer_by_name")?,
            order_by_customer: (indexes.of_keys)(home, "tpcc.order_by_customer")?,
            warehouse_paid: warehouses().map(paid).collect::<Result<_>>()?,
            district_paid: districts().map(paid).collect::<Result<_>>()?,
            district_orders: districts().map(orders).collect::<Result<_>>()?,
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
