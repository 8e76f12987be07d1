//! The settings of an open store.

use std::sync::Arc;
use std::time::Duration;

use super::disk::Access;
use super::progress::Progress;
use super::recovery::Workers;

/// The limits on encoded sizes. A block's length has 32 bits, and a transaction is held in memory three times.
pub(super) const MAX_KEY_BYTES: usize = 1 << 20;
pub(super) const MAX_VALUE_BYTES: usize = 256 << 20;
pub(super) const MAX_NAME_BYTES: usize = 1 << 10;

pub(super) const SEGMENT_BYTES: u64 = 8 << 20;

#[derive(Clone)]
pub(super) struct Options {
    pub create: bool,
    pub access: Access,
    pub flush_interval: Duration,
    pub max_unsynced_bytes: u64,
    /// `None` means one for each core.
    pub recovery_threads: Option<usize>,
    pub observer: Arc<dyn Fn(Progress) + Send + Sync>,

    // The rest are constants, but for tests.
    pub max_transaction_bytes: usize,
    /// A segment ends with the first batch that takes it past this size.
    pub segment_bytes: u64,
    /// Garbage that is let be on top of the live data's own size. Each compaction costs several flushes,
    /// and this spreads them over enough writes.
    pub slack_bytes: u64,
    /// The same, when the store goes idle or closes.
    pub idle_slack_bytes: u64,
    /// The most that compaction's set of removals takes, give or take its last growth.
    pub compaction_memory_bytes: usize,
    /// An upgrade writes nothing until it has this much, so that refusing a small one changes no file.
    pub unwritten_bytes: usize,
    /// Without background threads, the disk is touched only by calls, so that a test can replay them.
    pub background: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            create: true,
            access: Access::Write,
            flush_interval: Duration::from_millis(50),
            max_unsynced_bytes: 16 << 20,
            recovery_threads: None,
            observer: Arc::new(|_| {}),
            max_transaction_bytes: 1 << 30,
            segment_bytes: SEGMENT_BYTES,
            slack_bytes: 16 << 20,
            idle_slack_bytes: 256 << 10,
            compaction_memory_bytes: 16 << 20,
            unwritten_bytes: 64 << 20,
            background: true,
        }
    }
}

impl Options {
    pub fn workers(&self) -> Workers<'_> {
        let observer = &*self.observer;
        let threads = if self.access == Access::Read { Some(1) } else { self.recovery_threads };
        threads.map_or_else(|| Workers::on_all_cores(observer), |threads| Workers { threads, observer })
    }
}
