//! What the three maps share. Each is an [`Index`] over packs of pairs, and the operations on a pack, the public
//! methods and the walks in key order are written here once.

mod api;
mod ops;
mod ordered;
mod range;

pub(super) use api::{map_api, ordered_map_api};
pub(super) use ops::*;
pub(super) use ordered::{Direction, Leaf, LeafCell, Ordered};
pub(super) use range::{Scan, end, pop};

use super::Item;
use crate::nbtc::pack::{Change, Contents, EntryRef, Order, SeenPack, Tag};
use crate::nbtc::{Anchor, Conflict, Op};

/// The root of a map.
pub(crate) trait Index: Send + Sync + Sized + 'static {
    type Key: Item;
    type Value: Item;
    type Order: Order;

    fn contents(&self) -> &Contents<Self::Key, Self::Value, Self::Order>;

    /// Removes everything. The operation is in a transaction.
    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict>;

    /// Called after an operation that changed the number of keys.
    fn resized<'op>(&'op self, _op: &Op<'op>, _anchor: &Anchor<Self>) {}

    /// Called after `clear`.
    fn cleared(_op: &Op<'_>, _anchor: &Anchor<Self>) {}
}

/// Where a key is, or would be.
pub(crate) struct Spot<'op, I: Index> {
    /// It changes whenever the key is inserted, overwritten or removed.
    pub(super) cell: SeenPack<'op, I::Key, I::Value, I::Order>,
    /// The position in the cell's pack.
    pub(super) at: usize,
    pub(super) tag: Tag,
    pub(super) found: Option<EntryRef<'op, I::Key, I::Value>>,
}

/// A map that can be searched by `Q`.
pub(crate) trait Lookup<Q: ?Sized>: Index {
    /// Searches, and confirms nothing.
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q) -> Spot<'op, Self>;

    /// Makes a change in one step.
    ///
    /// # Safety
    /// The operation located `key` at `spot`. A new entry is from its draft, and no step has linked it.
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, Self>,
        key: &Q,
        change: &Change<'op, Self::Key, Self::Value>,
    ) -> Result<(), Conflict>;
}
