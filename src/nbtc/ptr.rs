//! Pointers to nodes.

use std::alloc::Layout;
use std::fmt;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

use crate::reclaim::{Garbage, memory};

const TAG_MASK: u64 = 0b111;

/// Spare high bits, in which a structure can describe what a link leads to. Other processors than x86-64
/// may keep a tag of their own in the top byte.
pub(crate) const HINT_BITS: u32 = memory::SPARE_BITS;
const HINT_SHIFT: u32 = memory::SPARE_SHIFT;
const HINT_MASK: u64 = memory::SPARE_MASK;

/// A pointer to a node, or null, with a three-bit tag. The node stays alive for the operation `'op`, even if
/// another thread removes it.
pub struct Ptr<'op, N> {
    bits: u64,
    node: PhantomData<(&'op N, *mut N)>,
}

impl<'op, N> Ptr<'op, N> {
    /// The null pointer, with tag 0.
    #[must_use]
    pub const fn null() -> Self {
        Self { bits: 0, node: PhantomData }
    }

    /// # Safety
    /// The bits are those of a pointer that is null or stays valid for `'op`.
    #[inline]
    pub(crate) unsafe fn from_bits(bits: u64) -> Self {
        Self { bits, node: PhantomData }
    }

    #[inline]
    pub(crate) fn bits(self) -> u64 {
        self.bits
    }

    #[inline]
    pub(crate) fn address(self) -> *mut N {
        ptr::with_exposed_provenance_mut((self.bits & !(TAG_MASK | HINT_MASK)) as usize)
    }

    /// Whether the pointer is null, whatever its tag.
    #[inline]
    #[must_use]
    pub fn is_null(self) -> bool {
        self.address().is_null()
    }

    /// The node, unless the pointer is null.
    #[inline]
    #[must_use]
    pub fn get(self) -> Option<&'op N> {
        // SAFETY: the type's invariant.
        unsafe { self.address().as_ref() }
    }

    /// [`Self::get`] in no instructions, for the loop of a search.
    ///
    /// # Safety
    /// The pointer has this tag and no hint, and is not null.
    #[inline]
    pub(crate) unsafe fn get_tagged(self, tag: u8) -> &'op N {
        // SAFETY: the caller's promise, and the type's invariant.
        unsafe { &*ptr::with_exposed_provenance((self.bits - u64::from(tag)) as usize) }
    }

    /// The tag, from 0 to 7. Published algorithms keep their marks here.
    #[inline]
    #[must_use]
    pub fn tag(self) -> u8 {
        (self.bits & TAG_MASK) as u8
    }

    /// The same pointer with another tag.
    ///
    /// # Panics
    /// If `tag` is more than 7.
    #[inline]
    #[must_use]
    pub fn with_tag(self, tag: u8) -> Self {
        assert!(u64::from(tag) <= TAG_MASK, "a pointer's tag is at most 7, not {tag}");
        Self { bits: self.bits & !TAG_MASK | u64::from(tag), ..self }
    }

    #[inline]
    pub(crate) fn hint(self) -> u16 {
        ((self.bits & HINT_MASK) >> HINT_SHIFT) as u16
    }

    /// Keeps the low [`HINT_BITS`] of `hint`. Not for a tower, whose hint is its height.
    #[inline]
    pub(crate) fn with_hint(self, hint: u16) -> Self {
        Self { bits: self.bits & !HINT_MASK | u64::from(hint) << HINT_SHIFT & HINT_MASK, ..self }
    }

    /// # Safety
    /// The result is followed or freed only if it is to an `M`.
    #[inline]
    pub(crate) unsafe fn cast<M>(self) -> Ptr<'op, M> {
        Ptr { bits: self.bits, node: PhantomData }
    }

    /// Moves `node` to the start of a new block.
    ///
    /// # Safety
    /// `layout` fits an `N` and comes from [`node_layout`]. The block is not freed during `'op`.
    #[inline]
    pub(super) unsafe fn allocate_in(layout: Layout, node: N) -> Self {
        let block = memory::allocate(layout).cast::<N>();
        // SAFETY: the block is new and fits.
        unsafe {
            block.write(node);
            Self::from_block(block.as_ptr().cast())
        }
    }

    /// # Safety
    /// The block holds an `N`, is aligned for the tag, and is not freed during `'op`.
    #[inline]
    pub(crate) unsafe fn from_block(block: *mut u8) -> Self {
        let bits = block.expose_provenance() as u64;
        // SAFETY: it is from `memory::allocate`.
        unsafe { std::hint::assert_unchecked(bits & HINT_MASK == 0 && bits != 0) };
        Self { bits, node: PhantomData }
    }

    /// Drops the node and frees its block, even if the drop panics.
    ///
    /// # Safety
    /// The block has `layout`, and nothing uses it again.
    #[inline]
    pub(super) unsafe fn destroy_in(self, layout: Layout) {
        struct Block(NonNull<u8>, Layout);

        impl Drop for Block {
            #[inline]
            fn drop(&mut self) {
                // SAFETY: the promise of `destroy_in`.
                unsafe { memory::deallocate(self.0, self.1) };
            }
        }

        // SAFETY: the caller's promise.
        unsafe {
            let _block = Block(NonNull::new_unchecked(self.address().cast()), layout);
            self.address().drop_in_place();
        }
    }
}

