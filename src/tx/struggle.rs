//! What a call does about its defeats: it backs off, and then takes a ticket.

use std::cell::Cell as Local;
use std::ptr::{self, NonNull};
use std::time::Duration;

use super::Slot;
use super::commit::Defeat;
use super::stats::Event;
use super::ticket::{Claim, Reach, Seniority, Terms};
use crate::freeze::{self, Point};
use crate::mwcas::Cell;
use crate::reclaim::Garbage;
use crate::sync::{MODELLED, Moment, Ordering::SeqCst};

/// A call takes a ticket after this many failures; sooner if it is large or slow, as each costs more.
const FAILURES_BEFORE_TICKET: u32 = if MODELLED { 2 } else { 6 };
const COSTLY_FAILURES_BEFORE_TICKET: u32 = 2;
const LARGE_CELLS: usize = 256;
const SLOW_ATTEMPT: Duration = Duration::from_micros(200);

/// The first term, besides twice the time of the last attempt. It doubles with each failure up to the step, and then
/// grows by the step.
const FIRST_TERM: Duration = Duration::from_millis(1);
const TERM_DOUBLINGS: u32 = 8;

/// A call that has lost this many times within its term holds up every writer.
const BREACHES_BEFORE_ALL_WAIT: u32 = 4;

/// A call that its own thread has defeated this many times running will not stop doing so.
const SELF_DEFEATS: u32 = 1_000;

/// One call's defeats so far.
#[derive(Clone, Copy, Default)]
struct History {
    failures: u32,
    terms: u32,
    breaches: u32,
    self_defeats: u32,
    first_failure: Moment,
    last_failure: Moment,
    /// When the current attempt began, unless it is the first.
    began: Option<Moment>,
}

#[derive(Default)]
pub(super) struct Struggle {
    /// The cell at which this slot last lost.
    lost_at: Local<*const Cell>,
    /// A repeat is rare by chance, so it marks a cell that threads keep meeting at.
    contested: Local<*const Cell>,
    /// Whether the attempt has been told of it.
    told: Local<bool>,
    claim: Local<Option<NonNull<Claim>>>,
    history: Local<History>,
    defeat: Local<Option<Defeat>>,
}

impl Struggle {
    #[cold]
    pub(super) fn blame(&self, cell: *const Cell) {
        if self.lost_at.replace(cell) == cell {
            self.contested.set(cell);
        }
    }

    #[cold]
    pub(super) fn keep(&self, defeat: Defeat) {
        self.defeat.set(Some(defeat));
    }

    pub(super) fn take_defeat(&self) -> Defeat {
        self.defeat.take().expect("the commit has failed")
    }
}

impl Slot {
    /// Whether the slot's last defeat was at `cell`.
    #[inline]
    pub(crate) fn lost_at(&self, cell: *const Cell) -> bool {
        self.struggle.lost_at.get() == cell
    }

    /// Whether its last two were. It says so once to each attempt, until the call ends.
    #[inline]
    pub(crate) fn take_contest(&self, cell: *const Cell) -> bool {
        self.struggle.contested.get() == cell && {
            self.chores.note();
            !self.struggle.told.replace(true)
        }
    }

    pub(super) fn own_claim(&self) -> Option<&Claim> {
        // SAFETY: a claim is freed only after the call has ended.
        self.struggle.claim.get().map(|claim| unsafe { claim.as_ref() })
    }

    pub(super) fn has_priority(&self) -> bool {
        self.own_claim().is_some()
    }

    pub(super) fn term(&self) -> Option<Moment> {
        self.own_claim().map(|claim| claim.terms.until)
    }

    pub(super) fn count_ticket(&self) {
        if self.has_priority() {
            self.tally.count(Event::Ticket);
        }
    }

    /// Adds a cell that the call is about to load to its claim, if it has one.
    #[inline]
    pub(super) fn claim(&self, cell: *const Cell) {
        if let Some(claim) = self.own_claim().filter(|claim| claim.is_full()) {
            let larger = Claim::new(claim.terms, Some(claim), claim.len() + 1);
            // SAFETY: it is new.
            unsafe { larger.as_ref() }.undermined.store(claim.undermined.load(SeqCst), SeqCst);
            self.replace_claim(Some(larger));
        }
        self.own_claim().inspect(|claim| claim.add(cell));
    }

