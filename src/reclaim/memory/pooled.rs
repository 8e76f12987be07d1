//! Chooses between the pools, a mapping and the global allocator. The functions have the contracts of their
//! namesakes in [`std::alloc`].

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::class::Class;
use super::{cache, depot, os};

/// Tables from this size up are mapped, so that freeing one returns its memory at once.
const MAPPED_TABLE_BYTES: usize = 128 << 10;

/// A small block that this thread has at hand.
#[inline]
pub(crate) fn take_cached(layout: Layout) -> Option<NonNull<u8>> {
    cache::take(Class::of_node(layout)?)
}

#[inline]
pub(crate) unsafe fn allocate(layout: Layout) -> *mut u8 {
    match Class::of(layout) {
        Some(class) => cache::allocate(class),
        // SAFETY: the same contract.
        None => unsafe { alloc::alloc(layout) },
    }
}

#[inline]
pub(crate) unsafe fn deallocate(block: *mut u8, layout: Layout) {
    // SAFETY: the same layout made `allocate` choose the same way.
    unsafe {
        match Class::of_node(layout) {
            Some(class) => cache::deallocate(class, block),
            None => deallocate_large(block, layout),
        }
    }
}

#[inline(never)]
unsafe fn deallocate_large(block: *mut u8, layout: Layout) {
    // SAFETY: as above.
    unsafe {
        match Class::of(layout) {
            Some(class) => cache::deallocate(class, block),
            None => alloc::dealloc(block, layout),
        }
    }
}

pub(crate) unsafe fn allocate_table(layout: Layout) -> *mut u8 {
    if layout.size() < MAPPED_TABLE_BYTES {
        // SAFETY: the same contract.
        return unsafe { alloc::alloc_zeroed(layout) };
    }
    let table = os::map(layout.size());
    if !table.is_null() {
        os::want_huge_pages(table, layout.size());
    }
    table
}

pub(crate) unsafe fn deallocate_table(table: *mut u8, layout: Layout) {
    // SAFETY: the same layout made `allocate_table` choose the same way.
    unsafe {
        if layout.size() < MAPPED_TABLE_BYTES { alloc::dealloc(table, layout) } else { os::unmap(table, layout.size()) }
    }
}

pub(crate) fn stock_up() {
    depot::stock_up();
}

pub(crate) fn trim() {
    cache::flush();
    depot::trim_spare();
}
