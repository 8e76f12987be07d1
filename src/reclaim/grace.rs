//! Grace periods: numbered spans of time, each of which outlasts every pin that was held when it began.

use std::sync::Arc;

use crossbeam_epoch::{Collector, Guard, LocalHandle};

use crate::sync::{AtomicU64, Ordering::SeqCst};

/// While a thread holds a pin, nothing that is retired after the pin was taken is freed.
pub(crate) type Pin = Guard;

/// One thread's means to pin.
pub(crate) type Pinner = LocalHandle;

/// Makes pinners.
pub(crate) type Registrar = Collector;

/// The number of a grace period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Period(pub(super) u64);

/// One manager's grace periods. At most one is under way.
#[derive(Default)]
pub(crate) struct Grace {
    /// Each manager has its own, so a long reader delays no other manager or library.
    collector: Collector,
    begun: AtomicU64,
    ended: Arc<AtomicU64>,
}

impl Grace {
    pub(crate) fn register(&self) -> Pinner {
        self.collector.register()
    }

    pub(crate) fn registrar(&self) -> Registrar {
        self.collector.clone()
    }

    /// The first period to begin after this call. What is unreachable now may be freed when it has ended.
    pub(crate) fn next(&self) -> Period {
        Period(self.begun.load(SeqCst) + 1)
    }

    pub(crate) fn ended(&self) -> Period {
        Period(self.ended.load(SeqCst))
    }

    /// Begins a period if none is under way, and moves the epoch on if every pinned thread has seen it.
    pub(crate) fn advance(&self, pinner: &Pinner) {
        if cfg!(loom) {
            // loom cannot see crossbeam's synchronisation, so under it nothing is freed early.
            return;
        }
        let pin = pinner.pin();
        let Period(last) = self.ended();
        if self.begun.load(SeqCst) == last
            && self.begun.compare_exchange(last, last + 1, SeqCst, SeqCst).is_ok()
        {
            let ended = Arc::clone(&self.ended);
            pin.defer(move || ended.store(last + 1, SeqCst));
        }
        pin.flush();
    }
}
