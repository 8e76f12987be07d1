//! Fraser's skip list. `search` and `update` have the algorithm.

mod node;
mod search;
mod update;

use node::List;
use txmedley::TxManager;
use txmedley::nbtc::{Anchor, Pile};

use crate::Item;
use crate::api::map_api;
use crate::chain::chain_api;

#[doc = include_str!("README.md")]
#[derive(Clone)]
pub struct FraserSkipList<K: Item, V: Item> {
    anchor: Anchor<List<K, V>>,
}

impl<K: Item + Ord, V: Item> FraserSkipList<K, V> {
    /// An empty map of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_pile(tx, Pile::in_memory())
    }

    pub(crate) fn with_pile(tx: &TxManager, pile: Pile<K, V>) -> Self {
        // SAFETY: the operations follow only the list's links, and retire a node as it leaves its last level.
        Self { anchor: unsafe { Anchor::new(tx, List::new(pile)) } }
    }
}

map_api!(FraserSkipList, key: [Ord]);
chain_api!(FraserSkipList);
