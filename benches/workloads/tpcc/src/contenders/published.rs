//! The paper's two skip lists, as published and on the public kit.

use std::ops::RangeInclusive;

use bench_harness::contender::{FRASER, ROTATING, STORED_FRASER, STORED_ROTATING};
use bench_harness::manager::Data;
use txmedley_structures::{FraserSkipList, RotatingSkipList};

use crate::medley::{entry, opens};
use crate::schema::Key;
use crate::session::Entry;
use crate::tables::OrderedTable;

pub const ENTRIES: &[Entry] = &[
    entry!(FRASER, FraserSkipList),
    entry!(ROTATING, RotatingSkipList),
    entry!(STORED_FRASER, FraserSkipList),
    entry!(STORED_ROTATING, RotatingSkipList),
];

macro_rules! index {
    ($map:ident) => {
        opens!($map);

        impl<V: Data> OrderedTable<V> for $map<Key, V> {
            fn insert(&mut self, key: Key, row: V) {
                $map::insert(self, key, row);
            }

            fn update(&mut self, key: &Key, change: &mut dyn FnMut(&mut V)) -> Option<()> {
                let mut row = self.get(key)?;
                change(&mut row);
                $map::insert(self, *key, row).map(drop)
            }

            fn remove(&mut self, key: &Key) -> Option<()> {
                $map::remove(self, key).map(drop)
            }

            fn scan(&self, keys: RangeInclusive<Key>, visit: &mut dyn FnMut(Key, &V)) {
                self.range(keys).for_each(|(key, row)| visit(key, &row));
            }

            fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
                self.range(keys).next().map(|(key, _)| key)
            }
        }
    };
}

index!(FraserSkipList);
index!(RotatingSkipList);
