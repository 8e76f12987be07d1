//! A pair as the key of an ordered map, and searching for one by borrowed parts, or by its key alone.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::{Bound, RangeBounds};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pair<K, V>(pub(crate) K, pub(crate) V);

/// A place among one key's values.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place<V> {
    Start,
    At(V),
    End,
}

/// A position in the order of pairs. Every pair borrows as one.
pub(super) trait Probe<Q: ?Sized, W: ?Sized> {
    fn parts(&self) -> (&Q, Place<&W>);
}

impl<K: Borrow<Q>, V: Borrow<W>, Q: ?Sized, W: ?Sized> Probe<Q, W> for Pair<K, V> {
    fn parts(&self) -> (&Q, Place<&W>) {
        (self.0.borrow(), Place::At(self.1.borrow()))
    }
}

impl<Q: ?Sized, W: ?Sized> Probe<Q, W> for (&Q, &W) {
    fn parts(&self) -> (&Q, Place<&W>) {
        (self.0, Place::At(self.1))
    }
}

impl<'a, K: Borrow<Q> + 'a, V: Borrow<W> + 'a, Q: ?Sized, W: ?Sized> Borrow<dyn Probe<Q, W> + 'a>
    for Pair<K, V>
{
    #[inline]
    fn borrow(&self) -> &(dyn Probe<Q, W> + 'a) {
        self
    }
}

impl<Q: Ord + ?Sized, W: Ord + ?Sized> Ord for dyn Probe<Q, W> + '_ {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.parts().cmp(&other.parts())
    }
}

impl<Q: Ord + ?Sized, W: Ord + ?Sized> PartialOrd for dyn Probe<Q, W> + '_ {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Q: Ord + ?Sized, W: Ord + ?Sized> PartialEq for dyn Probe<Q, W> + '_ {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<Q: Ord + ?Sized, W: Ord + ?Sized> Eq for dyn Probe<Q, W> + '_ {}

/// The range of one key's pairs. It is its own lower bound, and its field is the upper.
pub(super) struct Under<B>(End<B>);

struct End<B>(B);

impl<B> Under<B> {
    pub(super) fn new(key: B) -> Self {
        Self(End(key))
    }
}

impl<B: Borrow<Q>, Q: ?Sized, W: ?Sized> Probe<Q, W> for Under<B> {
    fn parts(&self) -> (&Q, Place<&W>) {
        (self.0.0.borrow(), Place::Start)
    }
}

impl<B: Borrow<Q>, Q: ?Sized, W: ?Sized> Probe<Q, W> for End<B> {
    fn parts(&self) -> (&Q, Place<&W>) {
        (self.0.borrow(), Place::End)
    }
}

impl<'a, B: Borrow<Q> + 'a, Q: ?Sized, W: ?Sized> RangeBounds<dyn Probe<Q, W> + 'a> for Under<B> {
    fn start_bound(&self) -> Bound<&(dyn Probe<Q, W> + 'a)> {
        Bound::Excluded(self)
    }

    fn end_bound(&self) -> Bound<&(dyn Probe<Q, W> + 'a)> {
        Bound::Excluded(&self.0)
    }
}
