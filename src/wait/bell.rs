//! How one sleep ends.

use std::sync::{Mutex, PoisonError};
use std::task::Waker;

use crate::reclaim::shielded;
use crate::sync::{AtomicU64, Ordering::SeqCst};

#[derive(Clone, Copy)]
enum State {
    Armed,
    Rung,
    /// The sleeper is awake for another reason, or gone.
    Silenced,
    /// The sleeper has done what it was called for, or has called another.
    Answered,
}

pub(super) struct Bell {
    state: AtomicU64,
    /// Only the thread that ends [`State::Armed`] locks it, so nobody waits.
    waker: Mutex<Option<Waker>>,
}

impl Bell {
    pub(super) fn new(waker: Waker) -> Self {
        Self { state: AtomicU64::new(State::Armed as u64), waker: Mutex::new(Some(waker)) }
    }

    fn is(&self, state: State) -> bool {
        self.state.load(SeqCst) == state as u64
    }

    fn disarm(&self, state: State) -> Option<Waker> {
        self.state.compare_exchange(State::Armed as u64, state as u64, SeqCst, SeqCst).ok()?;
        self.waker.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    /// Returns whether this woke the sleeper. A waker's panic has nothing to do with the writer, so it stops here.
    pub(super) fn ring(&self) -> bool {
        self.disarm(State::Rung).map(|waker| shielded(|| waker.wake())).is_some()
    }

    /// Returns whether it has rung, and is not answered.
    pub(super) fn silence(&self) -> bool {
        drop(self.disarm(State::Silenced));
        self.is(State::Rung)
    }

    pub(super) fn is_armed(&self) -> bool {
        self.is(State::Armed)
    }

    /// It is not armed.
    pub(super) fn answer(&self) {
        self.state.store(State::Answered as u64, SeqCst);
    }

    pub(super) fn is_answered(&self) -> bool {
        self.is(State::Answered)
    }
}
