//! Who waits for whom, and for how long. Every wait here is bounded, so a frozen thread stops nobody.

use std::num::NonZeroU64;
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{hint, ptr, thread};

use super::Local;
use super::log::Record;
use crate::freeze::{self, Point};
use crate::mwcas::Cell;
use crate::sync::{AtomicU64, MODELLED, Ordering::SeqCst};

/// How long an undecided descriptor is left alone: far longer than a running owner needs.
const PATIENCE: Duration = Duration::from_micros(20);
/// Two owners can each wait for the other. The senior one stops waiting after this.
const SENIOR_PATIENCE: Duration = Duration::from_nanos(500);
/// Added for each entry, which may cost its owner two cache misses.
const PATIENCE_PER_ENTRY: Duration = Duration::from_nanos(100);
const PATIENCE_PER_LARGE_ENTRY: Duration = Duration::from_nanos(500);

/// A transaction takes the ticket after this many failures; sooner if it is large, as each costs more.
const FAILURES_BEFORE_TICKET: u32 = if MODELLED { 2 } else { 6 };
const FAILURES_BEFORE_LARGE_TICKET: u32 = 2;
/// The cells read and written from which a transaction is large.
const LARGE_CELLS: usize = 256;

/// The first ticket's term. It doubles with each failure up to the step, and then grows by the step.
const FIRST_TERM: Duration = Duration::from_millis(1);
const TERM_STEP: Duration = Duration::from_millis(256);

/// A transaction that its own thread has defeated this many times running will not stop doing so.
const SELF_DEFEATS: u32 = 1_000;

/// The most pauses after a first failure. The bound doubles with each further one.
const BACKOFF_SPINS: u32 = 32;
const MAX_BACKOFF_DOUBLINGS: u32 = 5;

/// An instant, in nanoseconds since the process first asked for one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline(NonZeroU64);

impl Deadline {
    fn after(wait: Duration) -> Self {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self(NonZeroU64::MIN.saturating_add((ORIGIN.elapsed() + wait).as_nanos() as u64))
    }
}

/// One wait, which spins at first and gives up the core later.
pub(super) struct Patience {
    until: Deadline,
    pauses: u32,
}

impl Patience {
    const SPINS: u32 = 256;
    const YIELDS: u32 = 256;
    const NAP: Duration = Duration::from_micros(100);

    fn until(until: Deadline) -> Self {
        Self { until, pauses: 0 }
    }

    /// The wait for `rival`, by a thread that may be committing a descriptor of its own.
    pub(super) fn new(rival: &Record, own: Option<&Record>) -> Self {
        let senior =
            own.is_some_and(|own| own.privilege.is_some() || ptr::from_ref(own) < ptr::from_ref(rival));
        let per_entry = if rival.len < LARGE_CELLS { PATIENCE_PER_ENTRY } else { PATIENCE_PER_LARGE_ENTRY };
        let entries = u32::try_from(rival.len).unwrap_or(u32::MAX);
        let usual = Deadline::after(if senior { SENIOR_PATIENCE } else { PATIENCE } + per_entry * entries);
        Self::until(rival.privilege.map_or(usual, |term| term.max(usual)))
    }

    /// Pauses, or returns `false` when the time is up.
    pub(super) fn wait(&mut self) -> bool {
        self.pauses += 1;
        if MODELLED {
            // A model has no time. Its scheduler decides how far the other thread gets meanwhile.
            return cfg!(shuttle) && self.pauses <= 2;
        }
        if Deadline::after(Duration::ZERO) >= self.until {
            return false;
        }
        match self.pauses {
            ..=Self::SPINS => hint::spin_loop(),
            pauses if pauses <= Self::SPINS + Self::YIELDS => thread::yield_now(),
            _ => thread::sleep(Self::NAP),
        }
        true
    }
}

/// Pauses for a random time that grows with `failures`, so that rivals fall out of step.
#[cold]
pub(crate) fn back_off(local: &Local, failures: u32) {
    if !MODELLED {
        let bound = BACKOFF_SPINS << failures.saturating_sub(1).min(MAX_BACKOFF_DOUBLINGS);
        (0..local.random() as u32 % bound).for_each(|_| hint::spin_loop());
    }
}

/// The cells whose changes have lately defeated one thread.
#[derive(Default)]
pub(crate) struct Losses {
    last: std::cell::Cell<*const Cell>,
    /// A repeat is rare by chance, so it marks a cell that threads keep meeting at.
    repeated: std::cell::Cell<*const Cell>,
}

impl Losses {
    #[cold]
    pub(super) fn note(&self, cell: *const Cell) {
        if self.last.replace(cell) == cell {
            self.repeated.set(cell);
        }
    }

