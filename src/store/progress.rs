//! Reports on long-running work.

use std::sync::Mutex;

use super::lock;

/// How far a long piece of work has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub phase: Phase,
    /// How much of the phase is done. It grows to `total_bytes`.
    pub done_bytes: u64,
    /// How much the phase has to read.
    pub total_bytes: u64,
}

/// A step of recovery or maintenance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Phase {
    /// Checking checksums.
    Verifying,
    /// Working out which payloads are live.
    Counting,
    /// Rebuilding one collection in memory.
    Loading,
    /// Rewriting segments without their garbage.
    Compacting,
    /// Writing a backup, or what was salvaged.
    Copying,
    /// Upgrading or migrating one collection.
    Converting,
}

pub(super) type Observer<'a> = &'a (dyn Fn(Progress) + Sync);

/// Adds up the work of several threads, and tells an observer in order.
pub(super) struct Meter<'a> {
    observer: Observer<'a>,
    progress: Mutex<Progress>,
}

impl<'a> Meter<'a> {
    pub fn new(observer: Observer<'a>, phase: Phase, total_bytes: u64) -> Self {
        Self { observer, progress: Mutex::new(Progress { phase, done_bytes: 0, total_bytes }) }
    }

    /// Only one thread does the work.
    pub fn reach(&self, done_bytes: u64) {
        let bytes = done_bytes - lock(&self.progress).done_bytes;
        self.advance(bytes);
    }

    pub fn advance(&self, bytes: u64) {
        let mut progress = lock(&self.progress);
        progress.done_bytes += bytes;
        (self.observer)(*progress);
    }
}
