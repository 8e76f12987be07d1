//! What a store keeps of a user's structure.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use std::{fmt, ptr};

use super::{PayloadId, Recorder, Step};
use crate::tx::{Mode, Shared};

/// Names the stored copy of a node's pair. It lives in the node, and is set before a step links that.
pub struct Payload(AtomicU64);

impl Payload {
    /// No id has these bits.
    const NONE: u64 = u64::MAX;

    pub(crate) fn stored(PayloadId(id): PayloadId) -> Self {
        Self(AtomicU64::new(id))
    }
}

/// Of a pair that is not stored yet.
impl Default for Payload {
    #[inline]
    fn default() -> Self {
        Self(AtomicU64::new(Self::NONE))
    }
}

/// A store's manager, and its encoder of one structure. It is empty until the structure has been rebuilt.
pub(crate) type Backing<K, V> = Arc<OnceLock<(Weak<Shared>, Box<dyn Recorder<K, V>>)>>;

/// The pairs from which a structure is rebuilt when its store opens: txMontage's payloads. Links and indexes are not stored.
///
/// The step at which a pair enters or leaves the structure says so here. `Store::open_structure` makes a durable pile.
pub struct Pile<K, V>(pub(crate) Option<Backing<K, V>>);

impl<K, V> Pile<K, V> {
    /// A pile that stores nothing.
    #[must_use]
    pub fn in_memory() -> Self {
        Self(None)
    }

    #[inline]
    fn recorder(&self, step: &Step<'_, '_>) -> Option<&dyn Recorder<K, V>> {
        let (manager, recorder) = self.0.as_ref()?.get()?;
        assert!(
            ptr::eq(step.op.slot.shared(), manager.as_ptr()),
            "txmedley: a pile was used by a structure of another manager than its store's"
        );
        assert!(
            step.op.slot.mode() != Mode::Snapshot,
            "txmedley: a step cannot write through a snapshot view"
        );
        Some(&**recorder)
    }

    /// Stores the pair if the step commits. `payload` is in the pair's new node, which this step is the first to link.
    ///
    /// If the store refuses the pair, the commit fails as that of a built-in collection does.
    ///
    /// # Panics
    /// If the pile is durable, and the step is help, changes no cell, or is not one of its store's manager.
    #[inline]
    pub fn add(&self, step: &mut Step<'_, '_>, payload: &Payload, key: &K, value: &V) {
        if let Some(recorder) = self.recorder(step) {
            let slot = step.op.slot_id();
            let PayloadId(id) = step.journal().record(|out| recorder.put(key, value, slot, out));
            payload.0.store(id, SeqCst);
        }
    }

    /// Removes a pair from the store if the step commits. It is this pile's, and no other step that removes it can commit too;
    /// otherwise the store loses another pair, or is damaged.
    ///
    /// # Panics
    /// As [`Self::add`] does; or if the pile is durable, and the pair was never added.
    #[inline]
    pub fn remove(&self, step: &mut Step<'_, '_>, payload: &Payload) {
        if let Some(recorder) = self.recorder(step) {
            let id = payload.0.load(SeqCst);
            assert!(
                id != Payload::NONE,
                "txmedley: a payload was removed from a pile that it was never added to"
            );
            step.journal().record(|out| recorder.remove(PayloadId(id), out));
        }
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Payload").finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for Pile<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pile").field("durable", &self.0.is_some()).finish()
    }
}
