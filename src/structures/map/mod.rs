//! What the three maps share. Each is an [`Index`] over packs of pairs, and the operations on a pack, the public
//! methods and the walks in key order are written here once.

mod api;
mod bulk;
mod ops;
mod ordered;
mod ordered_api;
pub(super) mod pack;
mod prefix;
mod range;

pub(super) use api::map_api;
pub(super) use bulk::{remove_range, retain};
pub(super) use ops::*;
pub(super) use ordered::{Direction, Leaf, LeafCell, Ordered, Pairs, Passes};
pub(super) use ordered_api::ordered_map_api;
use pack::{Change, Contents, EntryRef, Order, Spot};
pub use prefix::Prefix;
pub(super) use prefix::Prefixed;
pub(super) use range::{Scan, end, pop};

use super::Item;
use crate::nbtc::{Anchor, Conflict, Op};

/// The root of a map. Its cells lead only to packs that its contents made, and those are for its types.
pub(crate) trait Index: Send + Sync + Sized + 'static {
    type Key: Item;
    type Value: Item;
    type Order: Order;

    fn contents(&self) -> &Contents;

    /// Removes everything. The operation is in a transaction.
    fn clear<'op>(&'op self, op: &Op<'op>);

    /// Follows the removal of many pairs.
    fn shrunk(&self, _: &Op<'_>, _: &Anchor<Self>) {}

    /// Every pair, pack by pack. The operation is in a transaction, which then depends on them all.
    fn entries<'op>(&'op self, op: &Op<'op>) -> Vec<EntryRef<'op, Self::Key, Self::Value>>;
}

/// A spot, and the entry that is there if the key is present.
pub(crate) type Found<'op, I> =
    (Spot<'op, <I as Index>::Order>, Option<EntryRef<'op, <I as Index>::Key, <I as Index>::Value>>);

/// What a search is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Aim {
    /// It confirms the key's aspect of its cell.
    Read,
    /// It confirms nothing: a change checks the cell itself.
    Write,
}

/// A map that can be searched by `Q`.
pub(crate) trait Lookup<Q: ?Sized>: Index {
    /// Searches.
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q, aim: Aim) -> Found<'op, Self>;

    /// Makes a change, or none.
    ///
    /// # Safety
    /// The operation located `key` at `spot`, and the change fits what it found. A draft has not been linked yet.
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        map: &Anchor<Self>,
        spot: (&Spot<'op, Self::Order>, &Q),
        change: Change<'_>,
    ) -> Result<(), Conflict>;
}
