//! Natarajan and Mittal's tree. `seek` and `update` have the algorithm.

mod iter;
mod node;
mod seek;
mod update;

use node::Tree;
use txmedley::TxManager;
use txmedley::nbtc::{Anchor, Link, Pile};

use crate::Item;
use crate::api::map_api;

#[doc = include_str!("README.md")]
#[derive(Clone)]
pub struct NatarajanMittalTree<K: Item, V: Item> {
    anchor: Anchor<Tree<K, V>>,
}

impl<K: Item + Ord, V: Item> NatarajanMittalTree<K, V> {
    /// An empty map of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_pile(tx, Pile::in_memory())
    }

    pub(crate) fn with_pile(tx: &TxManager, pile: Pile<K, V>) -> Self {
        // SAFETY: the operations follow only the tree's edges, and retire nodes as they cut them off.
        Self { anchor: unsafe { Anchor::new(tx, Tree { root: Link::default(), pile }) } }
    }
}

map_api!(NatarajanMittalTree, key: [Ord]);
