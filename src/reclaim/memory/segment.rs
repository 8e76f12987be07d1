//! A segment: 2 MiB of blocks of one size, in 64 pages, the first of which holds this header.
//!
//! No thread owns a page. A thread takes *all* the free blocks of a page at once, and any thread gives one
//! back with a CAS, so memory flows between threads that only allocate and threads that only free.
//! Segments are never unmapped; their free pages are released instead.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64};

use super::os::{self, HUGE_PAGE_BYTES};

pub(super) const PAGE_BYTES: usize = 32 << 10;
pub(super) const PAGES: usize = HUGE_PAGE_BYTES / PAGE_BYTES;

/// The header page's bit in [`Segment::offered`]: the segment is on its class's stack, or about to be.
const LISTED: u64 = 1;

/// A page is offered for reuse when this fraction of it is free, so that taking it is worth the while.
const OFFER_FRACTION: usize = 8;

/// The free blocks of a page.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Page {
    /// All are free, and the page has not been touched since it was mapped or released.
    Untouched,
    /// All are free.
    Idle,
    /// `count` are free, chained from the one at byte `offset`.
    Used { count: u16, offset: u16 },
}

impl Page {
    const TAKEN: Self = Self::Used { count: 0, offset: 0 };

    fn bits(self) -> u32 {
        match self {
            Self::Untouched => 0,
            Self::Idle => 1,
            Self::Used { count, offset } => 1 << 31 | u32::from(count) << 16 | u32::from(offset),
        }
    }

    fn from_bits(bits: u32) -> Self {
        match bits {
            0 => Self::Untouched,
            1 => Self::Idle,
            _ => Self::Used { count: (bits >> 16 & 0x7fff) as u16, offset: bits as u16 },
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

/// What giving a block back asks of the class.
#[derive(Default)]
pub(super) struct Returned {
    pub(super) page_is_idle: bool,
    pub(super) must_list: bool,
}

/// All zeros is a valid header, of a segment with untouched pages.
pub(super) struct Segment {
    /// A bit for each page that probably has free blocks.
    offered: AtomicU64,
    huge: AtomicBool,
    /// The segment below on the class's stack.
    pub(super) below: AtomicPtr<Segment>,
    /// The segment that the class mapped before this one.
    pub(super) older: AtomicPtr<Segment>,
    pages: [AtomicU32; PAGES],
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
        segment.offered.store(u64::MAX, SeqCst);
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

    /// Takes the free blocks of the first page on offer. The caller has popped the segment, and must push
    /// it back if the flag is `true`.
    pub(super) fn take(&self, huge: bool) -> (Option<Stock>, bool) {
        let without_first = |offered: u64| {
            let pages = offered & !LISTED;
            let rest = pages & pages.wrapping_sub(1);
            if rest == 0 { 0 } else { rest | LISTED }
        };
        let offered = self.offered.update(SeqCst, SeqCst, without_first);
        let page = (offered & !LISTED).trailing_zeros() as usize;
        let state = self.pages.get(page).map(|state| Page::from_bits(state.swap(Page::TAKEN.bits(), SeqCst)));
        let stock = match state {
            None | Some(Page::TAKEN) => None,
            Some(Page::Used { count, offset }) => {
                Some(Stock::Chain { first: self.page_start(page).wrapping_add(offset.into()), count: count.into() })
            }
            Some(whole) => Some(Stock::Page { start: self.page_start(page), was_idle: whole == Page::Idle }),
        };
        if huge && state == Some(Page::Untouched) && !self.huge.swap(true, SeqCst) {
            os::collapse(self.page_start(0));
        }
        (stock, without_first(offered) != 0)
    }

    /// # Safety
    /// `block` is a block of this segment that the caller owns, and a page holds `capacity` of them.
    pub(super) unsafe fn give_back(&self, block: *mut u8, capacity: usize) -> Returned {
        let page = block.addr() % HUGE_PAGE_BYTES / PAGE_BYTES;
        let mut free = 0;
        self.pages[page].update(SeqCst, SeqCst, |bits| {
            let Page::Used { count, offset } = Page::from_bits(bits) else {
                unreachable!("a block of a free page is freed")
            };
            let next = if count == 0 { ptr::null_mut() } else { self.page_start(page).wrapping_add(offset.into()) };
            // SAFETY: the block is the caller's until the exchange succeeds. If the same bits come back in
            // the meantime, they still name the head and length of the page's chain.
            unsafe { block.cast::<*mut u8>().write(next) };
            free = usize::from(count) + 1;
            let used = Page::Used { count: count + 1, offset: (block.addr() % PAGE_BYTES) as u16 };
            if free == capacity { Page::Idle.bits() } else { used.bits() }
        });
        let must_list = free == capacity.div_ceil(OFFER_FRACTION) && self.offer(1 << page);
        Returned { page_is_idle: free == capacity, must_list }
    }

    /// Returns whether the caller must push the segment on its class's stack.
    fn offer(&self, pages: u64) -> bool {
        self.offered.fetch_or(pages | LISTED, SeqCst) & LISTED == 0
    }

    /// Releases the idle pages, and the unused part of a huge page unless the class still wants those. Returns
    /// the number of idle pages, and whether the caller must push the segment.
    pub(super) fn trim(&self, huge: bool) -> (usize, bool) {
        let claim = |from: Page| {
            let claimed = |&page: &usize| {
                let state = &self.pages[page];
                state.load(SeqCst) == from.bits()
                    && state.compare_exchange(from.bits(), Page::TAKEN.bits(), SeqCst, SeqCst).is_ok()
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
        (idle.count_ones() as usize, self.offer(claimed))
    }
}