    /// Returns whether the old claim still had its ticket, which the new one then has.
    #[cold]
    fn replace_claim(&self, new: Option<NonNull<Claim>>) -> bool {
        self.struggle.claim.replace(new).is_some_and(|old| {
            let had_ticket =
                self.shared().tickets.exchange(old.as_ptr(), new.map_or(ptr::null(), |new| new.as_ptr()));
            // SAFETY: no ticket has it now.
            unsafe { self.abandon(Garbage::boxed(old)) };
            had_ticket
        })
    }

    /// Counts a defeat, and takes a ticket if it is time. The call is pinned, and still has its reads and writes.
    ///
    /// # Panics
    /// If its own thread keeps defeating it.
    #[cold]
    pub(super) fn note_defeat(&self) {
        let (tickets, now, mut history) =
            (&self.shared().tickets, Moment::now(), self.struggle.history.get());
        self.chores.note();
        self.struggle.told.set(false);
        if history.failures == 0 {
            history.first_failure = now;
        }
        (history.failures, history.last_failure) = (history.failures.saturating_add(1), now);
        let (earlier, cells) = (self.own_claim(), self.sight.reads.len() + self.writes.len());
        let undermined = earlier.is_some_and(|claim| claim.undermined.load(SeqCst));
        history.self_defeats = if undermined { history.self_defeats + 1 } else { 0 };
        assert!(
            history.self_defeats < SELF_DEFEATS,
            "txmedley: a transaction keeps conflicting with a write that it makes in txmedley::outside; \
             write there only to collections that the transaction does not use"
        );
        let took = history.began.map_or(Duration::ZERO, |began| now - began);
        let is_costly = cells >= LARGE_CELLS || took >= SLOW_ATTEMPT;
        let enough = if is_costly { COSTLY_FAILURES_BEFORE_TICKET } else { FAILURES_BEFORE_TICKET };
        if !cfg!(loom) && (earlier.is_some() || history.failures >= enough) {
            let was_in_force = |claim: &Claim| now < claim.terms.until && tickets.holds(claim);
            history.breaches += u32::from(!undermined && earlier.is_some_and(was_in_force));
            let steps = 1 + history.terms.saturating_sub(TERM_DOUBLINGS);
            let terms = Terms {
                until: now + (FIRST_TERM * (1 << history.terms.min(TERM_DOUBLINGS)) * steps + 2 * took),
                seniority: Seniority(history.first_failure, self.id().index()),
                reach: if history.breaches < BREACHES_BEFORE_ALL_WAIT {
                    Reach::Cells
                } else {
                    Reach::Manager
                },
            };
            history.terms += 1;
            let new = Claim::new(terms, earlier, cells);
            // SAFETY: the claim is new, and the call is pinned.
            unsafe {
                self.dependencies().for_each(|(read, _)| new.as_ref().add(read.cell));
                if self.replace_claim(Some(new)) || tickets.take(new.as_ref(), now) {
                    freeze::at(Point::TicketTaken);
                }
            }
        }
        self.struggle.history.set(history);
    }

    /// Comes between a defeat and the next attempt.
    pub(super) fn pause(&self) {
        let history = self.struggle.history.get();
        // shuttle has no time, and its rivals no patience. Without a pause of some steps, long commits abort each other for ever.
        #[cfg(shuttle)]
        for _ in 0..self.random() % (1 << history.failures.saturating_sub(FAILURES_BEFORE_TICKET).min(12)) {
            self.shared().tickets.are_free();
        }
        if !MODELLED && !self.own_claim().is_some_and(|claim| self.shared().tickets.holds(claim)) {
            self.back_off(history.last_failure, history.failures);
        }
        self.struggle.history.set(History { began: Some(Moment::now()), ..history });
    }

    /// Prepares a lone operation for its next try.
    #[cold]
    pub(crate) fn try_again_alone(&self) {
        self.note_defeat();
        self.count_ticket();
        self.discard();
        self.refresh_limit();
        self.pause();
    }

    /// Follows a lone step that has committed, where the operation may go on.
    #[inline]
    pub(crate) fn won_alone(&self) {
        if self.struggle.history.get().failures > 0 {
            self.end_struggle();
        }
    }

    pub(super) fn give_up_ticket(&self) {
        self.replace_claim(None);
        self.refresh_limit();
    }

    pub(super) fn end_struggle(&self) {
        self.give_up_ticket();
        self.struggle.history.take();
        if self.struggle.told.take() {
            self.struggle.contested.set(ptr::null());
        }
    }
}
