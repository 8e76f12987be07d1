//! Nodes with a varying number of links behind them, in one block. A pointer to one carries that number as its
//! hint, so the node need not.

use std::alloc::Layout;

use super::ptr::node_layout;
use super::{Link, Ptr, Step};
use crate::reclaim::Garbage;

/// The fixed part of such a node. Only [`Step::alloc_tower`] makes one.
#[repr(transparent)]
pub(crate) struct Tower<N>(N);

impl<N> std::ops::Deref for Tower<N> {
    type Target = N;

    #[inline]
    fn deref(&self) -> &N {
        &self.0
    }
}

impl<N> Tower<N> {
    const LINK_ALIGN: usize = if align_of::<Link<Self>>() > 8 { align_of::<Link<Self>>() } else { 8 };

    #[inline]
    fn layout(height: usize) -> Layout {
        node_layout::<N>(height * size_of::<Link<Self>>(), Self::LINK_ALIGN)
    }
}

impl<'op, N: Send + Sync + 'static> Ptr<'op, Tower<N>> {
    #[inline]
    fn first_link(self) -> *mut Link<Tower<N>> {
        self.address().wrapping_byte_add(size_of::<N>().next_multiple_of(Tower::<N>::LINK_ALIGN)).cast()
    }

    /// Where the link at `level` would be, for a prefetch.
    #[inline]
    pub(crate) fn link_address(self, level: usize) -> *const Link<Tower<N>> {
        self.first_link().wrapping_add(level)
    }

    /// The tower's links, lowest first. A null pointer has none.
    #[inline]
    pub(crate) fn links(self) -> &'op [Link<Tower<N>>] {
        let first = if self.is_null() { std::ptr::dangling_mut() } else { self.first_link() };
        // SAFETY: `alloc_tower` put this many links behind the node, and a null pointer's hint is 0.
        unsafe { std::slice::from_raw_parts(first, self.hint().into()) }
    }

    pub(crate) fn tower_garbage(self) -> Garbage {
        unsafe fn destroy<N: Send + Sync + 'static>(bits: u64) {
            // SAFETY: `Garbage::destroy` promises a tower that nothing else uses.
            unsafe {
                let tower = Ptr::<Tower<N>>::from_bits(bits);
                std::ptr::slice_from_raw_parts_mut(tower.first_link(), tower.hint().into()).drop_in_place();
                tower.destroy_in(Tower::<N>::layout(tower.hint().into()));
            }
        }
        assert!(!self.is_null(), "a null pointer has no node to free");
        // SAFETY: the node is `Send + 'static`.
        unsafe { Garbage::node::<N>(self.with_tag(0).bits(), destroy::<N>) }
    }
}

impl<'op> Step<'_, 'op> {
    /// Like [`Step::alloc`], with `height` null links.
    #[inline]
    pub(crate) fn alloc_tower<N: Send + Sync + 'static>(
        &mut self,
        node: N,
        height: u8,
    ) -> Ptr<'op, Tower<N>> {
        // SAFETY: the layout has room for the node and its links. It is freed only through a grace period.
        let tower = unsafe {
            let tower =
                Ptr::allocate_in(Tower::<N>::layout(height.into()), Tower(node)).with_hint(height.into());
            (0..height).for_each(|level| tower.first_link().add(level.into()).write(Link::default()));
            tower
        };
        self.born.push(tower.tower_garbage());
        tower
    }

    /// # Safety
    /// As for [`Step::retire`].
    #[inline]
    pub(crate) unsafe fn retire_tower<N: Send + Sync + 'static>(&mut self, tower: Ptr<'op, Tower<N>>) {
        self.retired.push(tower.tower_garbage());
    }
}
