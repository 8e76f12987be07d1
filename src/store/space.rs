//! Keeps the files near the size of their live data, and finds room when the disk is full.

use std::sync::MutexGuard;
use std::sync::atomic::Ordering::SeqCst;

use super::compaction::Compaction;
use super::error::{Error, Result};
use super::format::Batch;
use super::lock;
use super::log::{Change, Size};
use super::progress::Observer;
use super::shared::Shared;

/// How compactions have ended since the store was opened.
#[derive(Default)]
pub(super) struct Compactions {
    pub finished: u64,
    pub failed: u64,
    pub last_error: Option<Error>,
    /// Whether the latest has failed. Writers do not wait for one then.
    is_failing: bool,
}

impl Shared {
    /// Makes `batch` durable. If the disk is full, it compacts and tries once more.
    pub fn append(&self, batch: &mut Batch) -> Result<()> {
        match self.write_log(|log| log.append(batch)) {
            Err(error) if self.can_be_helped(&error) => {
                let compacting = lock(&self.compacting);
                let _ = self.compact(&compacting, &|_| {});
                self.write_log(|log| log.append(batch))?;
            }
            appended => appended?,
        }
        // The batch is durable either way. Fatal trouble sticks, and after any other the next batch tries again.
        let _ = self.write_log(|log| log.roll(self.options.segment_bytes));
        self.consider_compaction(self.options.slack_bytes);
        Ok(())
    }

    fn can_be_helped(&self, error: &Error) -> bool {
        error.is_lack_of_space() && self.health().is_ok()
    }

    /// Follows the deletion of a collection, whose weight only compaction finds out.
    pub fn compact_soon(&self) {
        lock(&self.log).since_compaction = Change::CollectionDeleted;
        self.consider_compaction(0);
    }

    /// Asks for compaction if the files are past twice the live data, and holds writers back past three times.
    pub fn consider_compaction(&self, slack_bytes: u64) {
        let log = lock(&self.log);
        let Size { disk_bytes, live_bytes, .. } = *lock(&self.size);
        let due = match log.since_compaction {
            Change::None => false,
            Change::Appended => disk_bytes > 2 * live_bytes + slack_bytes,
            Change::CollectionDeleted => true,
        };
        if due && self.options.background {
            let is_overgrown = disk_bytes > 3 * live_bytes + 2 * self.options.slack_bytes;
            self.overgrown.store(is_overgrown && !lock(&self.compactions).is_failing, SeqCst);
            self.compactor.request();
        }
    }

    /// Rewrites everything that is durable now without its garbage. If the disk is full, it uses the reserve.
    pub fn compact(&self, _compacting: &MutexGuard<'_, ()>, observer: Observer<'_>) -> Result<()> {
        self.ensure_writable()?;
        let change = std::mem::replace(&mut lock(&self.log).since_compaction, Change::None);
        *lock(&self.recovered) = None;
        let room_bytes = lock(&self.log).room_to_merge();
        let outcome = match self.try_to_compact(room_bytes, observer) {
            Err(lack) if self.can_be_helped(&lack) => {
                let room_bytes = lock(&self.log).lend_reserve(lack);
                self.try_to_compact(room_bytes, observer)
            }
            outcome => outcome,
        };

        let mut log = lock(&self.log);
        if self.health().is_ok() {
            log.renew_reserve();
        }
        let mut compactions = lock(&self.compactions);
        compactions.is_failing = outcome.is_err();
        if let Err(error) = &outcome {
            (compactions.failed, compactions.last_error) = (compactions.failed + 1, Some(error.clone()));
            log.since_compaction = log.since_compaction.max(change);
        } else {
            compactions.finished += 1;
        }
        // Requests made meanwhile went by the size before this compaction.
        self.overgrown.store(false, SeqCst);
        self.compactor.withdraw();
        drop((compactions, log));
        let busy = self.clock.is_used();
        self.consider_compaction(if busy { self.options.slack_bytes } else { self.options.idle_slack_bytes });
        outcome
    }

    fn try_to_compact(&self, room_bytes: u64, observer: Observer<'_>) -> Result<()> {
        let (last, estimate) = self.write_log(|log| {
            log.roll(0)?;
            Ok((log.last_number() - 1, log.live_bytes))
        })?;
        let (dir, log, options) = (&self.dir, &self.log, &self.options);
        let compaction = Compaction { dir, log, options, observer, room_bytes };
        let exact = compaction.run(last).map_err(|trouble| self.suffer(trouble))?;
        let mut log = lock(log);
        log.live_bytes = (log.live_bytes + exact).saturating_sub(estimate);
        log.publish_size();
        Ok(())
    }
}
