//! Decides which commits belong to which batch.
//!
//! 1. A commit installs its writes, and then *enters*: it reads the epoch and announces its status word.
//! 2. It takes its stamp, and *confirms* that the epoch is unchanged; if not, it reruns. So epochs are in the
//!    order of stamps, and all the commits up to any epoch are a prefix of the history.
//! 3. It validates its reads, decides, and *leaves*.
//! 4. The flusher closes an epoch, and then looks at each thread. The announcement and the closing are both
//!    `SeqCst`, as are the loads that follow them: either the flusher sees the commit, or step 2 fails.
//! 5. The flusher settles a commit that it sees, by aborting it if need be. It waits for no thread.

use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU64, AtomicUsize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(u64);

/// The store takes no more commits.
const STOPPED: u64 = 1;
/// Some commit has entered the current epoch.
const USED: u64 = 2;
const FLAG_BITS: u32 = 2;

/// The current epoch, and two flags.
pub struct Clock(AtomicU64);

impl Default for Clock {
    fn default() -> Self {
        Self(AtomicU64::new(1 << FLAG_BITS))
    }
}

impl Clock {
    pub fn is_used(&self) -> bool {
        self.0.load(SeqCst) & USED != 0
    }

    /// Every commit so far is in this epoch or an earlier one.
    pub fn last_used(&self) -> Epoch {
        let word = self.0.load(SeqCst);
        Epoch((word >> FLAG_BITS) - u64::from(word & USED == 0))
    }

    /// Begins the next epoch, and returns the one that is over. The caller must cut every thread's marks
    /// before anyone closes another.
    pub fn close(&self) -> Epoch {
        let next = |word| Some((word & !USED) + (1 << FLAG_BITS));
        Epoch(self.0.fetch_update(SeqCst, SeqCst, next).unwrap_or_else(|word| word) >> FLAG_BITS)
    }

    pub fn stop(&self) {
        self.0.fetch_or(STOPPED, SeqCst);
    }

    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.0.load(SeqCst) & STOPPED != 0
    }
}

/// Positions in one thread's stream of bytes. Only that thread writes them, so it reads them `Relaxed`; each
/// `Release` store pairs with the `Acquire` load of the same word in [`cut`](Self::cut).
#[derive(Default)]
pub struct Marks {
    /// The clock's word when the latest commit entered.
    entered: AtomicU64,
    /// Where the commits of that epoch begin.
    epoch_start: AtomicU64,
    /// Where the commits that have left end.
    committed: AtomicU64,
    /// Odd from `enter` to `leave`. It tells the flusher whether the next two words belong together.
    turn: AtomicU64,
    status: AtomicUsize,
    /// Where the commit in progress ends.
    staged: AtomicU64,
}

impl Marks {
    #[inline]
    pub fn committed(&self) -> u64 {
        self.committed.load(Relaxed)
    }

    /// Step 1, for a commit whose bytes end at `end`. Returns whether it is the thread's first in its epoch.
    #[inline]
    pub fn enter(&self, clock: &Clock, status: usize, end: u64) -> bool {
        let mut word = clock.0.load(SeqCst);
        let first = word != self.entered.load(Relaxed) && !planted::ignores_epoch(clock);
        if first {
            if word & (USED | STOPPED) == 0 {
                word = clock.0.fetch_or(USED, SeqCst) | USED;
            }
            if word & STOPPED != 0 {
                // The clock will never again match `entered`, so step 2 fails.
                return false;
            }
            self.epoch_start.store(self.committed(), Release);
            self.entered.store(word, Release);
        }
        self.status.store(status, Release);
        self.staged.store(end, Release);
        self.turn.store(self.turn.load(Relaxed) + 1, SeqCst);
        first
    }

    /// Step 2.
    #[inline]
    pub fn confirm(&self, clock: &Clock) -> bool {
        clock.0.load(SeqCst) == self.entered.load(Relaxed) || planted::ignores_epoch(clock)
    }

    /// Step 3. It does nothing for a commit that failed before it entered.
    #[inline]
    pub fn leave(&self, committed: bool) {
        if committed {
            self.committed.store(self.staged.load(Relaxed), Release);
        }
        self.turn.store(self.turn.load(Relaxed).next_multiple_of(2), Release);
    }

    /// Steps 4 and 5: where the thread's commits up to the epoch `closed` end. `settle` is given a status word
    /// that was in use during this call, and says whether it committed.
    pub fn cut(&self, closed: Epoch, settle: impl FnOnce(usize) -> bool) -> u64 {
        let is_later = || Epoch(self.entered.load(Acquire) >> FLAG_BITS) > closed;
        let turn = self.turn.load(SeqCst);
        let (status, staged) = (self.status.load(Acquire), self.staged.load(Acquire));
        let in_progress = turn % 2 == 1 && self.turn.load(Acquire) == turn && !is_later();
        let settled = if in_progress && settle(status) { staged } else { 0 };
        let end = settled.max(self.committed.load(Acquire));
        // This comes last: if `end` includes a commit of a later epoch, then that commit's entry shows.
        if is_later() { self.epoch_start.load(Acquire) } else { end }
    }
}

/// A bug that a test can switch on, to show that the crash checker finds it.
pub mod planted {
    use super::Clock;

    #[cfg(test)]
    thread_local!(pub static IGNORE_EPOCH: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

    /// With the bug, commits say that there is something to flush, but never check which epoch it is.
    #[inline(always)]
    pub(super) fn ignores_epoch(_clock: &Clock) -> bool {
        #[cfg(test)]
        if IGNORE_EPOCH.get() {
            _clock.0.fetch_or(super::USED, super::SeqCst);
            return true;
        }
        false
    }
}

#[cfg(all(test, loom))]
mod models;
