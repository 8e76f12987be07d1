//! The paper's four maps, as published and on the public kit.

use anyhow::Result;
use bench_harness::collection;
use bench_harness::contender::{Contender, FRASER, ROTATING, STORED_FRASER, STORED_ROTATING};
use bench_harness::manager::Manager;
use txmedley_structures::{FraserSkipList, MichaelHashMap, NatarajanMittalTree, RotatingSkipList};

use crate::map::medley::{Medley, TxMap};
use crate::map::{Entry, entry};

pub const MICHAEL: Contender = Contender::txmedley("michael");
pub const NATARAJAN: Contender = Contender::txmedley("natarajan");
pub const STORED_MICHAEL: Contender = MICHAEL.stored("stored-michael");
pub const STORED_NATARAJAN: Contender = NATARAJAN.stored("stored-natarajan");

pub const ENTRIES: &[Entry] = &[
    entry!(numbers MICHAEL, |room| Medley::<MichaelHashMap<_, _>>::open(room)?),
    entry!(numbers FRASER, |room| Medley::<FraserSkipList<_, _>>::open(room)?),
    entry!(numbers ROTATING, |room| Medley::<RotatingSkipList<_, _>>::open(room)?),
    entry!(numbers NATARAJAN, |room| Medley::<NatarajanMittalTree<_, _>>::open(room)?),
    entry!(numbers STORED_MICHAEL, |room| Medley::<MichaelHashMap<_, _>>::open(room)?),
    entry!(numbers STORED_FRASER, |room| Medley::<FraserSkipList<_, _>>::open(room)?),
    entry!(numbers STORED_ROTATING, |room| Medley::<RotatingSkipList<_, _>>::open(room)?),
    entry!(numbers STORED_NATARAJAN, |room| Medley::<NatarajanMittalTree<_, _>>::open(room)?),
];

/// As in the paper, Michael's table has a bucket for each key of the key space, which is twice what it holds.
pub fn buckets(expected_pairs: u64) -> usize {
    2 * expected_pairs.max(1) as usize
}

macro_rules! tx_map {
    ($map:ident $(, $open_for:item)?) => {
        impl TxMap<u64, u64> for $map<u64, u64> {
            fn open(manager: &Manager, name: &str) -> Result<Self> {
                Ok(collection!(Self, manager, name)?)
            }

            $($open_for)?

            #[inline]
            fn read<R>(&self, key: &u64, look: impl FnOnce(&u64) -> R) -> Option<R> {
                self.get(key).as_ref().map(look)
            }

            fn set(&self, key: u64, value: u64) {
                self.insert(key, value);
            }

            #[inline]
            fn insert_if_absent(&self, key: u64, value: u64) -> bool {
                $map::insert_if_absent(self, key, value)
            }

            #[inline]
            fn delete(&self, key: &u64) -> bool {
                self.remove(key).is_some()
            }

            fn iter(&self) -> impl Iterator<Item = (u64, u64)> {
                $map::iter(self)
            }
        }
    };
}

tx_map!(
    MichaelHashMap,
    fn open_for(manager: &Manager, name: &str, expected: u64) -> Result<Self> {
        Ok(match manager {
            Manager::Memory(tx) => Self::with_buckets(tx, buckets(expected)),
            Manager::Disk(store) => Self::open_with_buckets(store, name, buckets(expected))?,
        })
    }
);
tx_map!(FraserSkipList);
tx_map!(RotatingSkipList);
tx_map!(NatarajanMittalTree);
