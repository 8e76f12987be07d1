//! Lets a transaction that keeps losing finish: other commits wait for it, but only for its term.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use super::Shared;
use crate::sync::Moment;

/// A simulated thread waits this many rounds, whatever the term, so that no run depends on the time.
const SIMULATED_ROUNDS: u32 = 20;
/// A real one yields this often, and then sleeps between its looks.
const YIELDS: u32 = 100;
const SLEEP: Duration = Duration::from_micros(100);

/// The end of a term, which also names its holder. The default is none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Claim(u64);

#[derive(Default)]
pub(super) struct Priority(AtomicU64);

impl Priority {
    #[inline]
    fn holder(&self) -> Claim {
        Claim(self.0.load(SeqCst))
    }

    fn exchange(&self, old: Claim, new: Claim) -> bool {
        self.0.compare_exchange(old.0, new.0, SeqCst, SeqCst).is_ok()
    }
}

/// A call's claim. Dropping it gives the priority up.
pub(super) struct Ticket<'a> {
    pool: &'a Shared,
    pub(super) claim: Claim,
}

impl<'a> Ticket<'a> {
    pub(super) fn none(pool: &'a Shared) -> Self {
        Self { pool, claim: Claim::default() }
    }

    /// Takes the priority or keeps it, for `term` from then on.
    pub(super) fn renew(&mut self, term: Duration) {
        loop {
            let (priority, new) = (&self.pool.priority, Claim((Moment::now() + term).bits()));
            if priority.exchange(self.claim, new) || priority.exchange(Claim::default(), new) {
                return self.claim = new;
            }
            self.pool.give_way(Claim::default());
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        if self.claim != Claim::default() {
            self.pool.priority.exchange(self.claim, Claim::default());
        }
    }
}

impl Shared {
    /// Waits until nobody has priority, unless that is `own`.
    #[inline]
    pub(super) fn give_way(&self, own: Claim) {
        let mut rounds = 0;
        while let holder = self.priority.holder()
            && holder != Claim::default()
            && holder != own
        {
            std::hint::cold_path();
            rounds += 1;
            let is_over = if self.memory.simulate_wait() {
                rounds > SIMULATED_ROUNDS
            } else {
                if rounds < YIELDS {
                    std::thread::yield_now()
                } else {
                    std::thread::sleep(SLEEP)
                }
                Moment::now().bits() > holder.0
            };
            if is_over {
                self.priority.exchange(holder, Claim::default());
            }
        }
    }
}
