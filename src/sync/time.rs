//! Time, in a form that fits an atomic word. A model has none: there it stands still.

use std::num::NonZeroU64;
use std::ops::{Add, Sub};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// An instant, in nanoseconds since the process first asked for one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(NonZeroU64);

impl Moment {
    pub(crate) const ORIGIN: Self = Self(NonZeroU64::MIN);

    pub(crate) fn now() -> Self {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        if super::MODELLED { Self::ORIGIN } else { Self::ORIGIN + ORIGIN.elapsed() }
    }

    pub(crate) fn bits(self) -> u64 {
        self.0.get()
    }
}

impl Default for Moment {
    fn default() -> Self {
        Self::ORIGIN
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    #[inline]
    fn add(self, wait: Duration) -> Self {
        Self(self.0.saturating_add(wait.as_nanos().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub for Moment {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.bits().saturating_sub(earlier.bits()))
    }
}
