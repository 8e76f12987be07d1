//! Telling a store about users' values. In a durable structure each value has a payload id, behind its node or in
//! its pack; in memory, none of that is there.

use std::cell::Cell;

use super::step::Journalled;
use super::{Op, Ptr, Step};
use crate::reclaim::Garbage;
use crate::tx::{Fault, SlotId};

/// An encoding buffer that has grown past this is not kept.
const KEPT_BYTES: usize = 64 << 10;

/// Names one stored version of one item.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PayloadId(pub(crate) u64);

/// Encodes one collection's changes. `out` reaches [`Journal::stage`](crate::tx::Journal::stage) if the step,
/// and its transaction, get as far as a commit.
pub(crate) trait Recorder<K, V>: Send + Sync {
    fn put(&self, key: &K, value: &V, slot: SlotId, out: &mut Vec<u8>) -> Result<PayloadId, Fault>;

    fn remove(&self, id: PayloadId, out: &mut Vec<u8>) -> Result<(), Fault>;
}

#[repr(C)]
struct Identified<N> {
    node: N,
    id: Cell<PayloadId>,
}

/// Makes and frees a structure's value nodes. A node is given back to the `Payloads` that made it.
pub(crate) struct Payloads<K, V>(Option<Box<dyn Recorder<K, V>>>);

impl<K, V> Payloads<K, V> {
    pub(crate) fn in_memory() -> Self {
        Self(None)
    }

    pub(crate) fn durable(recorder: Box<dyn Recorder<K, V>>) -> Self {
        Self(Some(recorder))
    }

    #[inline(always)]
    pub(super) fn is_durable(&self) -> bool {
        self.0.is_some()
    }

    /// Makes the step store a pair. The id means nothing in memory.
    #[inline(always)]
    pub(super) fn put(&self, step: &mut Step<'_, '_>, key: &K, value: &V) -> PayloadId {
        let Some(recorder) = &self.0 else { return PayloadId::default() };
        step.op.restoring.unwrap_or_else(|| {
            let slot = step.op.context.local.slot_id();
            let Journalled { bytes, fault } = step.journal();
            recorder.put(key, value, slot, bytes).unwrap_or_else(|error| {
                fault.get_or_insert(error);
                PayloadId::default()
            })
        })
    }

    /// Makes the step remove a stored pair.
    #[inline(always)]
    pub(super) fn remove(&self, step: &mut Step<'_, '_>, id: PayloadId) {
        let Some(recorder) = &self.0 else { return };
        let Journalled { bytes, fault } = step.journal();
        if let Err(error) = recorder.remove(id, bytes) {
            fault.get_or_insert(error);
        }
    }

    /// Like [`Op::alloc`]. The step that links the node must [`record`](Self::record) it.
    #[inline(always)]
    pub(crate) fn alloc<'op, N: Send + Sync + 'static>(&self, op: &Op<'op>, node: N) -> Ptr<'op, N> {
        if !self.is_durable() {
            return op.alloc(node);
        }
        // SAFETY: an `Identified` starts with its node, and is freed only through a grace period.
        unsafe {
            let node = Ptr::allocate(Identified { node, id: Cell::default() });
            op.hold(node.garbage());
            node.cast()
        }
    }

    /// Makes `node`, which holds `key` and `value`, part of what the step stores.
    ///
    /// # Safety
    /// The node came from `self.alloc` in this operation, and no step has linked it yet.
    #[inline(always)]
    pub(crate) unsafe fn record<'op, N>(
        &self,
        step: &mut Step<'_, 'op>,
        node: Ptr<'op, N>,
        key: &K,
        value: &V,
    ) {
        if self.is_durable() {
            let id = self.put(step, key, value);
            // SAFETY: the node has an id, which no other thread can read yet.
            unsafe { (*node.address().cast::<Identified<N>>()).id.set(id) };
        }
    }

    /// # Safety
    /// As for [`Step::retire`], and the node came from `self.alloc`.
    #[inline(always)]
    pub(crate) unsafe fn retire<'op, N: Send + Sync + 'static>(
        &self,
        step: &mut Step<'_, 'op>,
        node: Ptr<'op, N>,
    ) {
        // SAFETY: a linked node's id never changes.
        unsafe {
            if self.is_durable() {
                self.remove(step, (*node.address().cast::<Identified<N>>()).id.get());
            }
            step.retired.push(self.garbage(node));
        }
    }

    /// # Safety
    /// As for [`Ptr::free`], and the node came from `self.alloc`.
    pub(crate) unsafe fn free<N: Send + Sync + 'static>(&self, node: Ptr<'_, N>) {
        // SAFETY: passed on to the caller.
        unsafe { self.garbage(node).destroy() };
    }

    /// # Safety
    /// The node came from `self.alloc`.
    #[inline(always)]
    unsafe fn garbage<N: Send + Sync + 'static>(&self, node: Ptr<'_, N>) -> Garbage {
        // SAFETY: `alloc` made the same choice.
        unsafe { if self.is_durable() { node.cast::<Identified<N>>().garbage() } else { node.garbage() } }
    }
}

impl Step<'_, '_> {
    fn journal(&mut self) -> &mut Journalled {
        let spare = &self.op.context.local.spare_bytes;
        self.journalled.get_or_insert_with(|| Journalled { bytes: spare.take(), fault: None })
    }
}

impl Journalled {
    pub(super) fn recycle(mut self, op: &Op<'_>) {
        if self.bytes.capacity() <= KEPT_BYTES {
            self.bytes.clear();
            op.context.local.spare_bytes.set(self.bytes);
        }
    }
}
