//! A bucket's pack: in no order, with eight bits of each key's hash.
//!
//! The header has the first eight tags, and any others follow the entries. A link's hint is a filter of the tags, and
//! its low bits are the length.

use super::{Change, Header, Order, Pack, RawEntry, Spot, Stride};
use crate::nbtc::{Aspect, Block, HINT_BITS, Ptr, prefetch};

/// The greatest value of these bits means that the header has the length.
const LEN_MASK: usize = Block::ALIGN - 1;
const MAX_LEN: usize = 1 << 24;
const HEADER_TAGS: usize = 8;

pub(crate) enum Hashed {}

/// It is unrelated to a pointer's tag. Zero is no key's, and pads the header's.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Tag(u8);

/// Two bits for each tag.
static FILTERS: [u16; 256] = {
    let (mut filters, mut tag) = ([0; 256], 1);
    while tag < 256 {
        filters[tag as usize] = 1 << (tag % HINT_BITS) | 1 << (tag / 16 % HINT_BITS);
        tag += 1;
    }
    filters
};

impl From<Aspect> for Tag {
    #[inline]
    fn from(Aspect(hash): Aspect) -> Self {
        Self((hash as u8).max(1))
    }
}

impl Tag {
    /// The bits that a link has if its pack holds this tag.
    #[inline]
    fn filter(self) -> u16 {
        FILTERS[usize::from(self.0)]
    }

    /// The first byte of `tags` that equals this, or else 8.
    #[inline]
    fn first_in(self, tags: u64) -> usize {
        cfg_select! {
            target_arch = "x86_64" => {
                use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};
                // SAFETY: SSE2 is part of x86-64.
                let equal = unsafe {
                    _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_cvtsi64_si128(tags as i64), _mm_set1_epi8(self.0 as i8)))
                };
                (equal | 1 << HEADER_TAGS).trailing_zeros() as usize
            }
            _ => {
                const ONES: u64 = u64::from_ne_bytes([1; 8]);
                let difference = tags ^ (u64::from(self.0) * ONES);
                (difference.wrapping_sub(ONES) & !difference & ONES << 7).trailing_zeros() as usize / 8
            }
        }
    }
}

impl Ptr<'_, Hashed> {
    /// What a bucket holds once its pairs have gone elsewhere. It is no pack's link, and has no pairs.
    #[inline]
    pub(crate) fn moved() -> Self {
        Self::null().with_hint(1)
    }

    #[inline]
    pub(crate) fn is_moved(self) -> bool {
        self.bits() == Self::moved().bits()
    }
}

impl Order for Hashed {
    #[inline]
    fn len(link: Ptr<'_, Self>) -> usize {
        let short = link.bits() as usize & LEN_MASK;
        if short < LEN_MASK {
            return short;
        }
        std::hint::cold_path();
        // SAFETY: a pack that long has a block, which begins with its header.
        unsafe { (*link.address().map_addr(|address| address & !LEN_MASK).cast::<Header>()).len as usize }
    }

    #[inline]
    fn trailer_bytes(len: usize) -> usize {
        if len <= HEADER_TAGS {
            return 0;
        }
        std::hint::cold_path();
        len - HEADER_TAGS
    }

    /// A key's aspect is its hash.
    #[inline]
    fn altered(spot: &Spot<'_, Self>, _: Change<'_>) -> Aspect {
        spot.aspect
    }

    unsafe fn only<'op>(pack: Pack<'op, Self>, positions: &[usize]) -> Pack<'op, Self> {
        // SAFETY: passed on to the caller.
        unsafe { Pack { link: Ptr::null(), ..pack }.gathered(positions.iter().map(|&at| (pack, at))) }
    }

    #[inline]
    unsafe fn with<'op>(
        pack: Pack<'op, Self>,
        spot: &Spot<'op, Self>,
        entry: RawEntry<'_>,
    ) -> Pack<'op, Self> {
        let (len, tag) = (pack.len(), Tag::from(spot.aspect));
        // SAFETY: the new entry goes last.
        unsafe {
            let new = pack.resized(len + 1);
            new.put(len, entry);
            new.tag_address(len).write(tag);
            new.with_filter(pack.link.hint() | tag.filter())
        }
    }

    #[inline]
    unsafe fn without(pack: Pack<'_, Self>, at: usize) -> Pack<'_, Self> {
        let last = pack.len() - 1;
        if last == 0 {
            return Pack { link: Ptr::null(), ..pack };
        }
        // The last entry fills the gap. If it is the one removed, the one before it is put again, to save a branch.
        let (from, to) = (std::hint::select_unpredictable(at < last, last, last - 1), at.min(last - 1));
        // SAFETY: both positions exist.
        unsafe {
            let new = pack.resized(last);
            new.put(to, pack.entry_unchecked(from));
            new.tag_address(to).write(pack.tag_address(from).read());
            if last < HEADER_TAGS {
                new.tag_address(last).write(Tag::default());
            }
            new.with_own_filter()
        }
    }
}

