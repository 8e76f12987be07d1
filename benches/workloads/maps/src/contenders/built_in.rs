//! txmedley's own three maps.

use anyhow::Result;
use bench_harness::collection;
use bench_harness::contender::{HASH, SKIP, STORED_HASH, STORED_SKIP, STORED_TREE, TREE};
use bench_harness::manager::{Data, KeyData, Manager};
use txmedley::{HashMap, SkipMap, TreeMap};

use crate::map::medley::{Medley, TxMap};
use crate::map::{Entry, entry};

pub const ENTRIES: &[Entry] = &[
    entry!(HASH, |room| Medley::<HashMap<_, _>>::open(room)?),
    entry!(SKIP, |room| Medley::<SkipMap<_, _>>::open(room)?),
    entry!(TREE, |room| Medley::<TreeMap<_, _>>::open(room)?),
    entry!(STORED_HASH, |room| Medley::<HashMap<_, _>>::open(room)?),
    entry!(STORED_SKIP, |room| Medley::<SkipMap<_, _>>::open(room)?),
    entry!(STORED_TREE, |room| Medley::<TreeMap<_, _>>::open(room)?),
];

macro_rules! tx_map {
    ($map:ident $(, $range:item)?) => {
        impl<K: KeyData, V: Data> TxMap<K, V> for $map<K, V> {
            fn open(manager: &Manager, name: &str) -> Result<Self> {
                Ok(collection!(Self, manager, name)?)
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
            fn delete(&self, key: &K) -> bool {
                $map::delete(self, key)
            }

            fn iter(&self) -> impl Iterator<Item = (K, V)> {
                $map::iter(self)
            }

            $($range)?
        }
    };
}

tx_map!(HashMap);
tx_map!(
    SkipMap,
    fn range_from(&self, from: K) -> impl Iterator<Item = (K, V)> {
        self.range(from..)
    }
);
tx_map!(
    TreeMap,
    fn range_from(&self, from: K) -> impl Iterator<Item = (K, V)> {
        self.range(from..)
    }
);
