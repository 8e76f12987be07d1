//! Priority for a call that keeps losing. It publishes the cells that it uses, and whoever would change one of them
//! waits. Nothing that is right depends on this: a claim only delays commits, and only until its term ends.

use std::ptr::{self, NonNull};
// A claim's contents only steer who waits, so they are std's in the models too.
use std::sync::atomic::{AtomicBool, AtomicUsize as Place};

use super::Slot;
use super::patience::Patience;
use super::thread::{Thread, ThreadId};
use crate::mwcas::Cell;
use crate::sync::{AtomicPtr, AtomicUsize, MODELLED, Moment, Ordering::SeqCst};

/// How many calls can have priority at once.
const TICKETS: usize = if MODELLED { 2 } else { 4 };

/// The earlier call goes first. Slots break ties.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Seniority(pub(super) Moment, pub(super) usize);

/// Whom a claim holds up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Those who would change a cell that its call has loaded, in this attempt or an earlier one.
    Cells,
    /// Every writer. It is the last resort of a call that loses at a new cell in each attempt.
    Manager,
}

#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) until: Moment,
    pub(super) seniority: Seniority,
    pub(super) reach: Reach,
}

/// Only its holder adds to it. It is freed through a grace period.
pub(super) struct Claim {
    pub(super) terms: Terms,
    thread: ThreadId,
    /// Whether the holder's own thread has changed one of the cells.
    pub(super) undermined: AtomicBool,
    len: Place,
    /// Addresses, by linear probing. At least half are 0.
    cells: Box<[Place]>,
}

impl Claim {
    /// A claim with the cells of `earlier`, and room for `more`.
    pub(super) fn new(terms: Terms, earlier: Option<&Self>, more: usize) -> NonNull<Self> {
        let places = (2 * (earlier.map_or(0, Self::len) + more) + 2).next_power_of_two();
        let (cells, thread) = ((0..places).map(|_| Place::new(0)).collect(), Thread::own().id());
        let claim = Self { terms, thread, undermined: AtomicBool::new(false), len: Place::new(0), cells };
        let addresses = earlier.iter().flat_map(|earlier| &earlier.cells).map(|place| place.load(SeqCst));
        addresses
            .filter(|&address| address != 0)
            .for_each(|address| claim.add(ptr::without_provenance(address)));
        NonNull::from(Box::leak(Box::new(claim)))
    }

    pub(super) fn len(&self) -> usize {
        self.len.load(SeqCst)
    }

    pub(super) fn is_full(&self) -> bool {
        2 * self.len() >= self.cells.len()
    }

    /// Where the cell is, or would be.
    fn place(&self, cell: *const Cell) -> &Place {
        let hash = ((cell.addr() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize;
        let mut places = (0..).map(|step| &self.cells[hash.wrapping_add(step) & (self.cells.len() - 1)]);
        places.find(|place| [0, cell.addr()].contains(&place.load(SeqCst))).expect("a place is free")
    }

    /// The claim is not full.
    pub(super) fn add(&self, cell: *const Cell) {
        let place = self.place(cell);
        if place.load(SeqCst) == 0 {
            place.store(cell.addr(), SeqCst);
            self.len.fetch_add(1, SeqCst);
        }
    }

    fn has(&self, cell: *const Cell) -> bool {
        self.place(cell).load(SeqCst) == cell.addr()
    }
}

#[derive(Default)]
pub(super) struct Tickets {
    /// At least how many are not null.
    taken: AtomicUsize,
    claims: [AtomicPtr<Claim>; TICKETS],
}

impl Tickets {
    #[inline]
    pub(super) fn are_free(&self) -> bool {
        cfg!(loom) || self.taken.load(SeqCst) == 0
    }

    /// Puts `new` in the place of `old`, and returns whether that was there. Either may be null.
    pub(super) fn exchange(&self, old: *const Claim, new: *const Claim) -> bool {
        self.taken.fetch_add(1, SeqCst);
        let swap =
            |ticket: &AtomicPtr<_>| ticket.compare_exchange(old.cast_mut(), new.cast_mut(), SeqCst, SeqCst);
        let found = self.claims.iter().any(|ticket| swap(ticket).is_ok());
        let surplus = if found { usize::from(!old.is_null()) + usize::from(new.is_null()) } else { 1 };
        self.taken.fetch_sub(surplus, SeqCst);
        found
    }

    /// # Safety
    /// The caller is pinned for as long as it uses them.
    unsafe fn iter(&self) -> impl Iterator<Item = &Claim> {
        // SAFETY: a claim is retired only after it has left its ticket.
        self.claims.iter().filter_map(|ticket| unsafe { ticket.load(SeqCst).as_ref() })
    }

    pub(super) fn holds(&self, claim: &Claim) -> bool {
        self.claims.iter().any(|ticket| ptr::eq(ticket.load(SeqCst), claim))
    }

    /// Publishes `new` on a free ticket, or in the place of a claim that has ended or is junior.
    ///
    /// # Safety
    /// The caller is pinned.
    pub(super) unsafe fn take(&self, new: &Claim, now: Moment) -> bool {
        let yields = |claim: &&Claim| claim.terms.until < now || claim.terms.seniority > new.terms.seniority;
        // SAFETY: the caller's promise.
        self.exchange(ptr::null(), new)
            || unsafe { self.iter() }.filter(yields).any(|old| self.exchange(old, new))
    }
}

impl Slot {
    /// Waits until the commit would defeat no call that has priority over it.
    pub(super) fn wait_for_claims(&self) {
        let (tickets, thread) = (&self.shared().tickets, Thread::own().id());
        if tickets.are_free() {
            return;
        }
        let own = self.own_claim();
        let blocks = |claim: &&Claim| {
            if own.is_some_and(|own| own.terms.seniority <= claim.terms.seniority) {
                return false;
            }
            let overlap = self.writes.iter_from(0).find(|entry| claim.has(entry.cell));
            if let Some(entry) = overlap.filter(|_| claim.thread == thread) {
                // Its holder is further up this stack, so waiting would not help. Parting the keys may.
                claim.undermined.store(true, SeqCst);
                self.struggle.blame(entry.cell);
            }
            claim.thread != thread && (overlap.is_some() || claim.terms.reach == Reach::Manager)
        };
        // SAFETY: a committing call is pinned.
        while let Some(claim) = unsafe { tickets.iter() }.find(blocks) {
            let mut patience = Patience::until(claim.terms.until);
            while tickets.holds(claim) {
                if !patience.wait() {
                    tickets.exchange(claim, ptr::null());
                }
            }
        }
    }
}
