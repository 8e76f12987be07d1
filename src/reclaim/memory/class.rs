//! Size classes.

use std::alloc::Layout;

use super::BUFFER_BYTES;
use super::segment::PAGE_BYTES;

const GRAIN_BYTES: usize = 16;
const MAX_NODE_BYTES: usize = 1024;

/// Class 0 is for buffers, and class `n` for nodes of `n` grains.
pub(super) const CLASSES: usize = MAX_NODE_BYTES / GRAIN_BYTES + 1;

/// A block size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Class(usize);

impl Class {
    /// Blocks start at multiples of their size within a page, and a padded size is a multiple of the
    /// alignment, so every block is aligned.
    #[inline]
    pub(super) fn of_node(layout: Layout) -> Option<Self> {
        let bytes = layout.pad_to_align().size();
        (1..=MAX_NODE_BYTES).contains(&bytes).then(|| Self(bytes.div_ceil(GRAIN_BYTES)))
    }

    pub(super) fn of(layout: Layout) -> Option<Self> {
        Self::of_node(layout).or((layout.pad_to_align().size() == BUFFER_BYTES).then_some(Self(0)))
    }

    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..CLASSES).map(Self)
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        self.0
    }

    #[inline]
    pub(super) fn bytes(self) -> usize {
        if self.0 == 0 { BUFFER_BYTES } else { self.0 * GRAIN_BYTES }
    }

    pub(super) fn blocks_in_page(self) -> usize {
        PAGE_BYTES / self.bytes()
    }
}
