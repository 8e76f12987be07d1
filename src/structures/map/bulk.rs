//! Removing many pairs, with one copy of each pack.
//!
//! The pairs are first listed where they lie. No pack is freed while an operation is under way, so the list stays
//! valid whatever user code does meanwhile, and an entry's address tells which pack it is in.

use std::borrow::Borrow;
use std::ops::RangeBounds;

use super::pack::{Change, EntryRef};
use super::range::entries_within;
use super::{Aim, Lookup, Ordered, Pairs, remove};
use crate::nbtc::{Anchor, Op};
use crate::structures::Item;

pub(crate) fn retain<K: Item, I: Lookup<K, Key = K>>(
    map: &Anchor<I>,
    mut keep: impl FnMut(&K, &I::Value) -> bool,
) {
    map.transact(|op, index| {
        let mut entries = index.entries(op);
        entries.retain(|entry| !keep(entry.key(), entry.value()));
        remove_each(op, index, map, &entries);
    });
}

pub(crate) fn remove_range<L: Ordered<Key: Borrow<Q>>, V: Item, Q: Ord + ?Sized>(
    map: &Anchor<Pairs<L, V>>,
    bounds: &impl RangeBounds<Q>,
) -> usize {
    let bounds = (bounds.start_bound(), bounds.end_bound());
    map.transact(|op, root| remove_each(op, root, map, &entries_within(op, &root.0, bounds)))
}

/// Removes the entries' keys, and returns how many were still there. Entries of one pack are side by side, in order.
fn remove_each<'op, K: Item, I: Lookup<K, Key = K>>(
    op: &Op<'op>,
    index: &'op I,
    map: &Anchor<I>,
    mut entries: &[EntryRef<'op, K, I::Value>],
) -> usize {
    let (mut removed, mut positions) = (0, Vec::new());
    while let Some(first) = entries.first() {
        let (spot, found) = index.locate(op, first.key(), Aim::Read);
        // SAFETY: the pack is the map's.
        let pack = unsafe { index.contents().open(spot.cell.value()) };
        positions.clear();
        for entry in entries {
            // An `Ord` that is not consistent can list an entry twice.
            let next =
                pack.position_of(entry.raw()).filter(|at| positions.last().is_none_or(|last| last < at));
            let Some(at) = next else { break };
            positions.push(at);
        }
        // The index has to see to the removal of a pack's last pair.
        positions.truncate(pack.len().saturating_sub(1));
        // SAFETY: the operation has located the key at the spot, and the positions are some of its pack's, in order.
        let outcome = unsafe {
            match found {
                _ if positions.len() > 1 => {
                    index.contents().thin(op, spot.cell, &positions).map(|()| positions.len())
                }
                Some(_) => index.write(op, map, (&spot, first.key()), Change::Remove).map(|()| 1),
                None => Ok(0),
            }
        };
        let count = outcome.unwrap_or_else(|_| remove(map, first.key(), |_| ()).is_some().into());
        (removed, entries) = (removed + count, &entries[count.max(1)..]);
    }
    if removed > 0 {
        index.shrunk(op, map);
    }
    removed
}
