//! Telling a store about users' values. In a durable structure each value has a payload id, behind its node or in
//! its pack; in memory, none of that is there.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use super::{Conflict, Edit, Op, Ptr, Step};
use crate::reclaim::Garbage;
use crate::tx::{Fault, Read, SlotId};

/// Names one stored version of one item.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PayloadId(pub(crate) u64);

/// Encodes one collection's changes. `out` reaches [`Journal::stage`](crate::tx::Journal::stage) if the step,
/// and its transaction, get as far as a commit.
pub(crate) trait Recorder<K, V>: Send + Sync {
    fn put(&self, key: &K, value: &V, slot: SlotId, out: &mut Vec<u8>) -> Result<PayloadId, Fault>;

    fn remove(&self, id: PayloadId, out: &mut Vec<u8>) -> Result<(), Fault>;
}

/// What a durable structure adds to a change. Encoding is user code, so it comes before the edit.
pub(crate) struct Journalled {
    pub(super) bytes: Vec<u8>,
    pub(super) fault: Option<Fault>,
}

impl Journalled {
    pub(crate) fn new(op: &Op<'_>) -> Self {
        Self { bytes: op.slot.spare_bytes(), fault: None }
    }

    /// Appends what `encode` writes. If that fails, so will the commit.
    pub(crate) fn record<R: Default>(&mut self, encode: impl FnOnce(&mut Vec<u8>) -> Result<R, Fault>) -> R {
        encode(&mut self.bytes).unwrap_or_else(|fault| {
            self.fault.get_or_insert(fault);
            R::default()
        })
    }
}

#[repr(C)]
struct Identified<N> {
    node: N,
    id: Cell<PayloadId>,
}

/// A value's node that nothing links yet. Dropping it frees the node.
pub(crate) struct Fresh<'op, N> {
    pub(crate) node: Ptr<'op, N>,
    garbage: Garbage,
    /// The payload that a store is loading into it, which is not to be journalled again.
    stored: Option<PayloadId>,
}

impl<N> Fresh<'_, N> {
    /// # Safety
    /// As for [`Op::keep`].
    #[inline]
    pub(crate) unsafe fn keep(self, op: &Op<'_>) {
        // SAFETY: passed on to the caller.
        unsafe { op.keep(ManuallyDrop::new(self).garbage) };
    }
}

impl<N> Drop for Fresh<'_, N> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: no other thread has seen it, and the caller of `alloc` has done with it.
        unsafe { self.garbage.destroy_seldom() };
    }
}

/// A node, and the pair that it is stored as.
type Arrival<'a, 'op, N, K, V> = (&'a Fresh<'op, N>, &'a K, &'a V);

/// Makes and frees a structure's value nodes. A node is given back to the `Payloads` that made it.
pub(crate) struct Payloads<K, V>(pub(crate) Option<Box<dyn Recorder<K, V>>>);

impl<K, V> Payloads<K, V> {
    pub(crate) fn in_memory() -> Self {
        Self(None)
    }

    pub(crate) fn durable(recorder: Box<dyn Recorder<K, V>>) -> Self {
        Self(Some(recorder))
    }

    /// # Safety
    /// The node's pointer is not followed after the result is dropped.
    #[inline]
    pub(crate) unsafe fn alloc<'op, N: Send + 'static>(
        &self,
        node: N,
        stored: Option<PayloadId>,
    ) -> Fresh<'op, N> {
        // SAFETY: an `Identified` starts with its node. Once that is kept, it is freed only through a grace period.
        unsafe {
            let node = match self.0 {
                None => Ptr::allocate(node),
                Some(_) => {
                    Ptr::allocate(Identified { node, id: Cell::new(stored.unwrap_or_default()) }).cast()
                }
            };
            Fresh { node, garbage: self.garbage(node), stored }
        }
    }

    /// Like [`Op::edit`], for a change that links `new` and unlinks `old`, which may be null.
    ///
    /// # Safety
    /// The same, and as for [`Step::retire`]. Both nodes are from `self.alloc`.
    #[inline(always)]
    pub(crate) unsafe fn edit<'op, N: Send + 'static, const LOADS: usize>(
        &self,
        op: &Op<'op>,
        loads: impl FnOnce() -> [Read; LOADS],
        new: Option<Arrival<'_, 'op, N, K, V>>,
        old: Ptr<'op, N>,
    ) -> Result<Edit<'op>, Conflict> {
        // SAFETY: passed on to the caller.
        unsafe {
            if self.0.is_some() {
                let new = new
                    .filter(|(fresh, ..)| fresh.stored.is_none())
                    .map(|(fresh, key, value)| (fresh.node, key, value));
                return self.edit_durably(op, &loads(), new, old);
            }
            let edit = op.edit(loads)?;
            if !old.is_null() {
                edit.retire(old.garbage());
            }
            Ok(edit)
        }
    }

    /// # Safety
    /// As for [`Self::edit`].
    #[cold]
    #[inline(never)]
    unsafe fn edit_durably<'op, N: Send + 'static>(
        &self,
        op: &Op<'op>,
        loads: &[Read],
        new: Option<(Ptr<'op, N>, &K, &V)>,
        old: Ptr<'op, N>,
    ) -> Result<Edit<'op>, Conflict> {
        let mut journalled = Journalled::new(op);
        // SAFETY: the nodes have ids, and no other thread can read the new one's yet.
        unsafe {
            self.record_removal(&mut journalled, old);
            if let (Some(recorder), Some((node, key, value))) = (&self.0, new) {
                let id = journalled.record(|out| recorder.put(key, value, op.slot_id(), out));
                (*node.address().cast::<Identified<N>>()).id.set(id);
            }
            let edit = op.edit(|| loads)?;
            edit.journal(journalled);
            if !old.is_null() {
                edit.retire(self.garbage(old));
            }
            Ok(edit)
        }
    }

    /// # Safety
    /// The node is null or from `self.alloc`.
    unsafe fn record_removal<N>(&self, journalled: &mut Journalled, node: Ptr<'_, N>) {
        if let Some(recorder) = self.0.as_ref().filter(|_| !node.is_null()) {
            // SAFETY: so the node has an id, which never changes once it is linked.
            let id = unsafe { (*node.address().cast::<Identified<N>>()).id.get() };
            journalled.record(|out| recorder.remove(id, out));
        }
    }

    /// # Safety
    /// As for [`Step::retire`], and the node came from `self.alloc`.
    pub(crate) unsafe fn retire<'op, N: Send + 'static>(&self, step: &mut Step<'_, 'op>, node: Ptr<'op, N>) {
        // SAFETY: passed on to the caller.
        unsafe {
            if self.0.is_some() {
                self.record_removal(step.journal(), node);
            }
            step.retired.push(self.garbage(node));
        }
    }

    /// # Safety
    /// The node came from `self.alloc`.
    #[inline]
    pub(crate) unsafe fn garbage<N: Send + 'static>(&self, node: Ptr<'_, N>) -> Garbage {
        // SAFETY: `alloc` made the same choice.
        unsafe { if self.0.is_some() { node.cast::<Identified<N>>().garbage() } else { node.garbage() } }
    }
}
