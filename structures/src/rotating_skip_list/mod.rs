//! The rotating skip list of Dick, Fekete and Gramoli. `search`, `update` and `index` have the algorithm, and `upkeep`
//! its background thread.

mod index;
mod node;
mod search;
mod update;
mod upkeep;

use std::sync::Arc;

use node::List;
use txmedley::TxManager;
use txmedley::nbtc::{Anchor, Pile};
use upkeep::Upkeep;

use crate::Item;
use crate::api::map_api;
use crate::chain::chain_api;

#[doc = include_str!("README.md")]
#[derive(Clone)]
pub struct RotatingSkipList<K: Item, V: Item> {
    /// It is dropped first, so the last handle and not the thread frees the list.
    _upkeep: Arc<Upkeep>,
    anchor: Anchor<List<K, V>>,
}

impl<K: Item + Ord, V: Item> RotatingSkipList<K, V> {
    /// An empty map of `tx`, and its thread.
    ///
    /// # Panics
    /// If the system refuses to start a thread.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_pile(tx, Pile::in_memory())
    }

    pub(crate) fn with_pile(tx: &TxManager, pile: Pile<K, V>) -> Self {
        // SAFETY: the operations follow only the list's links, and retire a node as they unlink it, when it is in no level of
        // the index. `Spine::link` says why the levels that have been dropped lead nobody astray.
        let anchor = unsafe { Anchor::new(tx, List::new(pile)) };
        Self { _upkeep: Arc::new(Upkeep::start(anchor.clone())), anchor }
    }
}

map_api!(RotatingSkipList, key: [Ord]);
chain_api!(RotatingSkipList);
