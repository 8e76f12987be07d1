//! The manager's clock (R8).

use crate::mwcas::Stamp;
use crate::sync::{AtomicU64, Ordering::SeqCst};

/// The last stamp that snapshots include, plus 1 if the next stamp is in use.
#[derive(Default)]
pub(crate) struct Clock(AtomicU64);

impl Clock {
    /// A stamp that covers every commit decided so far. Later commits take greater ones.
    #[inline]
    pub(crate) fn snapshot(&self) -> Stamp {
        let now = self.0.load(SeqCst);
        if now & 1 == 1 {
            // A failure means that another thread has moved the clock at least this far.
            let _ = self.0.compare_exchange(now, now + 1, SeqCst, SeqCst);
        }
        Stamp::floor(now + 1)
    }

    /// Starts fetching the clock's line, so that [`Self::advance`] finds it here after the installs.
    #[inline]
    pub(super) fn prepare_to_advance(&self) {
        crate::sync::prefetch_to_write(self);
    }

    /// Takes a stamp, and moves the clock so that later commits take greater ones.
    #[inline]
    pub(crate) fn advance(&self) -> Stamp {
        Stamp::floor(self.0.fetch_add(2, SeqCst)).next()
    }

    /// A stamp that no commit has or will have. The one that it skips may be shared already.
    pub(super) fn reserve(&self) -> Stamp {
        Stamp::floor(self.0.fetch_add(4, SeqCst)).next().next()
    }

    /// Takes a stamp that later commits may share, and leaves moving the clock to the next snapshot. A
    /// stream of these writes nothing.
    #[inline]
    pub(crate) fn share(&self) -> Stamp {
        let now = self.0.load(SeqCst);
        if now & 1 == 0 {
            // A failure means that another thread has marked or moved the clock.
            let _ = self.0.compare_exchange(now, now + 1, SeqCst, SeqCst);
        }
        Stamp::floor(now).next()
    }
}