/// The layout of an `N` with `extra_bytes` behind it, aligned so as to leave room for the tag.
#[inline]
pub(super) fn node_layout<N>(extra_bytes: usize, align: usize) -> Layout {
    let bytes = size_of::<N>().next_multiple_of(align) + extra_bytes;
    Layout::from_size_align(bytes.max(1), align_of::<N>().max(align)).expect("a node fits in memory")
}

impl<'op, N: Send + 'static> Ptr<'op, N> {
    const ALIGN: usize = TAG_MASK as usize + 1;

    /// # Safety
    /// The node is not freed during `'op`.
    #[inline]
    pub(crate) unsafe fn allocate(node: N) -> Self {
        // SAFETY: the layout is that of an `N`.
        unsafe { Self::allocate_in(node_layout::<N>(0, Self::ALIGN), node) }
    }

    /// # Safety
    /// The pointer came from `allocate`.
    #[inline]
    pub(crate) unsafe fn garbage(self) -> Garbage {
        assert!(!self.is_null(), "a null pointer has no node to free");
        // SAFETY: the node is `Send + 'static`.
        unsafe { Garbage::node::<N>(self.bits & !TAG_MASK, Self::destroy) }
    }

    /// Drops the node at `bits`, and passes a panic on.
    ///
    /// # Safety
    /// It came from `allocate`, and nothing uses it again.
    pub(crate) unsafe fn destroy(bits: u64) {
        // SAFETY: the caller's promise.
        unsafe { Self::from_bits(bits).destroy_in(node_layout::<N>(0, Self::ALIGN)) };
    }

    /// Drops the node now, from the `Drop` of an [`Anchor`](super::Anchor)'s root. A panic in the node's own
    /// `Drop` is discarded, so that the rest of the structure is still freed.
    ///
    /// # Safety
    /// The node has not been retired, and nothing uses it again.
    ///
    /// # Panics
    /// If the pointer is null.
    pub unsafe fn free(self) {
        // SAFETY: the caller's promise. Every node that a user can point to is a tower, or comes from `allocate`.
        unsafe { self.garbage_with_links().destroy() };
    }
}

impl<N> Clone for Ptr<'_, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<N> Copy for Ptr<'_, N> {}

impl<N> Default for Ptr<'_, N> {
    fn default() -> Self {
        Self::null()
    }
}

/// Pointers are equal if they have the same address and tag.
impl<N> PartialEq for Ptr<'_, N> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (self.bits ^ other.bits) & !HINT_MASK == 0
    }
}

impl<N> Eq for Ptr<'_, N> {}

impl<N> fmt::Debug for Ptr<'_, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ptr").field("address", &self.address()).field("tag", &self.tag()).finish()
    }
}
