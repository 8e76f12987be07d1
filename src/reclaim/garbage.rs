//! One allocation that waits to be destroyed.

use std::alloc::Layout;
use std::num::NonZeroU64;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};

use super::memory;

/// Plain memory: freeing it runs no user code, and it holds no cell. Its first four bytes are the transaction's,
/// which keeps the block's place among its new nodes there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Block {
    pub(crate) start: NonNull<u8>,
    pub(crate) bytes: usize,
}

impl Block {
    pub(crate) const ALIGN: usize = 16;

    /// # Safety
    /// `bytes` is a multiple of [`Self::ALIGN`], from that up to `isize::MAX`.
    #[inline(always)]
    pub(crate) unsafe fn allocate(bytes: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let start = memory::allocate(Self::layout(bytes));
            std::hint::assert_unchecked(start.addr().get().is_multiple_of(Self::ALIGN));
            Self { start, bytes }
        }
    }

    /// # Safety
    /// As for [`Self::allocate`].
    #[inline]
    unsafe fn layout(bytes: usize) -> Layout {
        // SAFETY: the caller's promise.
        unsafe {
            std::hint::assert_unchecked(bytes > 0 && bytes.is_multiple_of(Self::ALIGN));
            Layout::from_size_align_unchecked(bytes, Self::ALIGN)
        }
    }

    /// # Safety
    /// The block came from [`Self::allocate`], and is not used again.
    #[inline]
    pub(crate) unsafe fn free(self) {
        // SAFETY: the caller's promise.
        unsafe { memory::deallocate(self.start, Self::layout(self.bytes)) };
    }

    #[inline]
    pub(crate) fn place(self) -> NonNull<u32> {
        self.start.cast()
    }
}

#[derive(Clone, Copy)]
union Disposal {
    destroy: unsafe fn(u64),
    block_bytes: usize,
}

/// A [`Block`], or a node and the function that drops and frees it.
#[derive(Clone, Copy)]
pub(crate) struct Garbage {
    /// An exposed address, and the two flags. A node's `destroy` may use the high bits.
    address: NonZeroU64,
    disposal: Disposal,
}

impl Garbage {
    const NODE: u64 = 1;
    const HEAVY: u64 = 2;

    /// A node of this size is heavy, even if it owns nothing else.
    const HEAVY_BYTES: usize = 4096;

    /// Garbage for a node of type `N`.
    ///
    /// # Safety
    /// `address` is a multiple of 4, and not 0. `destroy(address)` is sound once, on any thread, at any time when
    /// nothing else uses the node.
    #[inline]
    pub(crate) unsafe fn node<N>(address: u64, destroy: unsafe fn(u64)) -> Self {
        let heavy = std::mem::needs_drop::<N>() || size_of::<N>() >= Self::HEAVY_BYTES;
        // SAFETY: the caller's promise.
        let address =
            unsafe { NonZeroU64::new_unchecked(address) } | Self::NODE | if heavy { Self::HEAVY } else { 0 };
        Self { address, disposal: Disposal { destroy } }
    }

    /// Garbage that drops a box.
    pub(crate) fn boxed<T: Send + 'static>(value: NonNull<T>) -> Self {
        const { assert!(align_of::<T>() >= 4) };
        unsafe fn destroy<T>(address: u64) {
            // SAFETY: `Garbage::destroy` promises that the address is a box that nothing else uses.
            drop(unsafe { Box::from_raw(ptr::with_exposed_provenance_mut::<T>(address as usize)) });
        }
        // SAFETY: the box is aligned, and `T` is `Send + 'static`.
        unsafe { Self::node::<T>(value.as_ptr().expose_provenance() as u64, destroy::<T>) }
    }

    /// Garbage for another node of the same type.
    ///
    /// # Safety
    /// As for [`Self::node`], which made this one.
    #[inline]
    pub(crate) unsafe fn at(self, address: u64) -> Self {
        let flags = self.address.get() & (Self::NODE | Self::HEAVY);
        // SAFETY: the caller's promise.
        Self { address: unsafe { NonZeroU64::new_unchecked(address) } | Self::NODE | flags, ..self }
    }

    #[inline]
    pub(crate) fn as_block(self) -> Option<Block> {
        // SAFETY: only a block's garbage lacks the flag, and it has a size and an address that is not null.
        (self.address.get() & Self::NODE == 0).then(|| unsafe {
            let start = ptr::with_exposed_provenance_mut(self.address.get() as usize);
            Block { start: NonNull::new_unchecked(start), bytes: self.disposal.block_bytes }
        })
    }

    #[inline]
    pub(crate) fn is(self, block: Block) -> bool {
        self.address == Self::from(block).address
    }

    /// Whether it may keep any amount of memory alive.
    #[inline]
    pub(crate) fn is_heavy(self) -> bool {
        self.address.get() & Self::HEAVY != 0
    }

    /// A panic in a user's `Drop` stops here: the thread that frees a value has nothing to do with it.
    ///
    /// # Safety
    /// The allocation is live, nothing else uses it, and no copy of `self` is destroyed as well.
    #[inline(always)]
    pub(crate) unsafe fn destroy(self) {
        // SAFETY: the caller's promise is the condition of `free`, and of `node`.
        unsafe {
            match self.as_block() {
                Some(block) => block.free(),
                None => {
                    shielded(|| (self.disposal.destroy)(self.address.get() & !(Self::NODE | Self::HEAVY)))
                }
            }
        }
    }

    /// # Safety
    /// As for [`Self::destroy`].
    #[cold]
    pub(crate) unsafe fn destroy_seldom(self) {
        // SAFETY: passed on to the caller.
        unsafe { self.destroy() };
    }
}

impl From<Block> for Garbage {
    #[inline]
    fn from(block: Block) -> Self {
        // SAFETY: the start is not null.
        let address = unsafe { NonZeroU64::new_unchecked(block.start.expose_provenance().get() as u64) };
        Self { address, disposal: Disposal { block_bytes: block.bytes } }
    }
}

/// Runs `work` and discards its panic, which the panic hook has already reported.
#[inline]
pub(crate) fn shielded(work: impl FnOnce()) {
    if let Err(payload) = catch_unwind(AssertUnwindSafe(work)) {
        // Dropping the payload is user code too.
        let _ = catch_unwind(AssertUnwindSafe(|| drop(payload))).map_err(std::mem::forget);
    }
}
