//! The linked list, and its updates.

use crate::nbtc::{Aspect, Conflict, Garbage, Link, Op, Padded, PayloadId, Payloads, Ptr, Topic};
use crate::structures::Item;

/// A change to the tail that brings no item.
const EMPTYING: Aspect = Aspect(1);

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
    #[inline]
    pub(super) fn serial(&self) -> u64 {
        self.serial.0.load(std::sync::atomic::Ordering::Relaxed)
    }
}

/// What the tail holds.
pub(super) enum Tail<'op, T> {
    Last(&'op Node<T>),
    /// The serial that comes next. An iterator relies on serials going up, even past an empty queue.
    Empty(u64),
}

impl<'op, T> Tail<'op, T> {
    /// A pointer with this tag is a serial, shifted.
    const EMPTY: u8 = 1;

    #[inline]
    pub(super) fn of(tail: Ptr<'op, Node<T>>) -> Self {
        if tail.tag() == Self::EMPTY {
            Self::Empty(tail.bits() >> 3)
        } else {
            // SAFETY: the tail is never null.
            Self::Last(unsafe { tail.get_tagged(0) })
        }
    }

    #[inline]
    fn empty(next_serial: u64) -> Ptr<'op, Node<T>> {
        // SAFETY: only `of` follows a tail.
        unsafe { Ptr::from_bits(next_serial << 3 | u64::from(Self::EMPTY)) }
    }
}

/// The head is null just when the tail is empty.
pub(super) struct Chain<T> {
    pub(super) head: Padded<Link<Node<T>>>,
    pub(super) tail: Padded<Link<Node<T>>>,
    payloads: Payloads<u64, T>,
}

impl<T: Item> Chain<T> {
    pub(super) fn new(payloads: Payloads<u64, T>) -> Self {
        Self { head: Padded::default(), tail: Padded(Link::new(Tail::empty(0))), payloads }
    }

    /// Every commit that pushes raises this.
    pub(super) fn arrivals(&self) -> Topic {
        self.tail.topic(Aspect::WHOLE)
    }

    pub(super) fn is_durable(&self) -> bool {
        self.payloads.0.is_some()
    }

    /// With `stored`, the item is one that a store is loading, and in an empty queue gets that serial.
    #[inline]
    pub(super) fn push<'op>(&'op self, op: &Op<'op>, item: T, stored: Option<(u64, PayloadId)>) {
        let node = Node { next: Link::default(), serial: Serial::default(), item };
        // SAFETY: the loop ends once an edit has linked the node.
        unsafe {
            let new = self.payloads.alloc(node, stored.map(|(_, id)| id));
            let node = new.node.get_tagged(0);
            loop {
                let tail = op.load(&self.tail);
                let (link, serial) = match Tail::of(tail.value()) {
                    Tail::Last(last) => (&last.next, last.serial() + 1),
                    Tail::Empty(serial) => (&*self.head, stored.map_or(serial, |(first, _)| first)),
                };
                let link = op.load(link);
                if link.value().bits() != 0 {
                    op.concede();
                    continue;
                }
                node.serial.0.store(serial, std::sync::atomic::Ordering::Relaxed);
                let arrival = Some((&new, &serial, &node.item));
                let Ok(edit) = self.payloads.edit(
                    op,
                    #[inline(always)]
                    || [tail.read, link.read],
                    arrival,
                    Ptr::null(),
                ) else {
                    continue;
                };
                edit.cas(tail, new.node, Aspect::WHOLE);
                edit.cas(link, new.node, Aspect::WHOLE);
                if edit.publish().is_ok() {
                    return new.keep(op);
                }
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
            // A link that is set never changes. One that is null is vouched for by the tail.
            let next = op.load(&node.next).value();
            let tail = next.is_null().then(|| op.load(&self.tail));
            if tail.is_some_and(|tail| tail.value().bits() != head.value().bits()) {
                op.concede();
                continue;
            }
            let item = node.item.clone();
            let second = tail.unwrap_or(head);
            // SAFETY: only a push writes to a node, and it changes the tail, which leaves this one or has left it.
            let Ok(edit) = (unsafe {
                self.payloads.edit(
                    op,
                    #[inline(always)]
                    || [head.read, second.read],
                    None,
                    head.value(),
                )
            }) else {
                continue;
            };
            if let Some(tail) = tail {
                edit.cas(tail, Tail::empty(node.serial() + 1), EMPTYING);
            }
            edit.cas(head, next, Aspect::WHOLE);
            if edit.publish().is_ok() {
                return Some(item);
            }
        }
    }

    /// The operation is in a transaction or a snapshot.
    pub(super) fn len<'op>(&'op self, op: &Op<'op>) -> usize {
        let Some(first) = op.read(&self.head).get() else { return 0 };
        let Tail::Last(last) = Tail::of(op.read(&self.tail)) else {
            unreachable!("a queue with a head has a tail")
        };
        (last.serial() - first.serial() + 1) as usize
    }

    /// The operation is in a transaction.
    pub(super) fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        let head = op.load_confirmed(&self.head);
        if head.value().is_null() {
            return Ok(());
        }
        op.step(|step| {
            let (tail, mut rest, mut next_serial) = (op.load_confirmed(&self.tail), head.value(), 0);
            while let Some(node) = rest.get() {
                // SAFETY: as in `pop`.
                unsafe { self.payloads.retire(step, rest) };
                (rest, next_serial) = (op.load(&node.next).value(), node.serial() + 1);
            }
            step.cas(tail, Tail::empty(next_serial));
            step.cas(head, Ptr::null());
            Ok(())
        })
    }

    /// # Safety
    /// Nothing uses the queue again.
    pub(super) unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: each node is given after its link has been read.
        unsafe {
            let mut rest = self.head.load_exclusive();
            while let Some(next) = rest.get().map(|node| node.next.load_exclusive()) {
                take(self.payloads.garbage(std::mem::replace(&mut rest, next)));
            }
        }
    }
}
