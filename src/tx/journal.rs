//! Where a store joins the commit.

use std::error::Error;
use std::ptr;
use std::sync::Arc;

use super::log::Record;
use super::patience::Patience;
use super::{Shared, Slot, SlotId, Topic, TxManager};
use crate::mwcas::Status;

/// Why a journal or an encoder refused a write.
pub(crate) type Fault = Box<dyn Error + Send + Sync>;

/// Reports a fault from a call that has no way to return it.
#[cold]
pub(crate) fn raise(fault: &Fault) -> ! {
    panic!("txmedley: the write was not made: {fault}");
}

/// Sees each commit that has payloads. The committing thread is pinned, and calls these in order. After
/// `stage` succeeds it always calls `leave`, but skips `enter` and `confirm` if an install fails.
pub(crate) trait Journal: Send + Sync {
    /// Before anything is installed. May wait, or refuse the commit.
    fn stage(&self, slot: SlotId, payloads: &[u8]) -> Result<(), Fault>;

    /// After the last install, before the stamp is taken and the reads are validated.
    fn enter(&self, slot: SlotId, commit: Pending);

    /// Before the decision. After `false` the commit is aborted and staged again.
    fn confirm(&self, slot: SlotId) -> bool;

    /// After the release.
    fn leave(&self, slot: SlotId, committed: bool);

    /// Why it refuses every commit from now on, if it does. [`Observer::tell_of_end`] follows the first time it would.
    fn end(&self) -> Option<Fault>;
}

/// A commit that has entered the journal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pending(usize);

impl Pending {
    pub(super) fn of(record: *const Record) -> Self {
        Self(record.expose_provenance())
    }

    /// Never 0, and a multiple of the size of a pointer.
    pub(crate) fn bits(self) -> usize {
        self.0
    }

    pub(crate) fn from_bits(bits: usize) -> Self {
        Self(bits)
    }

    /// Waits for the decision as any rival would, aborts the commit if it does not come, and returns whether
    /// it committed.
    ///
    /// # Safety
    /// The pin is from the manager's [`Observer`], and was taken before `leave` returned for this commit.
    /// The manager's journal has not been dropped.
    pub(crate) unsafe fn settle(self, _pin: &Pin<'_>) -> bool {
        // SAFETY: the record's chunk is retired after `leave`, and freed with the manager after the journal.
        let record = unsafe { &*ptr::with_exposed_provenance::<Record>(self.0) };
        let mut patience = Patience::new(record, None);
        while record.status() == Status::Undecided {
            if !patience.wait() {
                record.decide(Status::Aborted);
            }
        }
        record.status() != Status::Aborted
    }
}

/// Lets a thread pin without keeping the manager's journal alive.
pub(crate) struct Observer(Arc<Shared>);

pub(crate) struct Pin<'a>(&'a Slot);

impl Observer {
    pub(crate) fn pin(&self) -> Pin<'_> {
        Pin(self.0.take_snapshot_slot())
    }

    /// Wakes those who sleep only while the journal lasts.
    pub(crate) fn tell_of_end(&self) {
        self.0.tell(&[Topic::JOURNAL_ENDS]);
    }
}

impl Drop for Pin<'_> {
    /// It frees nothing, so no user code runs on the observer's thread.
    fn drop(&mut self) {
        self.0.presence.give_back(&self.0.shared().epochs);
    }
}

impl TxManager {
    pub(crate) fn observer(&self) -> Observer {
        Observer(Arc::clone(self.shared()))
    }
}
