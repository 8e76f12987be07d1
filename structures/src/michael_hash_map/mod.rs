//! Michael's hash table. `table` has the algorithm.

mod iter;
mod table;

use std::hash::Hash;

use table::Table;
use txmedley::TxManager;
use txmedley::nbtc::{Anchor, Pile};

use crate::Item;
use crate::api::map_api;

#[doc = include_str!("README.md")]
#[derive(Clone)]
pub struct MichaelHashMap<K: Item, V: Item> {
    anchor: Anchor<Table<K, V>>,
}

impl<K: Item + Hash + Eq, V: Item> MichaelHashMap<K, V> {
    /// What [`new`](Self::new) gives a map.
    pub const DEFAULT_BUCKETS: usize = 4096;

    /// An empty map of `tx`, with [`DEFAULT_BUCKETS`](Self::DEFAULT_BUCKETS).
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_buckets(tx, Self::DEFAULT_BUCKETS)
    }

    /// An empty map of `tx`. Give it about one bucket, of 16 bytes, for each key that it will hold.
    ///
    /// # Panics
    /// If `buckets` is 0, or their bytes exceed `isize::MAX`. A lack of memory ends the process, as it does for a `Vec`.
    #[must_use]
    pub fn with_buckets(tx: &TxManager, buckets: usize) -> Self {
        Self::with_pile(tx, buckets, Pile::in_memory())
    }

    pub(crate) fn with_pile(tx: &TxManager, buckets: usize, pile: Pile<K, V>) -> Self {
        // SAFETY: the operations follow only the table's links, and retire a node as they unlink it.
        Self { anchor: unsafe { Anchor::new(tx, Table::new(buckets, pile)) } }
    }
}

map_api!(MichaelHashMap, key: [Hash + Eq]);
