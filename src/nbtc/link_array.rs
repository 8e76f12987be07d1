//! The links of a table.

use std::alloc::Layout;
use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Link;
use crate::reclaim::memory;

/// An array of links that start null, such as a hash table's buckets. On Linux a large one has huge pages, and costs nothing
/// until it is touched.
pub struct LinkArray<N> {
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

    /// An array of `len` null links.
    ///
    /// # Panics
    /// If `len` is 0, or the array's bytes exceed `isize::MAX`. A lack of memory ends the process, as it does for a `Vec`.
    #[must_use]
    pub fn new(len: usize) -> Self {
        assert!(len > 0, "txmedley: an array of links has at least one");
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

impl<N> fmt::Debug for LinkArray<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LinkArray").field("len", &self.len()).finish_non_exhaustive()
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
