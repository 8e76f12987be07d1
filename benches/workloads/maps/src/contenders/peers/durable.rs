//! The settings that the durable peers share.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;

use crate::map::{Commit, Room};

/// How long a durable peer leaves commits unsynced: the default of txmedley's store.
pub const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
/// Enough for a durable peer to keep all its data in memory, as txmedley does.
pub const CACHE_BYTES: u64 = 4 << 30;

pub fn directory(room: Room<'_>) -> Result<&Path> {
    room.directory.context("no directory was given")
}

/// Says when to sync, for a peer with no timer of its own.
pub struct Schedule(Mutex<Instant>);

impl Schedule {
    pub fn new() -> Self {
        Self(Mutex::new(Instant::now()))
    }

    pub fn is_due(&self, commit: Commit) -> bool {
        let overdue = || self.0.try_lock().filter(|last| last.elapsed() >= FLUSH_INTERVAL);
        commit == Commit::Synced || overdue().map(|mut last| *last = Instant::now()).is_some()
    }
}
