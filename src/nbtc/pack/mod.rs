//! Packs: a few pairs side by side in one block, which never changes once it is linked.
//!
//! A map is an index of cells that each lead to a pack. The index is then small enough to stay in the caches, and
//! an operation waits for memory once. A write links a changed copy, so a pack's cell vouches for every key in its
//! range, present or absent.
//!
//! A block is a [`Header`], the tags if it is [`Hashed`], the entries from a multiple of 16 bytes, and in a durable
//! map their payload ids.

mod build;
mod contents;
mod entry;
mod tag;

use std::marker::PhantomData;

pub(crate) use contents::{Change, Contents};
pub(crate) use entry::{Draft, Entry, EntryRef};
use entry::{Form, entry_bytes};
pub(crate) use tag::Tag;
use tag::Tags;

use super::{Link, Ptr, Seen, To};
use crate::sync::{MODELLED, prefetch};

const LINE_BYTES: usize = 64;

/// A link has its pack's length, so that the branches of an operation need not wait for the block. A hashed link has
/// it in these bits, and a sorted one in its hint. The greatest value means that the header has it.
const LEN_MASK: usize = align_of::<Header>() - 1;
const LONG_HINT: usize = u8::MAX as usize;

/// How a pack's entries are arranged.
pub(crate) trait Order: 'static {
    const TAGGED: bool;
}

/// By key.
pub(crate) enum Sorted {}

/// In no order, each with a [`Tag`]. A link's hint is a filter of the tags.
pub(crate) enum Hashed {}

impl Order for Sorted {
    const TAGGED: bool = false;
}

impl Order for Hashed {
    const TAGGED: bool = true;
}

#[repr(C, align(16))]
struct Header {
    len: u32,
    block_bytes: u32,
    /// Further words of tags follow.
    first_tags: [u8; Tags::LEN],
}

/// It is only used through a [`Ptr`], and a null one is an empty pack.
pub(crate) struct Pack<K, V, O>(PhantomData<(K, V, O)>);

pub(crate) type PackPtr<'op, K, V, O> = Ptr<'op, Pack<K, V, O>>;
pub(crate) type PackLink<K, V, O> = Link<Pack<K, V, O>>;
pub(crate) type SeenPack<'op, K, V, O> = Seen<'op, To<Pack<K, V, O>>>;

const TAGS_OFFSET: usize = std::mem::offset_of!(Header, first_tags);

/// `grain` is a power of two, which makes this shorter than `next_multiple_of`.
#[inline(always)]
fn round_up(bytes: usize, grain: usize) -> usize {
    (bytes + grain - 1) & !(grain - 1)
}

#[inline(always)]
fn entries_offset<O: Order>(len: usize) -> usize {
    if O::TAGGED { round_up(TAGS_OFFSET + len, align_of::<Header>()) } else { size_of::<Header>() }
}

impl<'op, K, V, O: Order> PackPtr<'op, K, V, O> {
    #[inline(always)]
    fn block(self) -> *const u8 {
        self.address().cast_const().map_addr(|address| address & !LEN_MASK).cast()
    }

    /// The length as the link has it.
    #[inline(always)]
    fn short_len(self) -> usize {
        if O::TAGGED { self.bits() as usize & LEN_MASK } else { self.hint().into() }
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        let (short, limit) = (self.short_len(), if O::TAGGED { LEN_MASK } else { LONG_HINT });
        // SAFETY: a pack that long has a block, which begins with its header.
        if short < limit { short } else { unsafe { (*self.block().cast::<Header>()).len as usize } }
    }

