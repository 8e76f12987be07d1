//! Primitives, and the one switch between the real ones and their models (`--cfg loom`, `--cfg shuttle`).

mod list;
#[cfg(loom)]
mod loom_atomics;
mod shelf;
mod time;
mod wide;

pub(crate) use std::sync::atomic::Ordering;
#[cfg(not(any(loom, shuttle)))]
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};

pub(crate) use list::List;
#[cfg(loom)]
pub(crate) use loom_atomics::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use shelf::Shelf;
#[cfg(shuttle)]
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use time::Moment;
pub(crate) use wide::{AtomicWide, detect_wide_loads, glances_are_atomic};

/// Whether a model checker schedules the threads. If so, capacities shrink and nothing waits on time.
pub(crate) const MODELLED: bool = cfg!(any(loom, shuttle));

/// A cell's address, as input to a hash. loom needs every run of a schedule to go the same way, which no address may steer.
#[inline]
pub(crate) fn hashable(address: usize) -> usize {
    if cfg!(loom) { 0 } else { address }
}

/// How many threads can run at once.
pub(crate) fn cores() -> usize {
    static CORES: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Declares a thread-local with a constant initial value.
macro_rules! per_thread {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(any(loom, shuttle)))]
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
        #[cfg(loom)]
        loom::thread_local!(static $name: $type = $value);
        #[cfg(shuttle)]
        shuttle::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use per_thread;

/// Keeps a value off its neighbours' cache lines, and off the adjacent line that x86 fetches with it.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);

impl<T> std::ops::Deref for Padded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}

/// Like [`prefetch`], and takes the line from other cores' caches.
#[inline]
pub(crate) fn prefetch_to_write<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch never faults, and 64-bit processors that lack this one ignore it.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address.addr(), options(nostack, nomem, preserves_flags));
    }
    let _ = address;
}
