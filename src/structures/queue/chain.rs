//! The linked list, and its updates.

use crate::nbtc::{CasObj, Conflict, Link, Op, Padded, Payloads, Ptr};
use crate::structures::Item;

pub(super) struct Node<T> {
    /// Set once, by the next push.
    pub(super) next: Link<Self>,
    serial: Serial,
    pub(super) item: T,
}

/// One more than that of the node before. It is set only before the node is linked, and the step that links the
/// node publishes it, so `Relaxed` needs no partner.
#[derive(Default)]
struct Serial(std::sync::atomic::AtomicU64);

impl<T> Node<T> {
    #[inline(always)]
    pub(super) fn serial(&self) -> u64 {
        self.serial.0.load(std::sync::atomic::Ordering::Relaxed)
    }
}

/// The head and the tail are both null, or both not.
pub(super) struct Chain<T> {
    pub(super) head: Padded<Link<Node<T>>>,
    tail: Padded<Link<Node<T>>>,
    payloads: Payloads<u64, T>,
}

impl<T: Item> Chain<T> {
    pub(super) fn new(payloads: Payloads<u64, T>) -> Self {
        Self { head: Padded(CasObj::default()), tail: Padded(CasObj::default()), payloads }
    }

    /// In an empty queue the item gets `first_serial`.
    #[inline]
    pub(super) fn push<'op>(&'op self, op: &Op<'op>, item: T, first_serial: u64) {
        let new = self.payloads.alloc(op, Node { next: Link::default(), serial: Serial::default(), item });
        let node = new.get().expect("a node was allocated");
        loop {
            let pushed = op.step(|step| {
                let tail = op.load(&self.tail);
                let last = tail.value().get();
                let link = op.load(last.map_or(&self.head, |last| &last.next));
                if !link.value().is_null() {
                    return Err(Conflict);
                }
                let serial = last.map_or(first_serial, |last| last.serial() + 1);
                node.serial.0.store(serial, std::sync::atomic::Ordering::Relaxed);
                // SAFETY: the node is from `payloads`, and the loop ends once a step has linked it.
                unsafe { self.payloads.record(step, new, &serial, &node.item) };
                step.cas(tail, new);
                step.cas(link, new);
                Ok(())
            });
            if pushed.is_ok() {
                return;
            }
        }
    }

    #[inline]
    pub(super) fn pop<'op>(&'op self, op: &Op<'op>) -> Option<T> {
        loop {
            let head = op.load(&self.head);
            let Some(node) = head.value().get() else {
                if op.confirm(head).is_ok() {
                    return None;
                }
                continue;
            };
            let item = node.item.clone();
            let popped = op.step(|step| {
                // A link that is set never changes. One that is null is vouched for by the tail.
                let next = op.load(&node.next).value();
                if next.is_null() {
                    let tail = op.load(&self.tail);
                    if tail.value() != head.value() {
                        return Err(Conflict);
                    }
                    step.cas(tail, Ptr::null());
                }
                step.cas(head, next);
                // SAFETY: only a push writes to a node, and it changes the tail, which has left this one.
                unsafe { self.payloads.retire(step, head.value()) };
                Ok(())
            });
            if popped.is_ok() {
                return Some(item);
            }
        }
    }

    /// The operation is in a transaction.
    pub(super) fn len<'op>(&'op self, op: &Op<'op>) -> usize {
        let Some(first) = op.read(&self.head).get() else { return 0 };
        let last = op.read(&self.tail).get().expect("a queue with a head has a tail");
        (last.serial() - first.serial() + 1) as usize
    }

    /// The operation is in a transaction.
    pub(super) fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        let head = op.load_confirmed(&self.head);
        if head.value().is_null() {
            return Ok(());
        }
        op.step(|step| {
            step.cas(op.load_confirmed(&self.tail), Ptr::null());
            step.cas(head, Ptr::null());
            let mut rest = head.value();
            while let Some(node) = rest.get() {
                // SAFETY: as in `pop`.
                unsafe { self.payloads.retire(step, rest) };
                rest = op.load(&node.next).value();
            }
            Ok(())
        })
    }

    /// # Safety
    /// Nothing uses the queue again.
    pub(super) unsafe fn free(&self) {
        // SAFETY: each node is freed after its link has been read.
        unsafe {
            let mut rest = self.head.load_exclusive();
            while let Some(next) = rest.get().map(|node| node.next.load_exclusive()) {
                self.payloads.free(std::mem::replace(&mut rest, next));
            }
        }
    }
}