impl<'op> Pack<'op, Hashed> {
    #[inline]
    fn tag_address(self, at: usize) -> *mut Tag {
        let in_header = self.start().wrapping_add(std::mem::offset_of!(Header, tags) + at);
        if at < HEADER_TAGS { in_header } else { self.address(self.len()).wrapping_add(at - HEADER_TAGS) }
            .cast()
    }

    /// A block of `len` entries that begins with those of this one, as far as both go, and a link with no filter.
    ///
    /// # Safety
    /// As for [`Pack::allocate`]. The length is not 0.
    #[inline(always)]
    unsafe fn resized(self, len: usize) -> Self {
        assert!(len < MAX_LEN, "txmedley: too many keys have the same hash");
        let (Self { stride, .. }, kept) = (self, self.len().min(len));
        // SAFETY: both blocks have room for what is kept.
        unsafe {
            let new = Self::allocate(len, stride);
            let header = new.start().cast::<Header>();
            if kept == 0 {
                (&raw mut (*header).tags).write(Default::default());
            } else {
                new.copy_lines(self, Self::bytes(kept, stride));
            }
            (&raw mut (*header).len).write(len as u32);
            let new = Self { link: Ptr::from_bits(new.link.bits() | len.min(LEN_MASK) as u64), stride };
            if kept > HEADER_TAGS {
                new.tag_address(HEADER_TAGS)
                    .copy_from_nonoverlapping(self.tag_address(HEADER_TAGS), kept - HEADER_TAGS);
            }
            new
        }
    }

    #[inline]
    fn with_filter(self, filter: u16) -> Self {
        Self { link: self.link.with_hint(filter), ..self }
    }

    /// # Safety
    /// Every tag has been written.
    #[inline]
    unsafe fn with_own_filter(self) -> Self {
        // SAFETY: the caller's promise.
        let filters = (0..self.len()).map(|at| unsafe { self.tag_address(at).read() }.filter());
        self.with_filter(filters.fold(0, |all, filter| all | filter))
    }

    /// A copy with the pairs at the given positions of other packs as well.
    ///
    /// # Safety
    /// There is at least one, and they exist. The caller sees to it that the result is freed.
    pub(super) unsafe fn gathered(self, others: impl ExactSizeIterator<Item = (Self, usize)>) -> Self {
        // SAFETY: the caller's promise, and the parts add up to the length.
        unsafe {
            let new = self.resized(self.len() + others.len());
            for (to, (pack, at)) in (self.len()..).zip(others) {
                new.put(to, pack.entry_unchecked(at));
                new.tag_address(to).write(pack.tag_address(at).read());
            }
            new.with_own_filter()
        }
    }

    /// Asks for the first and last line of a usual pack, which are all that it has.
    #[inline]
    pub(crate) fn prefetch(self) {
        let (short_len, Stride(bytes)) = (self.link.bits() as usize & LEN_MASK, self.stride);
        prefetch(self.start());
        prefetch(self.start().wrapping_add(size_of::<Header>() - 1 + short_len * bytes));
    }

    /// The entry that has `tag`, and that `is_sought` accepts. The bucket has not moved.
    #[inline(always)]
    pub(crate) fn find(
        self,
        tag: Tag,
        is_sought: impl Fn(RawEntry<'op>) -> bool,
    ) -> Option<(usize, RawEntry<'op>)> {
        // Before the filter, whose branch is hard to predict. An insertion needs the block either way.
        self.prefetch();
        if self.link.hint() & tag.filter() != tag.filter() {
            return None;
        }
        // SAFETY: a null link has no filter, and the header's tags are padded.
        let mut at = tag.first_in(u64::from_le(unsafe { self.tag_address(0).cast::<u64>().read() }));
        if at == HEADER_TAGS {
            at = self.next_match(tag, at)?;
        }
        loop {
            // SAFETY: only an entry has a key's tag.
            let entry = unsafe { self.entry_unchecked(at) };
            if is_sought(entry) {
                return Some((at, entry));
            }
            at = self.next_match(tag, at + 1)?;
        }
    }

    /// The first position from `first` on that has `tag`.
    #[cold]
    #[inline(never)]
    fn next_match(self, tag: Tag, first: usize) -> Option<usize> {
        // SAFETY: the range is within the length.
        (first..self.len()).find(|&at| unsafe { self.tag_address(at).read() } == tag)
    }
}
