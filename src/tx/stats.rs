//! Counts of what a manager has done.

// These counts order nothing, so they are std's in the models too, and `Relaxed` with no partner.
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What a manager has done since it was made, from [`TxManager::stats`](crate::TxManager::stats).
///
/// The counts are exact for threads that have finished their calls. Nested transactions, and the library's
/// own work of resizing tables, are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Transactions that ended well, including those that only read.
    pub commits: u64,
    /// Operations outside a transaction that changed something.
    pub lone_commits: u64,
    /// Transactions that ended with `Err` or a panic, and runs of a `wait` closure that gave `None`.
    pub rollbacks: u64,
    /// Times that a closure had to run again.
    pub reruns: Reruns,
    /// Times that a call took a priority ticket, and so made the writers that could defeat it wait.
    pub tickets: u64,
    /// About how many nodes and buffers are waiting to be freed.
    pub garbage: u64,
}

/// Reruns of a closure, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reruns {
    /// The closure, while it ran, found that something it had used had changed.
    pub stale: u64,
    /// The commit found that something the closure had used had changed.
    pub conflict: u64,
    /// The commit was cut short several times, by threads that were tired of waiting for it or by a
    /// store's epochs.
    pub interrupted: u64,
}

impl Reruns {
    /// Reruns of every cause.
    #[must_use]
    pub fn total(&self) -> u64 {
        self.stale + self.conflict + self.interrupted
    }
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    Commit,
    LoneCommit,
    Rollback,
    Stale,
    Conflict,
    Interrupted,
    Ticket,
}

/// One slot's counts. Only its holder writes them.
#[derive(Default)]
pub(super) struct Tally([AtomicU64; Event::Ticket as usize + 1]);

impl Tally {
    #[inline]
    pub(super) fn count(&self, event: Event) {
        let count = &self.0[event as usize];
        count.store(count.load(Relaxed) + 1, Relaxed);
    }

    /// Of transactions and lone operations together.
    pub(super) fn commits(&self) -> u64 {
        self.0[Event::Commit as usize].load(Relaxed) + self.0[Event::LoneCommit as usize].load(Relaxed)
    }

    pub(super) fn add_to(&self, stats: &mut Stats) {
        let get = |event: Event| self.0[event as usize].load(Relaxed);
        stats.commits += get(Event::Commit);
        stats.lone_commits += get(Event::LoneCommit);
        stats.rollbacks += get(Event::Rollback);
        stats.reruns.stale += get(Event::Stale);
        stats.reruns.conflict += get(Event::Conflict);
        stats.reruns.interrupted += get(Event::Interrupted);
        stats.tickets += get(Event::Ticket);
    }
}
