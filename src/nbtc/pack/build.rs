//! Making a pack from parts of others.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::{self, NonNull};

use super::entry::entry_bytes;
use super::{
    EntryRef, Header, LEN_MASK, LINE_BYTES, LONG_HINT, Order, PackPtr, TAGS_OFFSET, Tag, Tags,
    entries_offset, round_up,
};
use crate::nbtc::{PayloadId, Ptr};
use crate::reclaim::{Garbage, memory};

/// Whether a map's packs have payload ids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ids {
    Without,
    With,
}

#[inline(always)]
fn ids_offset<K, V, O: Order>(len: usize) -> usize {
    round_up(entries_offset::<O>(len) + len * entry_bytes::<K, V>(), align_of::<PayloadId>())
}

/// Larger blocks are whole cache lines, so that they start on one, and so that a map uses few sizes.
#[inline(always)]
fn block_bytes(used: usize) -> u32 {
    let grain = if used <= 2 * LINE_BYTES { align_of::<Header>() } else { LINE_BYTES };
    let bytes = round_up(used, grain);
    i32::try_from(bytes).expect("txmedley: too many keys have the same hash").cast_unsigned()
}

#[inline(always)]
fn layout(block_bytes: u32) -> Layout {
    // SAFETY: `block_bytes` makes a multiple of this alignment that fits an `i32`.
    unsafe { Layout::from_size_align_unchecked(block_bytes as usize, align_of::<Header>()) }
}

/// One entry, and what goes with it.
pub(super) struct Addition<'a, K, V> {
    pub(super) entry: EntryRef<'a, K, V>,
    pub(super) tag: Tag,
    pub(super) id: PayloadId,
}

/// A block that is being filled from the front. No user code runs meanwhile.
pub(super) struct Builder<K, V, O> {
    block: *mut u8,
    len: usize,
    filled: usize,
    ids: Ids,
    pack: PhantomData<(K, V, O)>,
}

impl<K, V, O: Order> Builder<K, V, O> {
    #[inline(always)]
    pub(super) fn new(len: usize, ids: Ids) -> Self {
        let id_bytes = if ids == Ids::With { len * size_of::<PayloadId>() } else { 0 };
        let block_bytes = block_bytes(ids_offset::<K, V, O>(len) + id_bytes);
        let block = memory::allocate(layout(block_bytes)).as_ptr();
        // SAFETY: the block is new, and has room for the header and the last word of tags.
        unsafe {
            block.cast::<Header>().write(Header { len: len as u32, block_bytes, first_tags: [0; _] });
            if O::TAGGED && len > Tags::LEN {
                block.add(TAGS_OFFSET).cast::<u64>().add((len - 1) / Tags::LEN).write(0);
            }
        }
        Self { block, len, filled: 0, ids, pack: PhantomData }
    }

    /// Appends `count` entries and their ids, but not their tags.
    ///
    /// # Safety
    /// They fit, and the pointers are valid for them. `ids` is read only if the pack has ids.
    #[inline(always)]
    unsafe fn append(&mut self, entries: *const u8, ids: *const PayloadId, count: usize) {
        debug_assert!(self.filled + count <= self.len);
        let each = entry_bytes::<K, V>();
        // SAFETY: the caller's promise.
        unsafe {
            let to = self.block.add(entries_offset::<O>(self.len) + self.filled * each);
            to.copy_from_nonoverlapping(entries, count * each);
            if self.ids == Ids::With {
                let to = self.block.add(ids_offset::<K, V, O>(self.len)).cast::<PayloadId>().add(self.filled);
                to.copy_from_nonoverlapping(ids, count);
            }
        }
        self.filled += count;
    }

    /// # Safety
    /// The pack has room.
    #[inline(always)]
    pub(super) unsafe fn push(&mut self, new: &Addition<'_, K, V>) {
        // SAFETY: the caller's promise.
        unsafe {
            if O::TAGGED {
                self.block.add(TAGS_OFFSET + self.filled).write(new.tag.0);
            }
            self.append(new.entry.address, &new.id, 1);
        }
    }

    /// # Safety
    /// The pack has room. `source` has the range, and has ids if this pack does.
    #[inline(always)]
    pub(super) unsafe fn extend(&mut self, source: PackPtr<'_, K, V, O>, range: Range<usize>) {
        let Range { start, end } = range;
        if start == end {
            return;
        }
        let (block, len) = (source.block(), source.len());
        // SAFETY: the caller's promise.
        unsafe {
            if O::TAGGED {
                let tags = block.add(TAGS_OFFSET + start);
                self.block.add(TAGS_OFFSET + self.filled).copy_from_nonoverlapping(tags, end - start);
            }
            let ids = block.wrapping_add(ids_offset::<K, V, O>(len)).cast::<PayloadId>().wrapping_add(start);
            self.append(source.entry_unchecked(start).address, ids, end - start);
        }
    }

