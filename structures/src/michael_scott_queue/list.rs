//! A list that begins with a dummy node. The tail is its last node, or lags by one.

use txmedley::nbtc::{Link, Op, Payload, Pile, Ptr, Seen, To};

use crate::Item;
use crate::chain::Value;

pub(super) struct Node<T> {
    pub(super) next: Link<Self>,
    /// It never changes. The dummy's has been retired, and is not followed.
    pub(super) item: Link<Value<T>>,
    /// What the item after this one is stored under.
    pub(super) next_position: u64,
}

pub(super) struct List<T: Item> {
    pub(super) head: Link<Node<T>>,
    tail: Apart<Link<Node<T>>>,
    pile: Pile<u64, T>, // tx
}

/// Keeps those who push off the cache line of those who pop.
#[repr(align(128))]
struct Apart<T>(T);

fn node<'op, T: Item>(link: Seen<'op, To<Node<T>>>) -> &'op Node<T> {
    link.value().get().expect("the head and the tail are never null")
}

impl<T: Item> List<T> {
    pub(super) fn new(next_position: u64, pile: Pile<u64, T>) -> Self {
        let head = Link::to(Node { next: Link::default(), item: Link::default(), next_position });
        // SAFETY: no operation can reach the head yet.
        let tail = Apart(Link::new(unsafe { head.load_exclusive() }));
        Self { head, tail, pile }
    }

    /// Moves a lagging tail on to its successor.
    fn swing<'op>(op: &Op<'op>, tail: Seen<'op, To<Node<T>>>, next: Ptr<'op, Node<T>>) {
        // tx
        let _ = op.help(|step| {
            step.cas(tail, next);
            Ok(())
        });
    }

    pub(super) fn enqueue<'op>(&'op self, op: &Op<'op>, value: T, payload: Payload) {
        let item = op.alloc(Value { value, payload });
        let Value { value, payload } = item.get().expect("it is new");
        loop {
            let tail = op.load(&self.tail.0);
            let next = op.load(&node(tail).next);
            if !next.value().is_null() {
                Self::swing(op, tail, next.value());
                continue;
            }
            let (last, position) = (tail.value(), node(tail).next_position);
            // tx
            let outcome = op.step(|step| {
                let new = step.alloc(Node {
                    next: Link::default(),
                    item: Link::new(item),
                    next_position: position + 1,
                });
                step.cas(next, new);
                self.pile.add(step, payload, &position, value); // tx
                Ok(())
            });
            if outcome.is_ok() {
                // tx
                return op.follow_up(move |op| {
                    let tail = op.load(&self.tail.0);
                    if tail.value() == last {
                        Self::swing(op, tail, op.load(&node(tail).next).value());
                    }
                });
            }
        }
    }

    pub(super) fn dequeue<'op>(&'op self, op: &Op<'op>) -> Option<T> {
        loop {
            let (head, tail) = (op.load(&self.head), op.load(&self.tail.0));
            let next = op.load(&node(head).next);
            let Some(first) = next.value().get() else {
                // tx
                let Ok(()) = op.confirm(next) else { continue };
                return None;
            };
            if head.value() == tail.value() {
                Self::swing(op, tail, next.value());
                continue;
            }
            let item = op.load(&first.item).value();
            let Value { value, payload } = item.get().expect("only the first dummy has no item");
            let popped = value.clone();
            // tx
            let outcome = op.step(|step| {
                step.cas(head, next.value());
                self.pile.remove(step, payload); // tx
                // SAFETY: the head passes each once, and the tail is ahead. The old dummy's link is set for good.
                unsafe {
                    step.retire(head.value());
                    step.retire(item);
                }
                Ok(())
            });
            if outcome.is_ok() {
                return Some(popped);
            }
        }
    }
}

impl<T: Item> Drop for List<T> {
    fn drop(&mut self) {
        // SAFETY: no operation is left. Each node is freed after its link has been read, and each item but the dummy's.
        unsafe {
            let mut rest = self.head.load_exclusive();
            while let Some(next) = rest.get().map(|node| node.next.load_exclusive()) {
                next.get().inspect(|node| node.item.load_exclusive().free());
                std::mem::replace(&mut rest, next).free();
            }
        }
    }
}
