//! A tap on every step that touches a pool's memory, for counting, freezing and simulating.

/// The place in the source that asks for a write-back or a barrier.
pub type Site = &'static std::panic::Location<'static>;

/// One step on the medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// An atomic load.
    Load,
    /// An atomic store.
    Store,
    /// A compare-and-swap, which may fail.
    Cas,
    /// A write-back of the line that holds this offset.
    WriteBack(usize, Site),
    /// A barrier.
    Barrier(Site),
    /// One round of waiting for another thread.
    Wait,
}

/// Watches a [`Memory`](super::memory::Memory).
pub trait Probe: Send + Sync {
    /// The calling thread is about to take `step`.
    fn before(&self, step: Step);

    /// The calling thread has just put `bytes` at `offset`.
    fn wrote(&self, _offset: usize, _bytes: &[u8]) {}

    /// Whether the barrier just announced reports an I/O error.
    fn barrier_fails(&self) -> bool {
        false
    }
}
