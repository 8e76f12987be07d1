//! Typed cells, and what a load of one returns.

use std::fmt;
use std::marker::PhantomData;

use super::Ptr;
use crate::freeze::{self, Point};
use crate::mwcas::{Cell, Word};
use crate::tx::Read;

mod sealed {
    pub trait Sealed {}
}

/// What a [`CasObj`] can hold: `u64`, or a pointer [`To`] a node. It cannot be implemented elsewhere.
pub trait Content: sealed::Sealed + 'static {
    /// The value, during the operation `'op`.
    type Value<'op>: Copy;

    #[doc(hidden)]
    fn to_bits(value: Self::Value<'_>) -> u64;

    /// # Safety
    /// The bits came from `to_bits`, and what they point to stays valid for `'op`.
    #[doc(hidden)]
    unsafe fn from_bits<'op>(bits: u64) -> Self::Value<'op>;
}

impl sealed::Sealed for u64 {}

impl Content for u64 {
    type Value<'op> = u64;

    #[inline]
    fn to_bits(value: u64) -> u64 {
        value
    }

    #[inline]
    unsafe fn from_bits<'op>(bits: u64) -> Self::Value<'op> {
        bits
    }
}

/// The [`Content`] of a [`Link`].
#[derive(Debug)]
pub struct To<N>(PhantomData<fn(N) -> N>);

impl<N> sealed::Sealed for To<N> {}

impl<N: 'static> Content for To<N> {
    type Value<'op> = Ptr<'op, N>;

    #[inline]
    fn to_bits(value: Ptr<'_, N>) -> u64 {
        value.bits()
    }

    #[inline]
    unsafe fn from_bits<'op>(bits: u64) -> Ptr<'op, N> {
        // SAFETY: passed on to the caller.
        unsafe { Ptr::from_bits(bits) }
    }
}

/// A word that transactions can change: 64 bits of value, and 64 that say when it was committed.
#[repr(transparent)]
pub struct CasObj<T = u64> {
    pub(super) cell: Cell,
    content: PhantomData<fn(T) -> T>,
}

/// A [`CasObj`] that points to a node. It does not own the node.
pub type Link<N> = CasObj<To<N>>;

impl<T: Content> CasObj<T> {
    /// A cell that has held `value` since before any transaction.
    #[inline]
    #[must_use]
    pub fn new(value: T::Value<'_>) -> Self {
        Self { cell: Cell::new(T::to_bits(value)), content: PhantomData }
    }

    /// The value, for the `Drop` of an [`Anchor`](super::Anchor)'s root.
    ///
    /// # Safety
    /// No operation can reach the cell, and a node that it points to is not used after it is freed.
    #[inline]
    #[must_use]
    pub unsafe fn load_exclusive<'a>(&self) -> T::Value<'a> {
        // SAFETY: with no operation under way the cell is settled (R6), and the rest is the caller's promise.
        unsafe { T::from_bits(self.cell.load().value) }
    }
}

impl<N: Send + Sync + 'static> Link<N> {
    /// A link to a new node, for a structure's first contents. The node is freed like any other: by the step
    /// that retires it, or by the root's `Drop`.
    #[must_use]
    pub fn to(node: N) -> Self {
        // SAFETY: nothing has retired the node yet.
        Self::new(unsafe { Ptr::allocate(node) })
    }

    /// What a change that names just this aspect raises.
    pub(crate) fn topic(&self, aspect: super::Aspect) -> super::Topic {
        super::Topic::new(&self.cell, aspect)
    }

    /// Where the link probably leads, for a prefetch. The address may dangle.
    #[inline]
    pub(crate) fn peek(&self) -> *const N {
        // SAFETY: the pointer is not followed.
        unsafe { Ptr::<N>::from_bits(self.cell.glance().value) }.address()
    }
}

/// Zero, or null.
impl<T> Default for CasObj<T> {
    #[inline]
    fn default() -> Self {
        Self { cell: Cell::new(0), content: PhantomData }
    }
}

impl<T> fmt::Debug for CasObj<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CasObj").finish_non_exhaustive()
    }
}

/// The result of a load: the value, and which cell held it since when.
pub struct Seen<'op, T = u64> {
    pub(crate) read: Read,
    cell: PhantomData<&'op CasObj<T>>,
}

impl<'op, T: Content> Seen<'op, T> {
    /// # Safety
    /// `word` was loaded from `cell` during `'op`.
    #[inline]
    pub(super) unsafe fn new(cell: &'op CasObj<T>, word: Word) -> Self {
        freeze::at(Point::Loaded);
        Self { read: Read { cell: &raw const cell.cell, word }, cell: PhantomData }
    }

    /// Whether two loads of a cell gave the same value from the same stamp.
    #[inline]
    pub(crate) fn is_same_as(self, other: Self) -> bool {
        self.read.word == other.read.word
    }

    /// The value that was loaded.
    #[inline]
    #[must_use]
    pub fn value(self) -> T::Value<'op> {
        // SAFETY: what a cell pointed to during the operation is not freed before its end (R7, R10).
        unsafe { T::from_bits(self.read.word.value) }
    }
}

impl<T> Clone for Seen<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Seen<'_, T> {}

impl<T> fmt::Debug for Seen<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Seen").field("cell", &self.read.cell).field("bits", &self.read.word.value).finish()
    }
}
