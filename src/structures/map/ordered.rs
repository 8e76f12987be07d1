//! What the ordered maps share: leaves that are sorted packs, and when one is split or unlinked.
//!
//! Separators divide the keys into ranges, and each range has one leaf. A range shrinks only by a split, which
//! replaces its leaf. So a leaf that is still linked covers every key that it ever did.

use std::borrow::Borrow;
use std::marker::PhantomData;
use std::ops::Bound::Unbounded;

use super::pack::{Change, Contents, EntryRef, Order, RawEntry, Sorted, Spot};
use super::range::entries_within;
use super::{Aim, Found, Index, Lookup};
use crate::TxManager;
use crate::nbtc::{Anchor, Conflict, Garbage, Op, Ptr, Seen, Step, To};
use crate::structures::Item;

pub(crate) type Leaf<'op> = Ptr<'op, Sorted>;
pub(crate) type LeafCell<'op> = Seen<'op, To<Sorted>>;
/// Whether a search goes to the right of a separator. It is not generic where it is seldom called.
pub(crate) type Passes<'a, K> = &'a dyn Fn(&K) -> bool;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

impl Direction {
    pub(crate) fn reversed(self) -> Self {
        if self == Self::Up { Self::Down } else { Self::Up }
    }
}

/// An index of leaves in key order. A search goes to the right of each separator that its `passes` accepts.
pub(crate) trait Ordered: Send + Sync + Sized + 'static {
    type Key: Item + Ord;
    /// A position at a leaf.
    type Cursor<'op>: Default;

    fn new(contents: Contents) -> Self;

    fn contents(&self) -> &Contents;

    /// The cell of the leaf at which a search ends.
    fn leaf<'op>(&'op self, op: &Op<'op>, passes: impl Fn(&Self::Key) -> bool) -> LeafCell<'op>;

    /// Like [`Self::leaf`], and sets `cursor` for a walk in `direction`.
    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
        passes: impl Fn(&Self::Key) -> bool,
    ) -> Result<LeafCell<'op>, Conflict>;

    /// Moves to the next leaf, if the operation sees nothing changed since it confirmed the last.
    fn advance<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
    ) -> Result<Option<LeafCell<'op>>, Conflict>;

    /// Makes the step replace `old` with two leaves. It fails unless the search ends at `old`.
    fn split<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        old: (Leaf<'op>, Passes<'_, Self::Key>),
        separator: Self::Key,
        halves: [Leaf<'op>; 2],
    ) -> Result<(), Conflict>;

    /// Makes the step unlink `old`, and give its range to a neighbour or else to a new empty leaf. It fails unless
    /// the search ends at `old`.
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        old: (Leaf<'op>, Passes<'_, Self::Key>),
    ) -> Result<(), Conflict>;

    /// Removes everything. The operation is in a transaction.
    fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict>;

    /// Gives away every node and pack.
    ///
    /// # Safety
    /// Nothing uses the index again.
    unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage));
}

/// The root of an ordered map whose values are `V`s, which its index need not know.
pub(crate) struct Pairs<L, V>(pub(super) L, PhantomData<V>);

impl<L: Ordered, V: Item> Pairs<L, V> {
    /// # Safety
    /// The contents are for the map's types.
    pub(crate) unsafe fn anchor(tx: &TxManager, contents: Contents) -> Anchor<Self> {
        // SAFETY: the operations follow only the index's links, and retire a node as they unlink it.
        unsafe {
            Anchor::dismantling(tx, Self(L::new(contents), PhantomData), |root, take| root.0.dismantle(take))
        }
    }
}

impl<L: Ordered, V: Item> Index for Pairs<L, V> {
    type Key = L::Key;
    type Value = V;
    type Order = Sorted;

    #[inline]
    fn contents(&self) -> &Contents {
        self.0.contents()
    }

