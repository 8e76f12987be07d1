//! The store's part in each commit.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::commit::OwnLane;
use super::disk::Access;
use super::error::{Error, Limit};
use super::shared::Shared;
use crate::tx::{Fault, Journal, Pending, SlotId};

/// A thread adds its commits to the shared total once they come to this much, to keep off that cache line.
const REPORT_BYTES: u64 = 16 << 10;
/// A writer that is held back polls. It takes no lock, so that it can be frozen without stopping others.
const POLL_INTERVAL: Duration = Duration::from_micros(200);

/// Belongs to the store's manager, which every handle holds. So it goes with the last handle, and closes the
/// store then.
pub(super) struct StoreJournal(pub Arc<Shared>);

impl Drop for StoreJournal {
    fn drop(&mut self) {
        self.0.close_on_drop();
    }
}

impl Shared {
    /// The result must be dropped before this is called again, and before any user code runs.
    ///
    /// # Safety
    ///
    /// `slot` is the calling thread's slot in this store's manager.
    #[inline]
    pub unsafe fn lane(&self, slot: SlotId) -> OwnLane<'_> {
        // SAFETY: passed on to the caller.
        unsafe { self.lanes.own(slot.index()) }
    }

    /// Counts `bytes` more of commits, and waits while the disk or compaction is too far behind.
    #[cold]
    fn pace(&self, bytes: u64) {
        self.committed_bytes.fetch_add(bytes, SeqCst);
        let limit = self.options.max_unsynced_bytes;
        while self.options.background && !self.clock.is_stopped() {
            let unsynced = self.unsynced_bytes();
            // Flushing from half way lets writers fill the other half meanwhile.
            if unsynced > limit / 2 && self.clock.is_used() {
                self.flusher.request();
            }
            if unsynced <= limit && !self.overgrown.load(SeqCst) {
                return;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    #[cold]
    fn refusal(&self, bytes: usize) -> Fault {
        let limit_bytes = self.options.max_transaction_bytes;
        Box::new(match self.report(self.health()) {
            Err(failure) => failure,
            Ok(()) if self.options.access == Access::Read => Error::ReadOnly,
            Ok(()) if bytes > limit_bytes => Error::TooLarge { what: Limit::Transaction, bytes, limit_bytes },
            Ok(()) => Error::Closed,
        })
    }
}

impl StoreJournal {
    #[inline]
    fn lane(&self, slot: SlotId) -> OwnLane<'_> {
        // SAFETY: the manager calls its journal with the committing thread's slot.
        unsafe { self.0.lane(slot) }
    }
}

impl Journal for StoreJournal {
    fn stage(&self, slot: SlotId, payloads: &[u8]) -> Result<(), Fault> {
        let (shared, mut lane) = (&self.0, self.lane(slot));
        if let Some(bytes) = lane.take_unreported(REPORT_BYTES) {
            shared.pace(bytes);
        }
        if shared.clock.is_stopped() || payloads.len() > shared.options.max_transaction_bytes {
            return Err(shared.refusal(payloads.len()));
        }
        lane.stage(payloads);
        Ok(())
    }

    fn enter(&self, slot: SlotId, commit: Pending) {
        if self.lane(slot).enter(&self.0.clock, commit.bits()) {
            // Every thread does this, as the first might be frozen just before it.
            self.0.flusher.rouse();
        }
    }

    fn confirm(&self, slot: SlotId) -> bool {
        self.lane(slot).confirm(&self.0.clock)
    }

    fn leave(&self, slot: SlotId, committed: bool) {
        self.lane(slot).leave(committed);
    }

    fn end(&self) -> Option<Fault> {
        (self.0.clock.is_stopped() || self.0.health().is_err()).then(|| self.0.refusal(0))
    }
}
