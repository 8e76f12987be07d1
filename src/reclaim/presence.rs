//! Epochs, and the word by which a slot is taken and pinned.
//!
//! What is out of reach while the epoch is `e` may be freed once the epoch has moved on, and a later look at every
//! open slot finds none that is pinned in `e` or earlier. A slot that the look misses is taken after it, by a CAS,
//! so its holder cannot reach what had gone before.

use crate::sync::AtomicU64;
use crate::sync::Ordering::{Release, SeqCst};

const TAKEN: u64 = 1;
/// An idle slot has no garbage.
const SWEPT: u64 = 2;
const STEP: u64 = 4;
/// Taken, and pinned in no epoch. A closed slot stays so.
const UNPINNED: u64 = u64::MAX;

/// A span of a manager's life. It leaves room for the flags of a [`Presence`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u64);

impl Epoch {
    /// Later than any real one.
    pub(crate) const LAST: Self = Self(UNPINNED - (STEP - 1));

    pub(crate) fn later_by(self, epochs: u64) -> Self {
        Self(self.0.saturating_add(epochs * STEP))
    }
}

/// An epoch that only moves forward.
#[derive(Default)]
pub(crate) struct Epochs(AtomicU64);

impl Epochs {
    #[inline]
    pub(crate) fn now(&self) -> Epoch {
        Epoch(self.0.load(SeqCst))
    }

    /// Begins the next epoch, and returns it.
    pub(crate) fn advance(&self) -> Epoch {
        Epoch(self.0.fetch_add(STEP, SeqCst) + STEP)
    }

    /// Moves to `epoch` unless it is there already, and returns where it is then.
    pub(crate) fn reach(&self, epoch: Epoch) -> Epoch {
        Epoch(self.0.fetch_max(epoch.0, SeqCst)).max(epoch)
    }
}

/// A slot that nobody holds.
#[derive(Clone, Copy)]
pub(crate) struct Idle(u64);

impl Idle {
    /// An epoch no earlier than all that the slot's holders did.
    pub(crate) fn since(self) -> Epoch {
        Epoch(self.0 & !SWEPT)
    }

    pub(crate) fn is_swept(self) -> bool {
        self.0 & SWEPT != 0
    }

    pub(crate) fn swept(self) -> Self {
        Self(self.0 | SWEPT)
    }
}

/// Whether a slot is held, and in which epoch its holder is pinned. Only the holder stores to it.
pub(crate) struct Presence(AtomicU64);

impl Presence {
    /// Held by its maker.
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(UNPINNED))
    }

    #[inline]
    pub(crate) fn idle(&self) -> Option<Idle> {
        Some(Idle(self.0.load(SeqCst))).filter(|idle| idle.0 & TAKEN == 0)
    }

    /// [`Epoch::LAST`] if it is not pinned.
    pub(crate) fn pinned_in(&self) -> Epoch {
        let word = self.0.load(SeqCst);
        if word & TAKEN == 0 { Epoch::LAST } else { Epoch(word & !(STEP - 1)) }
    }

    /// Takes the slot and pins it, if it is idle.
    #[inline]
    pub(crate) fn take(&self, epochs: &Epochs) -> bool {
        let pinned = epochs.now().0 | TAKEN;
        self.idle().is_some_and(|idle| self.0.compare_exchange(idle.0, pinned, SeqCst, SeqCst).is_ok())
    }

    /// Takes the slot without pinning it, if it is still as `idle` found it.
    pub(crate) fn borrow(&self, idle: Idle) -> bool {
        self.0.compare_exchange(idle.0, UNPINNED, SeqCst, SeqCst).is_ok()
    }

    /// Pins a slot that the caller holds, in place of any earlier pin.
    pub(crate) fn pin(&self, epochs: &Epochs) {
        self.0.store(epochs.now().0 | TAKEN, SeqCst);
    }

    /// Keeps the slot, but holds back no garbage.
    pub(crate) fn unpin(&self) {
        // Release: as in `restore`.
        self.0.store(UNPINNED, Release);
    }

    #[inline]
    pub(crate) fn give_back(&self, epochs: &Epochs) {
        self.restore(Idle(epochs.now().0));
    }

    /// Ends a [`Self::borrow`].
    #[inline]
    pub(crate) fn restore(&self, idle: Idle) {
        // Release: pairs with the CAS of the slot's next holder, who uses its contents, and with the load in
        // `pinned_in`, whose caller frees what this holder has read.
        self.0.store(idle.0, Release);
    }
}
