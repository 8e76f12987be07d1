//! Packs: a few pairs side by side in one block, which never changes once it is linked.
//!
//! A map is an index of cells that each lead to a pack. The index is then small enough to stay in the caches, and
//! an operation waits for memory once. A write links a changed copy, so a pack's cell vouches for every key in its
//! range, present or absent.
//!
//! A block is whole cache lines: a [`Header`], and then the entries. Only `entry` and `draft` know the pairs' types.
//! The rest moves bytes, so it is compiled once and not for each of a program's maps.

mod contents;
mod draft;
mod entry;
mod hashed;
mod sorted;

use std::ptr::NonNull;

pub(crate) use contents::{Change, Contents, Spot};
pub(crate) use draft::Draft;
pub(crate) use entry::{Entry, EntryRef, RawEntry};
pub(crate) use hashed::Hashed;
use hashed::Tag;
pub(crate) use sorted::Sorted;

use crate::nbtc::{Aspect, Block, Ptr};

const LINE_BYTES: usize = 64;

/// How a pack's entries are arranged. A pointer to the type is a link to a pack, and a null one to an empty pack.
///
/// A link has its pack's length, so that the branches of an operation need not wait for the block.
pub(crate) trait Order: Sized + 'static {
    fn len(link: Ptr<'_, Self>) -> usize;

    /// What the block has behind its entries.
    fn trailer_bytes(len: usize) -> usize;

    /// The aspect of its cell that a change alters.
    fn altered(spot: &Spot<'_, Self>, change: Change<'_>) -> Aspect;

    /// # Safety
    /// The entry has the pack's form, and belongs at the spot. The caller sees to it that the result is freed.
    unsafe fn with<'op>(
        pack: Pack<'op, Self>,
        spot: &Spot<'op, Self>,
        entry: RawEntry<'_>,
    ) -> Pack<'op, Self>;

    /// # Safety
    /// The position exists. The caller sees to it that the result is freed.
    unsafe fn without(pack: Pack<'_, Self>, at: usize) -> Pack<'_, Self>;

    /// # Safety
    /// There is at least one position, and they exist and are in order. The caller sees to it that the result is freed.
    unsafe fn only<'op>(pack: Pack<'op, Self>, positions: &[usize]) -> Pack<'op, Self>;
}

#[repr(C, align(16))]
struct Header {
    /// See [`Block`].
    place: u32,
    len: u32,
    tags: [Tag; 8],
}

/// The size of an entry: a multiple of 8, and of its alignment.
#[derive(Clone, Copy)]
struct Stride(usize);

/// A link, and the size of the entries behind it. See [`Contents::open`].
pub(crate) struct Pack<'op, O> {
    pub(crate) link: Ptr<'op, O>,
    stride: Stride,
}

impl<'op, O: Order> Pack<'op, O> {
    #[inline]
    fn start(self) -> *mut u8 {
        self.link.address().map_addr(|address| address & !(Block::ALIGN - 1)).cast()
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        O::len(self.link)
    }

    #[inline]
    fn bytes(len: usize, stride: Stride) -> usize {
        (size_of::<Header>() + len * stride.0 + O::trailer_bytes(len) + LINE_BYTES - 1) & !(LINE_BYTES - 1)
    }

    /// Where the entry at a position is, or would be.
    #[inline]
    fn address(self, at: usize) -> *mut u8 {
        self.start().wrapping_add(size_of::<Header>() + at * self.stride.0)
    }

    /// # Safety
    /// `at` is less than the length.
    #[inline]
    unsafe fn entry_unchecked(self, at: usize) -> RawEntry<'op> {
        // SAFETY: the entry is in the block. Its nodes are retired no earlier than the last pack that holds them.
        unsafe { RawEntry::new(self.address(at)) }
    }

    #[inline]
    pub(crate) fn entry(self, at: usize) -> Option<RawEntry<'op>> {
        // SAFETY: just checked.
        (at < self.len()).then(|| unsafe { self.entry_unchecked(at) })
    }

    #[inline]
    pub(crate) fn entries(self) -> impl Iterator<Item = RawEntry<'op>> {
        // SAFETY: the range is the length.
        (0..self.len()).map(move |at| unsafe { self.entry_unchecked(at) })
    }

    /// Where the entry is, if it is this pack's.
    pub(crate) fn position_of(self, entry: RawEntry<'_>) -> Option<usize> {
        let at = entry.address().addr().checked_sub(self.address(0).addr())? / self.stride.0;
        (at < self.len()).then_some(at)
    }

    /// The block alone, without the nodes of its entries. `None` for a null link.
    #[inline]
    fn block(self) -> Option<Block> {
        // SAFETY: just checked.
        (!self.start().is_null()).then(|| unsafe { self.block_unchecked() })
    }

    /// # Safety
    /// The link is not null.
    #[inline]
    unsafe fn block_unchecked(self) -> Block {
        // SAFETY: the caller's promise.
        let start = unsafe { NonNull::new_unchecked(self.start()) };
        Block { start, bytes: Self::bytes(self.len(), self.stride) }
    }

    /// A block with room for `len` entries, and a link that says nothing about it yet.
    ///
    /// # Safety
    /// The length is less than 2^25. The caller fills the block, and sees to it that it is freed, but not during `'op`.
    #[inline(always)]
    unsafe fn allocate(len: usize, stride: Stride) -> Self {
        // SAFETY: the size is in bounds, and whole lines.
        let link = unsafe { Ptr::from_block(Block::allocate(Self::bytes(len, stride)).start.as_ptr()) };
        Self { link, stride }
    }

    /// Copies the first lines of `source`: at least one, which is all that most hashed packs have.
    ///
    /// # Safety
    /// The block is new, and both have that many.
    #[inline]
    unsafe fn copy_lines(self, source: Self, bytes: usize) {
        let (from, to) = (source.start(), self.start());
        // SAFETY: the caller's promise.
        unsafe {
            to.copy_from_nonoverlapping(from, LINE_BYTES);
            if bytes > LINE_BYTES {
                to.add(LINE_BYTES).copy_from_nonoverlapping(from.add(LINE_BYTES), bytes - LINE_BYTES);
            }
        }
    }

    /// # Safety
    /// The block is new, and has the position. The entry has the pack's form.
    #[inline]
    unsafe fn put(self, at: usize, entry: RawEntry<'_>) {
        let (from, to, Stride(bytes)) = (entry.address(), self.address(at), self.stride);
        // SAFETY: the caller's promise. Two words cover a small entry, without a call.
        unsafe {
            if bytes > 16 {
                return to.copy_from_nonoverlapping(from, bytes);
            }
            to.copy_from_nonoverlapping(from, 8);
            to.add(bytes - 8).copy_from_nonoverlapping(from.add(bytes - 8), 8);
        }
    }

    /// A copy with another entry for the same key, and its block.
    ///
    /// # Safety
    /// As for [`Order::with`]. The position exists, and `own` is this pack's block.
    #[inline(always)]
    unsafe fn replaced(self, own: Block, at: usize, entry: RawEntry<'_>) -> (Self, Block) {
        // SAFETY: the copy has the same size, and its link says the same about it.
        unsafe {
            let block = Block::allocate(own.bytes);
            let new = Self { link: Ptr::from_block(block.start.as_ptr()), ..self };
            new.copy_lines(self, own.bytes);
            new.put(at, entry);
            (
                Self {
                    link: Ptr::from_bits(self.link.bits() - own.start.addr().get() as u64 + new.link.bits()),
                    ..self
                },
                block,
            )
        }
    }
}

impl<O> Clone for Pack<'_, O> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<O> Copy for Pack<'_, O> {}
