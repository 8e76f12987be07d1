//! A walk over the buckets.

use std::hash::Hash;
use std::iter::FusedIterator;

use txmedley::nbtc::Ptr;

use super::MichaelHashMap;
use super::table::Node;
use crate::Item;
use crate::api::{Place, scan};
use crate::chain::MARK;

impl<K: Item + Hash + Eq, V: Item> MichaelHashMap<K, V> {
    /// Clones of the pairs, in no order. It visits every bucket.
    ///
    /// Outside a transaction it shows the map as it was when this was called. Inside one it also shows the transaction's
    /// writes, though a key that is inserted while it runs may be left out.
    pub fn iter(&self) -> impl FusedIterator<Item = (K, V)> {
        // The table is in order of hash. `shown` has the nodes of the latest hash that have been given.
        let (mut bucket, mut rest, mut shown) = (0, Ptr::<Node<K, V>>::null(), Vec::new());
        // SAFETY: it keeps only a number, and the pointers in `rest` and `shown`.
        unsafe {
            scan(&self.anchor, move |op, table, place| {
                if place == Place::Lost {
                    rest = op.read(&table.buckets[bucket]);
                }
                loop {
                    let Some(node) = rest.get() else {
                        rest = op.read(table.buckets.get(bucket + 1)?);
                        bucket += 1;
                        continue;
                    };
                    let next = op.read(&node.next);
                    let own = std::mem::replace(&mut rest, next);
                    let is_behind = |shown: &Node<K, V>| {
                        shown.hash > node.hash || shown.hash == node.hash && shown.key == node.key
                    };
                    if next.tag() != MARK && !shown.iter().copied().filter_map(Ptr::get).any(is_behind) {
                        let pair = (node.key.clone(), node.value.clone());
                        shown.retain(|shown| shown.get().is_some_and(|shown| shown.hash == node.hash));
                        shown.push(own);
                        return Some(pair);
                    }
                }
            })
        }
    }
}
