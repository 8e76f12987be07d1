//! Natarajan and Mittal's external search tree, kept shallow by treap priorities.
//!
//! Each leaf is a pack of pairs, and branches only route. A removal's flag, tag and swing are one step, so a search
//! never helps. Each branch draws a random priority and sits below those with higher ones, which gives the shape
//! of a random insertion order whatever the real one was.

mod index;
mod node;
mod rotate;

use node::Tree;

use super::map;
use crate::nbtc::Anchor;

/// An ordered map on a search tree. Operations take logarithmic time for every order of insertion, alone or in a
/// transaction.
///
/// It has the methods of [`SkipMap`](crate::SkipMap), and walks backwards as fast as forwards. Its branches hold
/// clones of some keys, which can outlast the keys' removal. Clones share the map.
///
/// ```
/// use txmedley::{TreeMap, TxManager};
///
/// let tx = TxManager::new();
/// let log: TreeMap<u64, &str> = TreeMap::new(&tx);
/// for entry in ["start", "work", "stop"] {
///     tx.run(|| log.insert(log.last().map_or(0, |(serial, _)| serial + 1), entry));
/// }
/// assert!(log.iter().rev().take(2).eq([(2, "stop"), (1, "work")]));
/// ```
pub struct TreeMap<K, V> {
    anchor: Anchor<map::Pairs<Tree<K>, V>>,
}

map::ordered_map_api!(TreeMap, Tree);