    /// # Safety
    /// The pack is full. It is not freed during `'op`, nor are its entries' nodes.
    #[inline(always)]
    pub(super) unsafe fn finish<'op>(self) -> PackPtr<'op, K, V, O> {
        debug_assert_eq!(self.filled, self.len);
        // SAFETY: the caller's promise.
        let pack = unsafe { self.link() };
        if !O::TAGGED {
            return pack;
        }
        pack.with_hint(
            (0..self.len).step_by(Tags::LEN).fold(0, |filter, first| filter | pack.tags(first).filter()),
        )
    }

    /// The link, with no filter yet.
    ///
    /// # Safety
    /// As for [`Self::finish`].
    #[inline(always)]
    unsafe fn link<'op>(&self) -> PackPtr<'op, K, V, O> {
        // SAFETY: the caller's promise. `block` masks the length off again.
        unsafe {
            if O::TAGGED {
                Ptr::from_block(self.block.map_addr(|address| address | self.len.min(LEN_MASK)))
            } else {
                Ptr::from_block(self.block).with_hint(self.len.min(LONG_HINT) as u16)
            }
        }
    }

    /// The usual change to a hashed pack, which has one word of tags before and after, and no ids. No branch
    /// depends on the old block, so the processor goes on to later operations while that arrives.
    ///
    /// # Safety
    /// The builder is new, and has the length that the change leaves, which is not 0. `old` has the position
    /// that is removed. The rest is as for [`Self::finish`].
    #[inline(always)]
    pub(super) unsafe fn patch<'op>(
        self,
        old: PackPtr<'op, K, V, O>,
        removed: Option<usize>,
        added: Option<(EntryRef<'_, K, V>, Tag)>,
    ) -> PackPtr<'op, K, V, O> {
        let (each, old_len) = (entry_bytes::<K, V>(), old.len());
        // SAFETY: every position that is read is below `old_len`, and every one that is written below `self.len`.
        unsafe {
            let (from, to) =
                (old.block().wrapping_add(size_of::<Header>()), self.block.add(size_of::<Header>()));
            let copy = move |source: usize, at: usize| {
                let each = entry_bytes::<K, V>();
                to.add(at * each).copy_from_nonoverlapping(from.add(source * each), each);
            };
            let mut tags = Tags(0);
            if let Some(last) = old_len.min(self.len).checked_sub(1) {
                tags = old.tags(0);
                for at in 0..Tags::LEN {
                    copy(at.min(last), at.min(last));
                }
            }
            let filter = match (removed, added) {
                (_, Some((entry, tag))) => {
                    let at = removed.unwrap_or(old_len);
                    to.add(at * each).copy_from_nonoverlapping(entry.address, each);
                    tags = tags.with(at, tag);
                    old.hint() | tag.filter()
                }
                (Some(at), None) => {
                    // The last entry fills the gap. If it is the one removed, the one before it is put again.
                    let source = std::hint::select_unpredictable(at < self.len, self.len, self.len - 1);
                    copy(source, at.min(self.len - 1));
                    tags = tags.with(at, tags.get(self.len)).with(self.len, Tag::default());
                    tags.filter()
                }
                (None, None) => old.hint(),
            };
            self.block.add(TAGS_OFFSET).cast::<u64>().write(tags.0.to_le());
            self.link().with_hint(filter)
        }
    }
}

impl<K, V, O: Order> PackPtr<'_, K, V, O> {
    /// # Safety
    /// The pack has ids, and an entry at `at`.
    #[inline(always)]
    pub(super) unsafe fn id(self, at: usize) -> PayloadId {
        // SAFETY: the caller's promise.
        unsafe { self.block().add(ids_offset::<K, V, O>(self.len())).cast::<PayloadId>().add(at).read() }
    }

    /// The block alone, without the nodes of its entries. `None` for a null pointer.
    #[inline(always)]
    pub(super) fn block_garbage(self) -> Option<Garbage> {
        unsafe fn destroy(address: u64) {
            let block = ptr::with_exposed_provenance_mut::<Header>(Garbage::plain_address(address));
            // SAFETY: `Garbage::destroy` promises a block that nothing else uses.
            unsafe { memory::deallocate(NonNull::new_unchecked(block.cast()), layout((*block).block_bytes)) };
        }
        // SAFETY: any thread can free a block, which holds no cell and nothing with a destructor.
        (!self.block().is_null()).then(|| unsafe { Garbage::plain(self.block().addr(), destroy) })
    }
}
