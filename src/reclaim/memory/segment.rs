//! A segment: 2 MiB in 64 pages. The first holds this header, and each other one blocks of one size.
//!
//! No thread owns a page. A thread takes *all* the free blocks of a page at once, and any thread gives one
//! back with a CAS, so memory flows between threads that only allocate and threads that only free.
//! Segments are never unmapped; their free pages are released instead.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};

use super::class::{CLASSES, Class};
use super::os::{self, HUGE_PAGE_BYTES};

pub(super) const PAGE_BYTES: usize = 32 << 10;
pub(super) const PAGES: usize = HUGE_PAGE_BYTES / PAGE_BYTES;

/// The header page's bit in [`Listing::offered`]: the segment is on the kind's stack, or about to be.
const LISTED: u64 = 1;

/// A page is offered for reuse when this fraction of it is free, so that taking it is worth the while.
const OFFER_FRACTION: usize = 8;

/// A trim leaves a huge page whole unless this many of its pages are idle.
const WORTH_SPLITTING_PAGES: usize = PAGES / 4;

/// A kind of page that a thread can take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Offer {
    /// One that holds blocks of the class, some of them free.
    Part(Class),
    Whole,
}

impl Offer {
    pub(super) const KINDS: usize = CLASSES + 1;

    pub(super) fn index(self) -> usize {
        if let Self::Part(class) = self { class.index() } else { CLASSES }
    }
}

/// The free blocks of a page.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Page {
    /// All are free, and the page has not been touched since it was mapped or released.
    Untouched,
    /// All are free.
    Idle,
    /// None is.
    Taken,
    /// `count` are free, chained from the one at byte `offset`. `class` is the index of theirs.
    Part { class: u16, count: u16, offset: u16 },
}

impl Page {
    fn bits(self) -> u64 {
        match self {
            Self::Untouched => 0,
            Self::Idle => 1,
            Self::Taken => 2,
            Self::Part { class, count, offset } => u64::from(count) << 32 | u64::from(class) << 16 | u64::from(offset),
        }
    }

    fn from_bits(bits: u64) -> Self {
        match bits {
            0 => Self::Untouched,
            1 => Self::Idle,
            2 => Self::Taken,
            _ => Self::Part { count: (bits >> 32) as u16, class: (bits >> 16) as u16, offset: bits as u16 },
        }
    }

    fn is(self, offer: Offer) -> bool {
        match self {
            Self::Untouched | Self::Idle => offer == Offer::Whole,
            Self::Taken => false,
            Self::Part { class, .. } => offer.index() == usize::from(class),
        }
    }
}

/// Free blocks that now belong to the caller.
pub(super) enum Stock {
    /// A whole page.
    Page { start: *mut u8, was_idle: bool },
    /// A chain through the first word of each block, which ends in null.
    Chain { first: *mut u8, count: usize },
}

/// A segment's pages of one kind.
struct Listing {
    /// A bit for each page that is probably of the kind.
    offered: AtomicU64,
    /// The segment below on the kind's stack.
    below: AtomicPtr<Segment>,
}

/// All zeros is a valid header, of a segment with untouched pages.
pub(super) struct Segment {
    huge: AtomicBool,
    /// The segment that was mapped before this one.
    pub(super) older: AtomicPtr<Segment>,
    pages: [AtomicU64; PAGES],
    listings: [Listing; Offer::KINDS],
}

