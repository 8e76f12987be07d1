//! What the ordered maps share: leaves that are sorted packs, and when one is split or unlinked.
//!
//! Separators divide the keys into ranges, and each range has one leaf. A range shrinks only by a split, which
//! replaces its leaf. So a leaf that is still linked covers every key that it ever did.

use std::borrow::Borrow;

use super::{Index, Lookup, Spot};
use crate::nbtc::pack::{Change, PackPtr, SeenPack, Sorted, Tag};
use crate::nbtc::{Conflict, Op, Step};

pub(crate) type Leaf<'op, K, V> = PackPtr<'op, K, V, Sorted>;
pub(crate) type LeafCell<'op, K, V> = SeenPack<'op, K, V, Sorted>;
type CellOf<'op, I> = LeafCell<'op, <I as Index>::Key, <I as Index>::Value>;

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
pub(crate) trait Ordered: Index<Order = Sorted> {
    /// A position at a leaf.
    type Cursor<'op>: Default;

    /// The cell of the leaf at which a search ends.
    fn leaf<'op>(&'op self, op: &Op<'op>, passes: impl Fn(&Self::Key) -> bool) -> CellOf<'op, Self>;

    /// Like [`Self::leaf`], and sets `cursor` for a walk in `direction`.
    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
        passes: impl Fn(&Self::Key) -> bool,
    ) -> Result<CellOf<'op, Self>, Conflict>;

    /// Moves to the next leaf, if the operation sees nothing changed since it confirmed the last.
    fn advance<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Self::Cursor<'op>,
        direction: Direction,
    ) -> Result<Option<CellOf<'op, Self>>, Conflict>;

    /// Makes the step replace `old` with two leaves. It fails unless the search ends at `old`.
    fn split<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        old: (Leaf<'op, Self::Key, Self::Value>, impl Fn(&Self::Key) -> bool),
        separator: Self::Key,
        halves: [Leaf<'op, Self::Key, Self::Value>; 2],
    ) -> Result<(), Conflict>;

    /// Makes the step unlink `old`, and give its range to a neighbour or else to a new empty leaf. It fails unless
    /// the search ends at `old`.
    fn unlink<'op>(
        &'op self,
        op: &Op<'op>,
        step: &mut Step<'_, 'op>,
        old: (Leaf<'op, Self::Key, Self::Value>, impl Fn(&Self::Key) -> bool),
    ) -> Result<(), Conflict>;
}

impl<I: Ordered<Key: Borrow<Q>>, Q: Ord + ?Sized> Lookup<Q> for I {
    #[inline(always)]
    fn locate<'op>(&'op self, op: &Op<'op>, key: &Q) -> Spot<'op, Self> {
        let cell = self.leaf(op, |separator| separator.borrow().cmp(key).is_le());
        let at = cell.value().partition_point(|other| other.borrow().cmp(key).is_lt());
        let found = cell.value().entry(at).filter(|entry| entry.key().borrow().cmp(key).is_eq());
        Spot { cell, at, tag: Tag::default(), found }
    }

    #[inline(always)]
    unsafe fn write<'op>(
        &'op self,
        op: &Op<'op>,
        spot: &Spot<'op, Self>,
        key: &Q,
        change: &Change<'op, I::Key, I::Value>,
    ) -> Result<(), Conflict> {
        let len = spot.cell.value().len().wrapping_add_signed(change.growth());
        // Keys that share a leaf conflict, so a leaf that threads fight over is split whatever its size.
        let crowded = len > Leaf::<I::Key, I::Value>::capacity() || (op.take_contest(spot.cell) && len > 1);
        // SAFETY: the cell is the only link to its leaf, and the rest is the caller's promise.
        unsafe {
            if crowded || len == 0 {
                reshape(
                    self,
                    op,
                    (spot.cell.value(), |separator| separator.borrow().cmp(key).is_le()),
                    change,
                )
            } else {
                self.contents().swap(op, spot.cell, change)
            }
        }
    }
}

/// Makes a change, and unlinks the leaf if that empties it or else splits it.
///
/// # Safety
/// As for [`Lookup::write`], and the leaf is left with no pairs or with several.
#[inline(never)]
unsafe fn reshape<'op, I: Ordered>(
    index: &'op I,
    op: &Op<'op>,
    old: (Leaf<'op, I::Key, I::Value>, impl Fn(&I::Key) -> bool),
    change: &Change<'op, I::Key, I::Value>,
) -> Result<(), Conflict> {
    op.step(|step| {
        // SAFETY: the step fails unless it unlinks the old leaf, and never links the changed copy.
        let halves = unsafe {
            let changed = index.contents().edit(step, old.0, change);
            let len = changed.len();
            if len == 0 {
                index.contents().discard(step, changed);
                return index.unlink(op, step, old);
            }
            // Splitting near the change leaves fuller leaves behind keys that come in order.
            let margin = len.div_ceil(4);
            index.contents().split(step, changed, change.position().clamp(margin, len - margin))
        };
        let separator = halves[1].entry(0).expect("each half has a pair").key().clone();
        index.split(op, step, old, separator, halves)
    })
}
