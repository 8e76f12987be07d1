//! Memory for nodes, logs and tables.
//!
//! Searches are bound by cache and TLB misses, so on Linux small blocks come from pools: no header between
//! blocks, one size to a page, and huge pages once 2 MiB are in use. Everything else, and everything
//! under `--cfg txmedley_no_pools`, uses the global allocator, where sanitizers can watch it.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

cfg_select! {
    all(target_os = "linux", not(any(loom, shuttle, miri, txmedley_no_pools))) => {
        mod cache;
        mod class;
        mod depot;
        mod os;
        mod pooled;
        mod segment;
        use pooled as backend;
    }
    _ => {
        mod backend {
            pub(crate) use std::alloc::{alloc as allocate, alloc_zeroed as allocate_table};
            pub(crate) use std::alloc::{dealloc as deallocate, dealloc as deallocate_table};

            pub(crate) fn take_cached(_: std::alloc::Layout) -> Option<std::ptr::NonNull<u8>> {
                None
            }

            pub(crate) fn stock_up() {}

            pub(crate) fn trim() {}
        }
    }
}

/// Gets the pools ready to grow. A new huge page can take milliseconds, and a thread that waits for one while it is
/// pinned holds back garbage, which makes the others need new pages too.
pub(crate) use backend::stock_up;
/// Hands pooled memory that is wholly free back to the system.
pub(crate) use backend::trim;

/// The size of a log chunk. The pools have a class for it.
pub(crate) const BUFFER_BYTES: usize = 4096;

/// So many bits of each block's address are 0, from [`SPARE_SHIFT`] up. Elsewhere the top byte may be the system's.
pub(crate) const SPARE_BITS: u32 = if cfg!(target_arch = "x86_64") { 16 } else { 8 };
pub(crate) const SPARE_SHIFT: u32 = 48;
pub(crate) const SPARE_MASK: u64 = ((1 << SPARE_BITS) - 1) << SPARE_SHIFT;

/// # Panics
/// If the size is 0.
#[inline(always)]
pub fn allocate(layout: Layout) -> NonNull<u8> {
    backend::take_cached(layout).unwrap_or_else(|| allocate_afresh(layout))
}

#[inline(never)]
fn allocate_afresh(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    let block = unsafe { backend::allocate(layout) };
    assert!(block.addr() as u64 & SPARE_MASK == 0, "txmedley needs heap addresses below 2^48");
    NonNull::new(block).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// # Safety
/// `block` came from [`allocate`] with the same layout, and is not used again.
#[inline]
pub unsafe fn deallocate(block: NonNull<u8>, layout: Layout) {
    // SAFETY: passed on to the caller.
    unsafe { backend::deallocate(block.as_ptr(), layout) }
}

/// Zeroed memory. A large table costs nothing until it is touched.
pub fn allocate_table(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { backend::allocate_table(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// # Safety
/// `table` came from [`allocate_table`] with the same layout, and is not used again.
pub(crate) unsafe fn deallocate_table(table: NonNull<u8>, layout: Layout) {
    // SAFETY: passed on to the caller.
    unsafe { backend::deallocate_table(table.as_ptr(), layout) }
}
