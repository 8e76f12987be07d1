//! Decides how long a flush waits for more callers of `sync` to share it.
//!
//! Threads that commit and sync in a loop come back just after the flush that released them. If the next one began
//! at once it would miss them, and each would wait for two. So it waits, briefly, until there are as many callers
//! as when the last flush ended. A lone caller never waits.

use std::time::{Duration, Instant};

/// The wait ends this long after the last flush, or after half of that flush's time if that is less.
const MAX_WAIT: Duration = Duration::from_micros(500);
/// Callers that do not come back in time make waiting a loss. So it is given up for some flushes: twice as many
/// after each further miss, up to this.
const MAX_REST_FLUSHES: u32 = 64;

#[derive(Default)]
pub(super) struct Gathering {
    /// Callers that the flush under way covers.
    served: usize,
    /// Callers that need the next one.
    queued: usize,
    expected: usize,
    deadline: Option<Instant>,
    /// Whether some caller is watching the deadline.
    watched: bool,
    /// How many flushes are still to begin without waiting, and how many will after the next miss.
    rest: u32,
    next_rest: u32,
}

impl Gathering {
    /// Counts a caller. `covered` says whether the flush under way is enough for it.
    pub fn join(&mut self, covered: bool) {
        *if covered { &mut self.served } else { &mut self.queued } += 1;
    }

    /// How much longer the next flush should wait, if at all.
    pub fn time_left(&self, now: Instant) -> Option<Duration> {
        let deadline = self.deadline.filter(|_| self.queued < self.expected && self.is_in_time(now))?;
        Some(deadline - now)
    }

    /// Returns `true` to the first caller that waits for the next flush, which must then see that it begins.
    pub fn watch(&mut self) -> bool {
        !std::mem::replace(&mut self.watched, true)
    }

    pub fn flush_begins(&mut self, now: Instant) {
        if !std::mem::take(&mut self.watched) {
            self.rest = self.rest.saturating_sub(1);
        } else if self.is_in_time(now) {
            self.next_rest = 0;
        } else {
            self.rest = self.next_rest;
            self.next_rest = (2 * self.next_rest).clamp(1, MAX_REST_FLUSHES);
        }
        self.served = std::mem::take(&mut self.queued);
    }

    pub fn flush_ends(&mut self, began: Instant, now: Instant) {
        self.expected = self.served + self.queued;
        self.deadline = (self.rest == 0).then(|| now + MAX_WAIT.min((now - began) / 2));
    }

    fn is_in_time(&self, now: Instant) -> bool {
        self.deadline.is_some_and(|deadline| now < deadline)
    }
}

#[cfg(all(test, not(any(loom, shuttle))))]
impl super::Flushes {
    /// Makes the next flush wait for this many callers, for longer than any test runs.
    pub fn expect_callers(&self, expected: usize) {
        let deadline = Some(Instant::now() + Duration::from_secs(3600));
        crate::store::lock(&self.state).gathering = Gathering { expected, deadline, ..Gathering::default() };
    }

    pub fn queued_callers(&self) -> usize {
        crate::store::lock(&self.state).gathering.queued
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLUSH: Duration = Duration::from_micros(200);

    /// Runs a flush that `callers` more join as it goes, and returns when it ends.
    fn flush(gathering: &mut Gathering, began: Instant, time: Duration, callers: usize) -> Instant {
        gathering.flush_begins(began);
        (0..callers).for_each(|_| gathering.join(true));
        gathering.flush_ends(began, began + time);
        began + time
    }

    #[test]
    fn a_lone_caller_never_waits() {
        let (mut gathering, mut now) = (Gathering::default(), Instant::now());
        for _ in 0..3 {
            gathering.join(false);
            assert_eq!(gathering.time_left(now), None);
            now = flush(&mut gathering, now, FLUSH, 0);
        }
    }

    #[test]
    fn a_flush_waits_for_the_callers_of_the_last_until_all_are_back_or_the_time_is_up() {
        for (time, wait) in [(FLUSH, FLUSH / 2), (Duration::from_secs(1), MAX_WAIT)] {
            let mut gathering = Gathering::default();
            let ended = flush(&mut gathering, Instant::now(), time, 3);
            for first in [true, false] {
                gathering.join(false);
                assert_eq!([ended, ended + wait].map(|now| gathering.time_left(now)), [Some(wait), None]);
                assert_eq!(gathering.watch(), first);
            }
            gathering.join(false);
            assert_eq!(gathering.time_left(ended), None);
        }
    }

    #[test]
    fn callers_that_never_come_back_in_time_delay_few_flushes() {
        let (mut gathering, mut now, mut delayed) = (Gathering::default(), Instant::now(), 0);
        for _ in 0..1000 {
            now = flush(&mut gathering, now, FLUSH, 1);
            gathering.join(false);
            if gathering.time_left(now).is_some() && gathering.watch() {
                now += FLUSH;
                delayed += 1;
            }
        }
        assert!((10..30).contains(&delayed), "{delayed}");
    }
}
