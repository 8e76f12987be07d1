//! Waiting for another thread. Every wait is bounded, so a frozen thread stops nobody.

use std::time::Duration;
use std::{hint, ptr, thread};

use super::log::Record;
use crate::freeze::{self, Point};
use crate::sync::{MODELLED, Moment};

/// How long an undecided descriptor is left alone: far longer than a running owner needs.
const PATIENCE: Duration = Duration::from_micros(20);
/// Two owners can each wait for the other. The senior one stops waiting after this.
const SENIOR_PATIENCE: Duration = Duration::from_nanos(500);
/// Added for each entry, which may cost its owner two cache misses.
const PATIENCE_PER_ENTRY: Duration = Duration::from_nanos(100);
const PATIENCE_PER_LARGE_ENTRY: Duration = Duration::from_nanos(500);
const LARGE_ENTRIES: u32 = 256;

/// One wait, which spins at first and sleeps later. It never yields: beside a busy process that costs a whole time
/// slice.
pub(super) struct Patience {
    until: Moment,
    pauses: u32,
}

impl Patience {
    /// About as long as the shortest sleep.
    const SPINS: u32 = 1024;
    const NAP: Duration = Duration::from_micros(50);

    pub(super) fn until(until: Moment) -> Self {
        Self { until, pauses: 0 }
    }

    /// As long as a running thread needs to end a short call.
    pub(super) fn brief() -> Self {
        Self::until(Moment::now() + PATIENCE)
    }

    /// The wait for `rival`, by a thread that may be committing a descriptor of its own.
    pub(super) fn new(rival: &Record, own: Option<&Record>) -> Self {
        let is_senior = |own: &Record| own.term.get().is_some() || ptr::from_ref(own) < ptr::from_ref(rival);
        let (base, entries) =
            (if own.is_some_and(is_senior) { SENIOR_PATIENCE } else { PATIENCE }, rival.len.get());
        let per_entry = if entries < LARGE_ENTRIES { PATIENCE_PER_ENTRY } else { PATIENCE_PER_LARGE_ENTRY };
        let usual = Moment::now() + (base + per_entry * entries);
        Self::until(rival.term.get().map_or(usual, |term| term.max(usual)))
    }

    /// Pauses, or returns `false` when the time is up.
    pub(super) fn wait(&mut self) -> bool {
        freeze::at(Point::Waiting);
        self.pauses = self.pauses.saturating_add(1);
        if MODELLED {
            // A model has no time. Its scheduler decides how far the other thread gets meanwhile.
            return cfg!(shuttle) && self.pauses <= 2;
        }
        if Moment::now() >= self.until {
            return false;
        }
        if self.pauses <= Self::SPINS {
            hint::spin_loop();
        } else {
            thread::sleep(Self::NAP);
        }
        true
    }
}
