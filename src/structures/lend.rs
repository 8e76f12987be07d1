//! Walks that lend each pair, and iterators that copy only a part of it.

use std::iter::FusedIterator;

/// A walk over one snapshot, or in a transaction.
pub(crate) trait Lend {
    type Key;
    type Value;

    /// What `look` makes of the next pair. A panic in it leaves the collection as it was.
    fn next_with<R>(&mut self, look: impl FnOnce(&Self::Key, &Self::Value) -> R) -> Option<R>;

    /// How many pairs the whole collection has, as the walk sees it.
    #[cfg_attr(not(feature = "serde"), allow(dead_code))]
    fn total(&self) -> usize;
}

pub(crate) trait LendBack: Lend {
    fn next_back_with<R>(&mut self, look: impl FnOnce(&Self::Key, &Self::Value) -> R) -> Option<R>;
}

/// What a function makes of each pair of a walk.
pub(crate) struct Parts<W, F>(W, F);

impl<W: Lend, F> Parts<W, F> {
    #[inline]
    pub(crate) fn new<R>(walk: W, part: F) -> Self
    where
        F: FnMut(&W::Key, &W::Value) -> R,
    {
        Self(walk, part)
    }
}

impl<W: Lend, F: FnMut(&W::Key, &W::Value) -> R, R> Iterator for Parts<W, F> {
    type Item = R;

    #[inline]
    fn next(&mut self) -> Option<R> {
        self.0.next_with(&mut self.1)
    }
}

impl<W: LendBack, F: FnMut(&W::Key, &W::Value) -> R, R> DoubleEndedIterator for Parts<W, F> {
    #[inline]
    fn next_back(&mut self) -> Option<R> {
        self.0.next_back_with(&mut self.1)
    }
}

impl<W: Lend, F: FnMut(&W::Key, &W::Value) -> R, R> FusedIterator for Parts<W, F> {}
