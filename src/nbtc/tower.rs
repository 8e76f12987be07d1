//! Nodes with a varying number of links behind them, in one block. A pointer to one carries that number as its
//! hint, so the node need not. No other pointer that a user can get has a hint.

use std::alloc::Layout;

use super::ptr::node_layout;
use super::{Link, Ptr, Step};
use crate::reclaim::Garbage;

impl<'op, N: Send + 'static> Ptr<'op, N> {
    const LINK_ALIGN: usize = if align_of::<Link<N>>() > 8 { align_of::<Link<N>>() } else { 8 };

    #[inline]
    fn tower_layout(height: usize) -> Layout {
        node_layout::<N>(height * size_of::<Link<N>>(), Self::LINK_ALIGN)
    }

    /// Where the link at `level` would be.
    #[inline]
    pub(crate) fn link_address(self, level: usize) -> *mut Link<N> {
        let first = self.address().wrapping_byte_add(size_of::<N>().next_multiple_of(Self::LINK_ALIGN));
        first.cast::<Link<N>>().wrapping_add(level)
    }

    /// The links of a node from [`Step::alloc_tower`]. Any other node has none, and neither has a null pointer.
    #[inline]
    #[must_use]
    pub fn links(self) -> &'op [Link<N>] {
        let first = if self.hint() == 0 { std::ptr::dangling_mut() } else { self.link_address(0) };
        // SAFETY: `alloc_tower` put this many links behind the node.
        unsafe { std::slice::from_raw_parts(first, self.hint().into()) }
    }

    /// # Safety
    /// The pointer came from `allocate` or `alloc_tower`.
    #[inline]
    pub(crate) unsafe fn garbage_with_links(self) -> Garbage {
        unsafe fn destroy<N: Send + 'static>(bits: u64) {
            // SAFETY: `Garbage::destroy` promises a tower that nothing else uses.
            unsafe {
                let tower = Ptr::<N>::from_bits(bits);
                let height = tower.hint().into();
                std::ptr::slice_from_raw_parts_mut(tower.link_address(0), height).drop_in_place();
                tower.destroy_in(Ptr::<N>::tower_layout(height));
            }
        }
        // SAFETY: the caller's promise, and the node is `Send + 'static`.
        unsafe {
            if self.hint() == 0 {
                self.garbage()
            } else {
                Garbage::node::<N>(self.with_tag(0).bits(), destroy::<N>)
            }
        }
    }
}

impl<'op> Step<'_, 'op> {
    /// Like [`Step::alloc`], for a node with `height` null [links](Ptr::links) in the same block, as a skip list has.
    ///
    /// # Panics
    /// If `height` is 0.
    #[inline]
    pub fn alloc_tower<N: Send + Sync + 'static>(&mut self, node: N, height: u8) -> Ptr<'op, N> {
        assert!(height > 0, "txmedley: a tower has at least one link");
        // SAFETY: the layout has room for the node and its links. It is freed only through a grace period.
        unsafe {
            let tower =
                Ptr::allocate_in(Ptr::<N>::tower_layout(height.into()), node).with_hint(height.into());
            (0..height).for_each(|level| tower.link_address(level.into()).write(Link::default()));
            self.born.push(tower.garbage_with_links());
            tower
        }
    }
}
