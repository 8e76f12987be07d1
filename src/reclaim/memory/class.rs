//! Size classes, and the segments of each that all threads share.

use std::alloc::Layout;
use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicIsize, AtomicPtr};

use portable_atomic::AtomicU128;

use super::BUFFER_BYTES;
use super::segment::{PAGE_BYTES, PAGES, Segment, Stock};
use crate::sync::Padded;

const GRAIN_BYTES: usize = 16;
const MAX_NODE_BYTES: usize = 1024;

/// Class 0 is for buffers, and class `n` for nodes of `n` grains.
pub(super) const CLASSES: usize = MAX_NODE_BYTES / GRAIN_BYTES + 1;

/// A class gets huge pages once it uses this many pages, so a small program pays for none.
const HUGE_FROM_PAGES: isize = PAGES as isize - 2;

/// Idle pages that a class may keep, so that a size at a page boundary makes no system calls. It is small
/// because a skip list uses a dozen classes.
const SPARE_PAGES: isize = 2;

/// A block size.
#[derive(Clone, Copy)]
pub(super) struct Class(usize);

struct Shelf {
    /// A stack of segments with pages on offer: the top's address, and a count of changes against ABA.
    offering: AtomicU128,
    newest: AtomicPtr<Segment>,
    /// These two trail the pages' states, so they can be negative for a moment.
    used_pages: AtomicIsize,
    idle_pages: AtomicIsize,
}

static SHELVES: [Padded<Shelf>; CLASSES] = [const {
    Padded(Shelf {
        offering: AtomicU128::new(0),
        newest: AtomicPtr::new(ptr::null_mut()),
        used_pages: AtomicIsize::new(0),
        idle_pages: AtomicIsize::new(0),
    })
}; CLASSES];

impl Shelf {
    fn with_top(stack: u128, top: *const Segment) -> u128 {
        ((stack >> 64) + 1) << 64 | top.expose_provenance() as u128
    }

    fn top(stack: u128) -> *mut Segment {
        ptr::with_exposed_provenance_mut(stack as usize)
    }

    fn push(&self, segment: &'static Segment) {
        let _ = self.offering.fetch_update(SeqCst, SeqCst, |stack| {
            segment.below.store(Self::top(stack), SeqCst);
            Some(Self::with_top(stack, segment))
        });
    }

    fn pop(&self) -> Option<&'static Segment> {
        // SAFETY: segments are never unmapped.
        let top = |stack| unsafe { Self::top(stack).as_ref::<'static>() };
        let pop = |stack| Some(Self::with_top(stack, top(stack)?.below.load(SeqCst)));
        top(self.offering.fetch_update(SeqCst, SeqCst, pop).ok()?)
    }

    fn wants_huge_pages(&self) -> bool {
        self.used_pages.load(SeqCst) >= HUGE_FROM_PAGES
    }

    fn grow(&self, huge: bool) -> Option<&'static Segment> {
        let segment = Segment::map(huge)?;
        self.newest.update(SeqCst, SeqCst, |newest| {
            segment.older.store(newest, SeqCst);
            ptr::from_ref(segment).cast_mut()
        });
        Some(segment)
    }

    /// Releases every idle page.
    fn trim(&self) {
        let mut next = self.newest.load(SeqCst);
        // SAFETY: segments are never unmapped.
        while let Some(segment) = unsafe { next.as_ref() } {
            let (released, must_list) = segment.trim(self.wants_huge_pages());
            self.idle_pages.fetch_sub(released as isize, SeqCst);
            if must_list {
                self.push(segment);
            }
            next = segment.older.load(SeqCst);
        }
    }
}

impl Class {
    /// Blocks start at multiples of their size within a page, and a padded size is a multiple of the
    /// alignment, so every block is aligned.
    #[inline(always)]
    pub(super) fn of(layout: Layout) -> Option<Self> {
        match layout.pad_to_align().size() {
            bytes @ 1..=MAX_NODE_BYTES => Some(Self(bytes.div_ceil(GRAIN_BYTES))),
            BUFFER_BYTES => Some(Self(0)),
            _ => None,
        }
    }

    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..CLASSES).map(Self)
    }

    #[inline(always)]
    pub(super) fn index(self) -> usize {
        self.0
    }

    #[inline(always)]
    pub(super) fn bytes(self) -> usize {
        if self.0 == 0 { BUFFER_BYTES } else { self.0 * GRAIN_BYTES }
    }

    pub(super) fn blocks_in_page(self) -> usize {
        PAGE_BYTES / self.bytes()
    }

    /// `None` if the system is out of memory.
    pub(super) fn take(self) -> Option<Stock> {
        let shelf = &SHELVES[self.0];
        let huge = shelf.wants_huge_pages();
        loop {
            let segment = shelf.pop().or_else(|| shelf.grow(huge))?;
            let (stock, must_list) = segment.take(huge);
            if must_list {
                shelf.push(segment);
            }
            if let Some(Stock::Page { was_idle, .. }) = stock {
                shelf.used_pages.fetch_add(1, SeqCst);
                shelf.idle_pages.fetch_sub(was_idle.into(), SeqCst);
            }
            if stock.is_some() {
                return stock;
            }
        }
    }

    /// # Safety
    /// `block` is a block of this class that the caller owns.
    pub(super) unsafe fn give_back(self, block: *mut u8) {
        let shelf = &SHELVES[self.0];
        // SAFETY: the caller's promise.
        let (segment, returned) = unsafe {
            let segment = Segment::of(block.addr());
            (segment, segment.give_back(block, self.blocks_in_page()))
        };
        if returned.must_list {
            shelf.push(segment);
        }
        if returned.page_is_idle {
            let used = shelf.used_pages.fetch_sub(1, SeqCst);
            // A trim walks every segment, so it waits until the class has halved. The margin is for garbage,
            // which swells and recedes by megabytes whenever a pinned thread loses its core.
            if shelf.idle_pages.fetch_add(1, SeqCst) > used + 2 * PAGES as isize {
                shelf.trim();
            }
        }
    }

    pub(super) fn trim_spare(self) {
        let shelf = &SHELVES[self.0];
        if shelf.idle_pages.load(SeqCst) > SPARE_PAGES {
            shelf.trim();
        }
    }
}
