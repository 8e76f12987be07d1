//! A commit in a slot's chain: one block of the node pools.

use std::alloc::Layout;
use std::ptr::NonNull;

use crate::mwcas::Stamp;
use crate::reclaim::memory;

/// A word that a commit changes, if it is not aborted.
#[derive(Clone, Copy)]
pub(in crate::pool) struct Replaced {
    pub(in crate::pool) offset: usize,
    pub(in crate::pool) old: u64,
}

/// The start of a block, which never changes. Its words follow.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Commit {
    pub(super) time: Stamp,
    /// The slot's commit before this one, which may have been freed, and its time.
    pub(super) previous: Option<(NonNull<Commit>, Stamp)>,
    /// How many of those before it had not been retired when it was made.
    pub(super) unretired: usize,
    pub(super) len: usize,
}

impl Commit {
    #[inline]
    fn layout(self) -> Layout {
        let words = Layout::array::<Replaced>(self.len).and_then(|words| Layout::new::<Self>().extend(words));
        words.expect("the swaps, which are larger, are in memory").0
    }

    /// # Panics
    /// If there are fewer than `len` words.
    #[inline]
    pub(super) fn allocate(self, mut words: impl Iterator<Item = Replaced>) -> NonNull<Self> {
        const { assert!(align_of::<Self>() == align_of::<Replaced>()) };
        let block = memory::allocate(self.layout()).cast::<Self>();
        // SAFETY: the block is new, and has room for this and, with no padding, for `len` words.
        unsafe {
            block.write(self);
            let first = block.add(1).cast::<Replaced>();
            (0..self.len).for_each(|at| first.add(at).write(words.next().expect("they were counted")));
        }
        block
    }

    /// # Safety
    /// `block` is from [`allocate`](Self::allocate), and is not freed during `'a`.
    #[inline]
    pub(super) unsafe fn read<'a>(block: NonNull<Self>) -> (Self, &'a [Replaced]) {
        // SAFETY: the caller's promise.
        unsafe {
            (block.read(), NonNull::slice_from_raw_parts(block.add(1).cast(), block.as_ref().len).as_ref())
        }
    }

    /// Frees a commit, and those before it that it counts as unretired.
    ///
    /// # Safety
    /// They are the caller's, and nothing uses them again.
    pub(super) unsafe fn free(mut block: NonNull<Self>) {
        loop {
            // SAFETY: the caller's promise. The block was allocated with its own layout.
            let commit = unsafe {
                let commit = block.read();
                memory::deallocate(block.cast(), commit.layout());
                commit
            };
            let Some((previous, _)) = commit.previous.filter(|_| commit.unretired > 0) else { return };
            block = previous;
        }
    }
}
