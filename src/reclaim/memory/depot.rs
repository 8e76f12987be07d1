//! The segments that all threads share. Every class takes its pages from the same ones, so a program that uses
//! many sizes gets huge pages as soon as one that uses a single size, and a page that one size leaves serves another.

use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicIsize, AtomicPtr};

use portable_atomic::AtomicU128;

use super::class::Class;
use super::segment::{Offer, PAGES, Segment, Stock};
use crate::sync::Padded;

/// Segments are huge pages once this many pages are in use, so a small program pays for none.
const HUGE_FROM_PAGES: isize = PAGES as isize - 2;

/// Idle pages that `collect` leaves, so that a program at a page boundary makes no system calls.
const SPARE_PAGES: isize = 8;

/// Idle pages that stay in any case until `collect`: 32 MiB. Garbage swells and recedes by about that much
/// whenever a pinned thread loses its core or scans a large map, and a released page is slow to get back.
const SWELL_PAGES: isize = 16 * PAGES as isize;

/// Free pages that [`stock_up`] keeps at hand: enough for the other threads while it maps the next segment.
const STOCK_PAGES: isize = 2 * PAGES as isize;

/// The segments that have one kind of page on offer: the top's address, and a count of changes against ABA.
struct Stack(AtomicU128);

static STACKS: [Padded<Stack>; Offer::KINDS] = [const { Padded(Stack(AtomicU128::new(0))) }; _];
static NEWEST: AtomicPtr<Segment> = AtomicPtr::new(ptr::null_mut());

static MAPPED_PAGES: AtomicIsize = AtomicIsize::new(0);

/// These two trail the pages' states, so they can be negative for a moment.
static USED_PAGES: Padded<AtomicIsize> = Padded(AtomicIsize::new(0));
static IDLE_PAGES: Padded<AtomicIsize> = Padded(AtomicIsize::new(0));

fn with_top(stack: u128, top: *const Segment) -> u128 {
    ((stack >> 64) + 1) << 64 | top.expose_provenance() as u128
}

fn top(stack: u128) -> *mut Segment {
    ptr::with_exposed_provenance_mut(stack as usize)
}

fn push(offer: Offer, segment: &'static Segment) {
    let Stack(stack) = &*STACKS[offer.index()];
    let _ = stack.fetch_update(SeqCst, SeqCst, |stack| {
        segment.below(offer).store(top(stack), SeqCst);
        Some(with_top(stack, segment))
    });
}

fn pop(offer: Offer) -> Option<&'static Segment> {
    let Stack(stack) = &*STACKS[offer.index()];
    // SAFETY: segments are never unmapped.
    let top = |stack| unsafe { top(stack).as_ref::<'static>() };
    let pop = |stack| Some(with_top(stack, top(stack)?.below(offer).load(SeqCst)));
    top(stack.fetch_update(SeqCst, SeqCst, pop).ok()?)
}

fn wants_huge_pages() -> bool {
    USED_PAGES.load(SeqCst) >= HUGE_FROM_PAGES
}

fn grow(huge: bool) -> Option<&'static Segment> {
    // Counted first, so that threads which stock up meanwhile do not each map another.
    MAPPED_PAGES.fetch_add(PAGES as isize - 1, SeqCst);
    let Some(segment) = Segment::map(huge) else {
        MAPPED_PAGES.fetch_sub(PAGES as isize - 1, SeqCst);
        return None;
    };
    NEWEST.update(SeqCst, SeqCst, |newest| {
        segment.older.store(newest, SeqCst);
        ptr::from_ref(segment).cast_mut()
    });
    Some(segment)
}

/// Free blocks of `class`, from a page that has some in use if there is one. `None` if the system is out of memory.
pub(super) fn take(class: Class) -> Option<Stock> {
    loop {
        let huge = wants_huge_pages();
        let listed = [Offer::Part(class), Offer::Whole].into_iter().find_map(|offer| Some((offer, pop(offer)?)));
        let (offer, segment) = listed.or_else(|| Some((Offer::Whole, grow(huge)?)))?;
        let (page, must_list) = segment.next_on_offer(offer);
        if must_list {
            push(offer, segment);
        }
        let Some(stock) = page.and_then(|page| segment.take(page, offer, huge)) else { continue };
        if let Stock::Page { was_idle, .. } = stock {
            USED_PAGES.fetch_add(1, SeqCst);
            IDLE_PAGES.fetch_sub(was_idle.into(), SeqCst);
        }
        return Some(stock);
    }
}

/// Maps a segment now, if few pages are free.
pub(super) fn stock_up() {
    if wants_huge_pages()
        && MAPPED_PAGES.load(SeqCst) - USED_PAGES.load(SeqCst) < STOCK_PAGES
        && let Some(segment) = grow(true)
    {
        push(Offer::Whole, segment);
    }
}

/// # Safety
/// `block` is a block of this class that the caller owns.
pub(super) unsafe fn give_back(class: Class, block: *mut u8) {
    // SAFETY: the caller's promise.
    let (segment, offered) = unsafe {
        let segment = Segment::of(block.addr());
        (segment, segment.give_back(block, class))
    };
    let Some((offer, must_list)) = offered else { return };
    if must_list {
        push(offer, segment);
    }
    if offer == Offer::Whole {
        let used = USED_PAGES.fetch_sub(1, SeqCst);
        // A trim walks every segment, so it waits until the use has halved.
        if IDLE_PAGES.fetch_add(1, SeqCst) > used + SWELL_PAGES {
            trim();
        }
    }
}

fn trim() {
    let mut next = NEWEST.load(SeqCst);
    // SAFETY: segments are never unmapped.
    while let Some(segment) = unsafe { next.as_ref() } {
        let (released, must_list) = segment.trim(wants_huge_pages());
        IDLE_PAGES.fetch_sub(released as isize, SeqCst);
        if must_list {
            push(Offer::Whole, segment);
        }
        next = segment.older.load(SeqCst);
    }
}

pub(super) fn trim_spare() {
    if IDLE_PAGES.load(SeqCst) > SPARE_PAGES {
        trim();
    }
}
