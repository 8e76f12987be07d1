//! An array of links that starts null and, when large, costs nothing until it is touched.

use std::alloc::Layout;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Link;
use crate::reclaim::memory;

pub(crate) struct LinkArray<N> {
    links: NonNull<[Link<N>]>,
}

// SAFETY: this owns its links as a box would, and links are `Send + Sync`.
unsafe impl<N> Send for LinkArray<N> {}
// SAFETY: as above.
unsafe impl<N> Sync for LinkArray<N> {}

impl<N> LinkArray<N> {
    fn layout(len: usize) -> Layout {
        Layout::array::<Link<N>>(len).expect("txmedley: the capacity does not fit in memory")
    }

    /// `len` is at least 1.
    pub(crate) fn new(len: usize) -> Self {
        let start = memory::allocate_table(Self::layout(len)).cast::<Link<N>>();
        if crate::sync::MODELLED {
            // SAFETY: in bounds. Only a model's atomics need more than zeros.
            (0..len).for_each(|index| unsafe { start.add(index).write(Link::default()) });
        }
        Self { links: NonNull::slice_from_raw_parts(start, len) }
    }
}

impl<N> Deref for LinkArray<N> {
    type Target = [Link<N>];

    #[inline]
    fn deref(&self) -> &[Link<N>] {
        // SAFETY: `new` initialised the links, and they live as long as `self`.
        unsafe { self.links.as_ref() }
    }
}

impl<N> Drop for LinkArray<N> {
    fn drop(&mut self) {
        // SAFETY: the links are ours, and `new` allocated them with this layout.
        unsafe {
            self.links.drop_in_place();
            memory::deallocate_table(self.links.cast(), Self::layout(self.links.len()));
        }
    }
}
