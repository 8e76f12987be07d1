//! txmedley's own ordered maps.

use std::ops::RangeInclusive;

use bench_harness::contender::{SKIP, STORED_SKIP, STORED_TREE, TREE};
use bench_harness::manager::Data;
use txmedley::{SkipMap, TreeMap};

use crate::medley::{entry, opens};
use crate::schema::Key;
use crate::session::Entry;
use crate::tables::OrderedTable;

pub const ENTRIES: &[Entry] = &[
    entry!(SKIP, SkipMap),
    entry!(TREE, TreeMap),
    entry!(STORED_SKIP, SkipMap),
    entry!(STORED_TREE, TreeMap),
];

macro_rules! index {
    ($map:ident) => {
        opens!($map);

        impl<V: Data> OrderedTable<V> for $map<Key, V> {
            fn insert(&mut self, key: Key, row: V) {
                self.set(key, row);
            }

            fn update(&mut self, key: &Key, change: &mut dyn FnMut(&mut V)) -> Option<()> {
                self.modify(key, change)
            }

            fn remove(&mut self, key: &Key) -> Option<()> {
                self.delete(key).then_some(())
            }

            fn scan(&self, keys: RangeInclusive<Key>, visit: &mut dyn FnMut(Key, &V)) {
                self.range(keys).for_each(|(key, row)| visit(key, &row));
            }

            fn first_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
                self.range(keys).next().map(|(key, _)| key)
            }

            fn last_in(&self, keys: RangeInclusive<Key>) -> Option<Key> {
                self.range(keys).next_back().map(|(key, _)| key)
            }
        }
    };
}

index!(SkipMap);
index!(TreeMap);