    pub(super) fn last(&self) -> *const Cell {
        self.last.get()
    }

    #[inline(always)]
    pub(crate) fn is_contested(&self, cell: *const Cell) -> bool {
        self.repeated.get() == cell
    }

    #[inline]
    pub(crate) fn end_contest(&self) {
        self.repeated.set(ptr::null());
    }
}

/// The priority ticket: 0, or the end of its holder's term. Until then no other thread begins a commit.
#[derive(Default)]
pub(super) struct Ticket(AtomicU64);

impl Ticket {
    #[inline]
    pub(super) fn wait_for_holder(&self, local: &Local) {
        if !cfg!(loom) && self.0.load(SeqCst) != 0 {
            self.wait(local);
        }
    }

    #[cold]
    fn wait(&self, local: &Local) {
        while let Some(term) = NonZeroU64::new(self.0.load(SeqCst)).map(Deadline) {
            // The holder may be this thread, also from inside `outside`.
            if local.ticket.get() == Some(term) {
                return;
            }
            let mut patience = Patience::until(term);
            while self.0.load(SeqCst) == term.0.get() {
                if !patience.wait() {
                    self.revoke(term);
                }
            }
        }
    }

    fn revoke(&self, term: Deadline) {
        let _ = self.0.compare_exchange(term.0.get(), 0, SeqCst, SeqCst);
    }
}

/// One transaction's failures, and its claim on the ticket.
pub(super) struct Struggle<'a> {
    ticket: &'a Ticket,
    local: &'a Local,
    failures: u32,
    self_defeats: u32,
    /// When the current attempt began, unless it is the first or has the ticket.
    began: Option<Instant>,
    /// How long the last such attempt took.
    needs: Duration,
    terms: u32,
    held: Option<Deadline>,
}

impl<'a> Struggle<'a> {
    #[inline]
    pub(super) fn new(ticket: &'a Ticket, local: &'a Local) -> Self {
        Self {
            ticket,
            local,
            failures: 0,
            self_defeats: 0,
            began: None,
            needs: Duration::ZERO,
            terms: 0,
            held: None,
        }
    }

    #[inline]
    pub(super) fn privilege(&self) -> Option<Deadline> {
        self.held
    }

    /// Notes whether the last attempt failed on a cell that its own thread changed meanwhile.
    ///
    /// # Panics
    /// If that keeps happening.
    #[cold]
    pub(super) fn note_self_defeat(&mut self, happened: bool) {
        self.self_defeats = if happened { self.self_defeats + 1 } else { 0 };
        assert!(
            self.self_defeats < SELF_DEFEATS,
            "txmedley: a transaction keeps conflicting with a write that it makes in txmedley::outside; \
             write there only to collections that the transaction does not use"
        );
    }

    /// Prepares the next attempt, after one of `cells` reads and writes has failed. Returns whether it has
    /// the ticket.
    #[cold]
    pub(super) fn failed(&mut self, cells: usize) -> bool {
        self.release();
        self.failures += 1;
        self.needs = self.began.take().map_or(self.needs, |began| began.elapsed());
        let limit = if cells < LARGE_CELLS { FAILURES_BEFORE_TICKET } else { FAILURES_BEFORE_LARGE_TICKET };
        // Inside `outside`, the thread's outer transaction may have the ticket, which then covers this one.
        if cfg!(loom) || self.failures < limit || self.local.ticket.get().is_some() {
            back_off(self.local, self.failures);
            // Time spent waiting for another's ticket says nothing about this closure.
            self.ticket.wait_for_holder(self.local);
            self.began = Some(Instant::now());
            return false;
        }
        let doublings = TERM_STEP.div_duration_f32(FIRST_TERM).log2() as u32;
        let term =
            FIRST_TERM * (1 << self.terms.min(doublings)) + TERM_STEP * self.terms.saturating_sub(doublings);
        self.terms += 1;
        while self.held.is_none() {
            self.ticket.wait_for_holder(self.local);
            let until = Deadline::after(term + self.needs * 2);
            self.held =
                self.ticket.0.compare_exchange(0, until.0.get(), SeqCst, SeqCst).is_ok().then_some(until);
        }
        self.local.ticket.set(self.held);
        freeze::at(Point::TicketTaken);
        true
    }

    #[inline]
    pub(super) fn release(&mut self) {
        if let Some(term) = self.held.take() {
            self.ticket.revoke(term);
            self.local.ticket.set(None);
        }
    }
}

impl Drop for Struggle<'_> {
    #[inline]
    fn drop(&mut self) {
        self.release();
    }
}
