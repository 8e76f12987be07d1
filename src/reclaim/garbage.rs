//! One allocation that waits to be destroyed.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// An allocation and the function that drops and frees it.
#[derive(Clone, Copy)]
pub(crate) struct Garbage {
    /// An exposed address, which is even unless the garbage is plain. `destroy` may use its high bits.
    address: u64,
    destroy: unsafe fn(u64),
}

impl Garbage {
    const PLAIN: u64 = 1;

    /// # Safety
    /// `address` is even. `destroy(address)` is sound once, on any thread, at any time when nothing else uses the
    /// allocation.
    #[inline]
    pub(crate) unsafe fn new(address: u64, destroy: unsafe fn(u64)) -> Self {
        Self { address, destroy }
    }

    /// Garbage that holds no cell and runs no user code, so a transaction may free its own before it ends.
    ///
    /// # Safety
    /// As for [`Self::new`]. `destroy` passes its argument through [`Self::plain_address`].
    #[inline]
    pub(crate) unsafe fn plain(address: usize, destroy: unsafe fn(u64)) -> Self {
        Self { address: address as u64 | Self::PLAIN, destroy }
    }

    #[inline]
    pub(crate) fn plain_address(argument: u64) -> usize {
        (argument & !Self::PLAIN) as usize
    }

    /// The address, if the garbage is plain.
    #[inline]
    pub(crate) fn as_plain(&self) -> Option<usize> {
        (self.address & Self::PLAIN != 0).then(|| Self::plain_address(self.address))
    }

    /// Garbage that drops a box.
    pub(crate) fn boxed<T: Send + 'static>(value: *mut T) -> Self {
        const { assert!(align_of::<T>() > 1) };
        unsafe fn destroy<T>(address: u64) {
            // SAFETY: `Garbage::destroy` promises that the address is a box that nothing else uses.
            drop(unsafe { Box::from_raw(std::ptr::with_exposed_provenance_mut::<T>(address as usize)) });
        }
        Self { address: value.expose_provenance() as u64, destroy: destroy::<T> }
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        const ADDRESS_MASK: u64 = (1 << 48) - 1;
        crate::sync::prefetch_to_write(std::ptr::without_provenance::<u8>(
            (self.address & ADDRESS_MASK) as usize,
        ));
    }

    /// A panic in a user's `Drop` stops here: the thread that frees a value has nothing to do with it.
    ///
    /// # Safety
    /// The allocation is live, nothing else uses it, and no copy of `self` is destroyed as well.
    #[inline]
    pub(crate) unsafe fn destroy(self) {
        // SAFETY: the caller's promise is the condition of `new`.
        shielded(|| unsafe { (self.destroy)(self.address) });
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