    /// # Safety
    /// `at` is less than the length.
    #[inline(always)]
    unsafe fn entry_unchecked(self, at: usize) -> EntryRef<'op, K, V> {
        let offset = entries_offset::<O>(self.len()) + at * entry_bytes::<K, V>();
        // SAFETY: the entry is in the block. Its node is retired no earlier than the last pack that holds it.
        unsafe { EntryRef::new(self.block().add(offset)) }
    }

    #[inline(always)]
    pub(crate) fn entry(self, at: usize) -> Option<EntryRef<'op, K, V>> {
        // SAFETY: just checked.
        (at < self.len()).then(|| unsafe { self.entry_unchecked(at) })
    }

    #[inline(always)]
    pub(crate) fn entries(self) -> impl Iterator<Item = EntryRef<'op, K, V>> {
        // SAFETY: the range is the length.
        (0..self.len()).map(move |at| unsafe { self.entry_unchecked(at) })
    }

    /// The tags of the eight entries from `first`, which is a multiple of eight, and less than the length.
    #[inline(always)]
    fn tags(self, first: usize) -> Tags {
        debug_assert!(O::TAGGED && first.is_multiple_of(Tags::LEN) && first < self.len());
        // SAFETY: the last word of tags is padded.
        Tags(u64::from_le(unsafe { self.block().add(TAGS_OFFSET + first).cast::<u64>().read() }))
    }
}

impl<'op, K, V> PackPtr<'op, K, V, Sorted> {
    /// A pack that would hold more is split. Each write copies the pack, and each doubling saves a search one
    /// level of the index.
    #[inline(always)]
    pub(crate) fn capacity() -> usize {
        const BLOCK_BYTES: usize = 512;
        match Form::of::<K, V>() {
            _ if MODELLED => 2,
            // A search asks for every pair's node.
            Form::Pointer => 14,
            _ => (BLOCK_BYTES - size_of::<Header>()) / entry_bytes::<K, V>().max(16),
        }
    }

    /// Asks for all of the block at once, where a binary search would ask for one line after another.
    #[inline(always)]
    pub(crate) fn prefetch(self) {
        let bytes = size_of::<Header>() + self.len() * entry_bytes::<K, V>();
        (0..bytes).step_by(LINE_BYTES).for_each(|offset| prefetch(self.address().wrapping_byte_add(offset)));
    }

    /// How many entries, from the first, have a key that `is_before` accepts.
    #[inline(always)]
    pub(crate) fn partition_point(self, is_before: impl Fn(&K) -> bool) -> usize {
        self.prefetch();
        self.entries().for_each(EntryRef::prefetch_key);
        let (mut first, mut span) = (0, self.len());
        while span > 0 {
            let half = span / 2;
            // SAFETY: `first + span` never exceeds the length.
            let passed = is_before(unsafe { self.entry_unchecked(first + half) }.key());
            first = std::hint::select_unpredictable(passed, first + span - half, first);
            span = half;
        }
        first
    }
}

impl<'op, K, V> PackPtr<'op, K, V, Hashed> {
    /// Whether the pack can have `tag`, by the link alone. A null link says no.
    #[inline(always)]
    fn may_hold(self, tag: Tag) -> bool {
        self.hint() & tag.filter() == tag.filter()
    }

    /// Asks for the first and last line of a usual pack, which are all that it has.
    #[inline(always)]
    pub(crate) fn prefetch(self) {
        let bytes = size_of::<Header>() + self.short_len() * entry_bytes::<K, V>();
        prefetch(self.block());
        prefetch(self.block().wrapping_add(bytes - 1));
    }

    /// What a bucket holds once its pairs have gone elsewhere. It is no pack's link, and has no pairs.
    #[inline(always)]
    pub(crate) fn moved() -> Self {
        Self::null().with_hint(1)
    }

    #[inline(always)]
    pub(crate) fn is_moved(self) -> bool {
        self.bits() == Self::moved().bits()
    }

    /// The entry that has `tag` and a key that `is_sought` accepts.
    #[inline(always)]
    pub(crate) fn find(
        self,
        tag: Tag,
        is_sought: impl Fn(&K) -> bool,
    ) -> Option<(usize, EntryRef<'op, K, V>)> {
        // Before the filter, whose branch is hard to predict. An insertion needs the block either way.
        self.prefetch();
        if !self.may_hold(tag) || self.len() == 0 {
            return None;
        }
        let mut first = 0;
        loop {
            let mut matches = self.tags(first).matches(tag);
            while matches != 0 {
                let at = first + matches.trailing_zeros() as usize / 8;
                // SAFETY: only an entry has a key's tag.
                let entry = unsafe { self.entry_unchecked(at) };
                if is_sought(entry.key()) {
                    return Some((at, entry));
                }
                matches &= matches - 1;
            }
            first += Tags::LEN;
            if first >= self.len() {
                return None;
            }
        }
    }
}