impl Segment {
    /// A segment with every page on offer, which the caller holds as if popped from the stack.
    pub(super) fn map(huge: bool) -> Option<&'static Self> {
        let start = os::map(HUGE_PAGE_BYTES);
        if start.is_null() {
            return None;
        }
        if huge { os::want_huge_pages(start, HUGE_PAGE_BYTES) } else { os::refuse_huge_page(start) }
        // SAFETY: the mapping is zeroed, aligned, and never unmapped.
        let segment = unsafe { Self::of(start.expose_provenance()) };
        segment.huge.store(huge, SeqCst);
        segment.listings[Offer::Whole.index()].offered.store(u64::MAX, SeqCst);
        Some(segment)
    }

    /// # Safety
    /// `address` is inside a segment.
    pub(super) unsafe fn of(address: usize) -> &'static Self {
        // SAFETY: a segment is aligned to its size and starts with its header.
        unsafe { &*ptr::with_exposed_provenance(address & !(HUGE_PAGE_BYTES - 1)) }
    }

    fn page_start(&self, page: usize) -> *mut u8 {
        ptr::with_exposed_provenance_mut(ptr::from_ref(self).addr() + page * PAGE_BYTES)
    }

    pub(super) fn below(&self, offer: Offer) -> &AtomicPtr<Self> {
        &self.listings[offer.index()].below
    }

    /// Withdraws the first page on offer. The caller has popped the segment, and must push it back if the flag is
    /// `true`.
    pub(super) fn next_on_offer(&self, offer: Offer) -> (Option<usize>, bool) {
        let without_first = |offered: u64| {
            let pages = offered & !LISTED;
            let rest = pages & pages.wrapping_sub(1);
            if rest == 0 { 0 } else { rest | LISTED }
        };
        let offered = self.listings[offer.index()].offered.update(SeqCst, SeqCst, without_first);
        let page = (offered & !LISTED).trailing_zeros() as usize;
        ((page < PAGES).then_some(page), without_first(offered) != 0)
    }

    /// Takes the free blocks of a page, if it is still of the kind that was offered.
    pub(super) fn take(&self, page: usize, offer: Offer, huge: bool) -> Option<Stock> {
        let take = |bits| Page::from_bits(bits).is(offer).then_some(Page::Taken.bits());
        let (state, start) = (self.pages[page].fetch_update(SeqCst, SeqCst, take).ok()?, self.page_start(page));
        if huge && state == Page::Untouched.bits() && self.is_mostly_resident() && !self.huge.swap(true, SeqCst) {
            os::collapse(self.page_start(0));
        }
        Some(match Page::from_bits(state) {
            Page::Part { count, offset, .. } => Stock::Chain { first: start.wrapping_add(offset.into()), count: count.into() },
            whole => Stock::Page { start, was_idle: whole == Page::Idle },
        })
    }

    fn count(&self, state: Page) -> usize {
        self.pages[1..].iter().filter(|page| page.load(SeqCst) == state.bits()).count()
    }

    fn is_mostly_resident(&self) -> bool {
        self.count(Page::Untouched) < WORTH_SPLITTING_PAGES / 2
    }

    /// Returns what the block's page is now offered as, if that has changed, and whether the caller must push the
    /// segment for it.
    ///
    /// # Safety
    /// `block` is a block of this segment and class that the caller owns.
    pub(super) unsafe fn give_back(&self, block: *mut u8, class: Class) -> Option<(Offer, bool)> {
        let (page, capacity) = (block.addr() % HUGE_PAGE_BYTES / PAGE_BYTES, class.blocks_in_page());
        let mut free = 0;
        self.pages[page].update(SeqCst, SeqCst, |bits| {
            let (count, next) = match Page::from_bits(bits) {
                Page::Taken => (0, ptr::null_mut()),
                Page::Part { count, offset, .. } => (count, self.page_start(page).wrapping_add(offset.into())),
                Page::Untouched | Page::Idle => unreachable!("a block of a free page is freed"),
            };
            // SAFETY: the block is the caller's until the exchange succeeds. If the same bits come back in
            // the meantime, they still name the head and length of the page's chain.
            unsafe { block.cast::<*mut u8>().write(next) };
            free = usize::from(count) + 1;
            let (class, offset) = (class.index() as u16, (block.addr() % PAGE_BYTES) as u16);
            if free == capacity { Page::Idle } else { Page::Part { class, count: count + 1, offset } }.bits()
        });
        let offer = if free == capacity { Offer::Whole } else { Offer::Part(class) };
        (free == capacity || free == capacity.div_ceil(OFFER_FRACTION)).then(|| (offer, self.offer(offer, 1 << page)))
    }

    /// Returns whether the caller must push the segment on the kind's stack.
    fn offer(&self, offer: Offer, pages: u64) -> bool {
        self.listings[offer.index()].offered.fetch_or(pages | LISTED, SeqCst) & LISTED == 0
    }

    /// Releases the idle pages, and the unused part of a huge page unless those are still wanted. Returns
    /// the number of idle pages, and whether the caller must push the segment.
    pub(super) fn trim(&self, huge: bool) -> (usize, bool) {
        if huge && self.huge.load(SeqCst) && self.count(Page::Idle) < WORTH_SPLITTING_PAGES {
            return (0, false);
        }
        let claim = |from: Page| {
            let claimed = |&page: &usize| {
                let state = &self.pages[page];
                state.load(SeqCst) == from.bits()
                    && state.compare_exchange(from.bits(), Page::Taken.bits(), SeqCst, SeqCst).is_ok()
            };
            (1..PAGES).filter(claimed).fold(0_u64, |set, page| set | 1 << page)
        };
        let idle = claim(Page::Idle);
        if idle == 0 && (huge || !self.huge.load(SeqCst)) {
            return (0, false);
        }
        // In a huge page the untouched pages are resident too.
        let claimed = idle | claim(Page::Untouched);
        if self.huge.swap(false, SeqCst) {
            os::refuse_huge_page(self.page_start(0));
        }
        let mut rest = claimed;
        while rest != 0 {
            let first = rest.trailing_zeros() as usize;
            let run = (rest >> first).trailing_ones() as usize;
            // SAFETY: every block of these pages is free, and they look taken to other threads.
            unsafe { os::release(self.page_start(first), run * PAGE_BYTES) };
            for page in first..first + run {
                self.pages[page].store(Page::Untouched.bits(), SeqCst);
                rest &= !(1 << page);
            }
        }
        (idle.count_ones() as usize, self.offer(Offer::Whole, claimed))
    }
}