    fn clear<'op>(&'op self, op: &Op<'op>) {
        while self.0.clear(op).is_err() {}
    }

    fn entries<'op>(&'op self, op: &Op<'op>) -> Vec<EntryRef<'op, L::Key, V>> {
        entries_within::<L, V, L::Key>(op, &self.0, (Unbounded, Unbounded))
    }
}

impl<L: Ordered<Key: Borrow<Q>>, V: Item, Q: Ord + ?Sized> Lookup<Q> for Pairs<L, V> {
    #[inline]
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q, aim: Aim) -> Found<'op, Self> {
        let (spot, entry) = search(&self.0, op, key, aim);
        // SAFETY: the entry is the map's.
        (spot, entry.map(|entry| unsafe { entry.typed() }))
    }

    #[inline(always)]
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        _: &Anchor<Self>,
        (spot, key): (&Spot<'op, Sorted>, &Q),
        change: Change<'_>,
    ) -> Result<(), Conflict> {
        // SAFETY: passed on to the caller.
        unsafe { write(&self.0, op, (spot, key), change) }
    }
}

#[inline]
fn search<'op, L: Ordered<Key: Borrow<Q>>, Q: Ord + ?Sized>(
    index: &'op L,
    op: &Op<'op>,
    key: &Q,
    aim: Aim,
) -> (Spot<'op, Sorted>, Option<RawEntry<'op>>) {
    loop {
        let cell = index.leaf(op, |separator| separator.borrow().cmp(key).is_le());
        // SAFETY: the leaf is the map's.
        let (at, found) = unsafe {
            let leaf = index.contents().open(cell.value());
            let at = leaf.partition_point(|other: &L::Key| other.borrow().cmp(key).is_lt());
            (at, leaf.entry(at).filter(|entry| entry.key::<L::Key>().borrow().cmp(key).is_eq()))
        };
        let aspect = Sorted::aspect(found.map(|_| at));
        if aim == Aim::Write || op.confirm_aspect(cell, aspect).is_ok() {
            return (Spot { cell, at, aspect }, found);
        }
    }
}

/// # Safety
/// As for [`Lookup::write`].
#[inline(always)]
unsafe fn write<'op, L: Ordered<Key: Borrow<Q>>, Q: Ord + ?Sized>(
    index: &'op L,
    op: &Op<'op>,
    (spot, key): (&Spot<'op, Sorted>, &Q),
    change: Change<'_>,
) -> Result<(), Conflict> {
    let (contents, passes) = (index.contents(), |separator: &L::Key| separator.borrow().cmp(key).is_le());
    let len = Sorted::len(spot.cell.value()).wrapping_add_signed(change.growth());
    // Keys that share a leaf conflict, so a leaf that threads fight over is split whatever its size.
    let crowded =
        (change.growth() > 0 && contents.overfills_leaf(len)) || (op.take_contest(spot.cell) && len > 1);
    // SAFETY: the cell is the only link to its leaf, and the rest is the caller's promise.
    unsafe {
        if crowded || len == 0 {
            reshape(index, op, (spot, &passes), change)
        } else {
            contents.swap(op, spot, change)
        }
    }
}

/// Makes a change, and unlinks the leaf if that empties it or else splits it.
///
/// # Safety
/// As for [`Lookup::write`], and the leaf is left with no pairs or with several.
#[inline(never)]
unsafe fn reshape<'op, L: Ordered>(
    index: &'op L,
    op: &Op<'op>,
    (spot, passes): (&Spot<'op, Sorted>, Passes<'_, L::Key>),
    change: Change<'_>,
) -> Result<(), Conflict> {
    let old = (spot.cell.value(), passes);
    // SAFETY: the step fails unless it unlinks the old leaf, and changes each cell on its way once.
    unsafe {
        op.try_step(|step| {
            let Some([lower, upper]) = index.contents().split(step, spot, change) else {
                return index.unlink(op, step, old);
            };
            let separator = upper.entry(0).expect("each half has a pair").key::<L::Key>().clone();
            index.split(op, step, old, separator, [lower.link, upper.link])
        })?;
        index.contents().linked(op, change);
    }
    Ok(())
}
