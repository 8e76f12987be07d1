//! A leaf's pack: in key order. A link's hint is the length.

use std::ops::Range;

use super::{Change, Header, LINE_BYTES, Order, Pack, RawEntry, Spot, Stride};
use crate::nbtc::{Aspect, Ptr, prefetch};

/// The most that a leaf takes. Each write copies the leaf, and each doubling saves a search one level of the index.
pub(super) const LEAF_BYTES: usize = 512;

pub(crate) enum Sorted {}

impl Sorted {
    /// A key's aspect is its position, and absent keys share one that no change names.
    #[inline]
    pub(crate) fn aspect(position: Option<usize>) -> Aspect {
        Aspect(position.map_or(u32::MAX, |at| at as u32 + 1))
    }
}

impl Order for Sorted {
    #[inline]
    fn len(link: Ptr<'_, Self>) -> usize {
        link.hint().into()
    }

    #[inline]
    fn trailer_bytes(_: usize) -> usize {
        0
    }

    /// Only a replacement leaves the other keys in their positions.
    #[inline]
    fn altered(spot: &Spot<'_, Self>, change: Change<'_>) -> Aspect {
        if let Change::Replace(_) = change { spot.aspect } else { Aspect::WHOLE }
    }

    unsafe fn only<'op>(pack: Pack<'op, Self>, positions: &[usize]) -> Pack<'op, Self> {
        // SAFETY: the caller's promise, and each entry of the copy is written.
        unsafe {
            let new = Pack::of_len(positions.len(), pack.stride);
            positions.iter().enumerate().for_each(|(to, &at)| new.put(to, pack.entry_unchecked(at)));
            new
        }
    }

    #[inline]
    unsafe fn with<'op>(
        pack: Pack<'op, Self>,
        spot: &Spot<'op, Self>,
        entry: RawEntry<'_>,
    ) -> Pack<'op, Self> {
        // SAFETY: the three parts add up to the length.
        unsafe {
            let new = Pack::of_len(pack.len() + 1, pack.stride);
            new.copy(0, pack, 0..spot.at);
            new.put(spot.at, entry);
            new.copy(spot.at + 1, pack, spot.at..pack.len());
            new
        }
    }

    #[inline]
    unsafe fn without(pack: Pack<'_, Self>, at: usize) -> Pack<'_, Self> {
        // SAFETY: the two parts add up to the length.
        unsafe {
            let new = Pack::of_len(pack.len() - 1, pack.stride);
            new.copy(0, pack, 0..at);
            new.copy(at, pack, at + 1..pack.len());
            new
        }
    }
}

impl<'op> Pack<'op, Sorted> {
    /// Even an empty one has a block, so that its cell cannot go back to a value that it had when it covered another
    /// range.
    ///
    /// # Safety
    /// As for [`Pack::allocate`]. The length fits a hint, as that of a leaf that has just outgrown its capacity does.
    #[inline]
    unsafe fn of_len(len: usize, stride: Stride) -> Self {
        // SAFETY: the caller's promise. The header serves only a transaction, which may read the place.
        unsafe {
            let new = Self::allocate(len, stride);
            new.start().cast::<u32>().write(0);
            Self { link: new.link.with_hint(len as u16), stride }
        }
    }

    /// # Safety
    /// The block is new, and has room from `to` on for the range, which `source` has.
    #[inline]
    unsafe fn copy(self, to: usize, source: Self, range: Range<usize>) {
        if !range.is_empty() {
            // SAFETY: the caller's promise.
            unsafe {
                self.address(to)
                    .copy_from_nonoverlapping(source.address(range.start), range.len() * self.stride.0)
            };
        }
    }

    /// # Safety
    /// The pack has the range. The caller sees to it that the result is freed.
    pub(super) unsafe fn part(self, range: Range<usize>) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let new = Self::of_len(range.len(), self.stride);
            new.copy(0, self, range);
            new
        }
    }

    /// Asks for all of the block at once, where a binary search would ask for one line after another.
    #[inline]
    pub(crate) fn prefetch(self) {
        let bytes = size_of::<Header>() + self.len() * self.stride.0;
        for offset in (0..LEAF_BYTES / LINE_BYTES).map(|line| line * LINE_BYTES).take_while(|&at| at < bytes)
        {
            prefetch(self.start().wrapping_add(offset));
        }
    }

    /// How many entries, from the first, have a key that `is_before` accepts.
    ///
    /// # Safety
    /// The keys are `K`s.
    #[inline]
    pub(crate) unsafe fn partition_point<K>(self, is_before: impl Fn(&K) -> bool) -> usize {
        self.prefetch();
        // SAFETY: the caller's promise, and `first + span` never exceeds the length.
        unsafe {
            self.entries().for_each(|entry| entry.prefetch_key::<K>());
            let (mut first, mut span) = (0, self.len());
            while span > 0 {
                let half = span / 2;
                let passed = is_before(self.entry_unchecked(first + half).key());
                first = std::hint::select_unpredictable(passed, first + span - half, first);
                span = half;
            }
            first
        }
    }
}
