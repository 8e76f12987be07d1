//! Fraser's skip list.
//!
//! Where the published one hangs a key's value from its tower, this one hangs a leaf of pairs. A tower is linked, or
//! marked and unlinked, at all its levels in one step, so a search never helps.

mod index;
mod node;
mod search;

use node::List;

use super::map;
use crate::nbtc::Anchor;

/// An ordered map on a skip list. Operations take logarithmic time, alone or in a transaction.
///
/// Walking backwards costs a search for every few pairs. Its towers hold clones of some keys, which can outlast the
/// keys' removal. Clones share the map.
///
/// ```
/// use txmedley::{SkipMap, TxManager};
///
/// let tx = TxManager::new();
/// let bookings: SkipMap<u32, &str> = SkipMap::new(&tx);
/// // No other thread can book a minute in between the check and the insertion.
/// let book = |minute: u32, name| {
///     tx.run(|| bookings.range(minute - 29..minute + 30).next().is_none() && bookings.insert_if_absent(minute, name))
/// };
/// assert!(book(600, "ada"));
/// assert!(!book(615, "bob"));
/// ```
pub struct SkipMap<K, V> {
    anchor: Anchor<map::Pairs<List<K>, V>>,
}

map::ordered_map_api!(SkipMap, List);
