//! Walking a queue.

use std::fmt;
use std::iter::FusedIterator;

use smallvec::SmallVec;

use super::chain::{Chain, Node};
use crate::nbtc::{Anchor, Op, Ptr, View};
use crate::structures::{Item, Lend};

/// The iterator of [`Queue::iter`](crate::Queue::iter).
///
/// It panics if it is carried into a transaction, or out of the one that made it.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T> {
    view: View<'a, Chain<T>>,
    place: Place<'a, T>,
}

/// The nodes that have been given, in order, or `None` after the end.
///
/// A rollback can take back the last few, and the walk then goes on from the one before them. A snapshot has no
/// rollbacks, so it keeps only the last.
struct Place<'a, T>(Option<SmallVec<[Ptr<'a, Node<T>>; 1]>>);

impl<'a, T> Iter<'a, T> {
    pub(super) fn new(queue: &'a Anchor<Chain<T>>) -> Self {
        Self { view: queue.view(), place: Place(Some(SmallVec::new())) }
    }
}

impl<T: Item> Lend for Iter<'_, T> {
    type Key = ();
    type Value = T;

    fn next_with<R>(&mut self, look: impl FnOnce(&(), &T) -> R) -> Option<R> {
        // SAFETY: the place holds all that is kept, and is followed only here.
        unsafe { self.view.enter(|op, chain| self.place.next(op, chain, |item| look(&(), item))) }
    }

    fn total(&self) -> usize {
        // SAFETY: nothing is kept.
        unsafe { self.view.enter(|op, chain| chain.len(op)) }
    }
}

impl<'a, T: Item> Place<'a, T> {
    fn next<R>(&mut self, op: &Op<'a>, chain: &'a Chain<T>, look: impl FnOnce(&T) -> R) -> Option<R> {
        let (given, head) = (self.0.as_mut()?, op.read(&chain.head));
        let serial = |node: Ptr<'a, Node<T>>| node.get().map(Node::serial);
        let next = loop {
            // If the transaction has popped the last node given, all that is left is new.
            let Some(&last) = given.last().filter(|&&last| !head.is_null() && serial(last) >= serial(head))
            else {
                break head;
            };
            let next = op.read(&last.get()?.next);
            if !next.is_null() || op.load(&chain.tail).value().bits() == last.bits() {
                break next;
            }
            given.pop();
        };
        let Some(item) = next.get().map(|node| look(&node.item)) else {
            self.0 = None;
            return None;
        };
        if !op.is_joined() {
            given.clear();
        }
        given.push(next);
        Some(item)
    }
}

impl<T: Clone + Send + Sync + 'static> Iterator for Iter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.next_with(|(), item| item.clone())
    }
}

impl<T> FusedIterator for Iter<'_, T> where Self: Iterator {}

impl<T> fmt::Debug for Iter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
