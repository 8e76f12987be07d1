//! Walking a queue.

use std::fmt;
use std::iter::FusedIterator;

use super::chain::{Chain, Node};
use crate::nbtc::{Anchor, Op, Ptr, View};
use crate::structures::Item;

/// The iterator of [`Queue::iter`](crate::Queue::iter).
///
/// It panics if it is carried into a transaction, or out of the one that made it.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T> {
    view: View<'a, Chain<T>>,
    place: Place<'a, T>,
}

enum Place<'a, T> {
    Start,
    /// The node that was given last, and the queue's head at that time.
    After {
        node: Ptr<'a, Node<T>>,
        head: Ptr<'a, Node<T>>,
    },
    End,
}

impl<'a, T> Iter<'a, T> {
    pub(super) fn new(queue: &'a Anchor<Chain<T>>) -> Self {
        Self { view: queue.view(), place: Place::Start }
    }
}

impl<'a, T: Item> Place<'a, T> {
    fn next(&mut self, op: &Op<'a>, chain: &'a Chain<T>) -> Option<T> {
        let head = op.read(&chain.head);
        let after = |node: Ptr<'a, Node<T>>| node.get().map_or(node, |node| op.read(&node.next));
        let next = match *self {
            Self::End => return None,
            Self::Start => head,
            Self::After { node, head: earlier } if earlier == head => after(node),
            Self::After { node, .. } => {
                // The transaction has popped meanwhile. If that took the node, all that is left is new.
                let serial = |node: Ptr<'a, Node<T>>| node.get().map(Node::serial);
                let before = |other: &Ptr<'a, Node<T>>| !other.is_null() && serial(*other) <= serial(node);
                let mut rest =
                    std::iter::successors(Some(head), |&other| Some(after(other))).take_while(before);
                if rest.any(|other| other == node) { after(node) } else { head }
            }
        };
        let item = next.get().map(|node| node.item.clone());
        *self = if item.is_some() { Self::After { node: next, head } } else { Self::End };
        item
    }
}

impl<T: Clone + Send + Sync + 'static> Iterator for Iter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        // SAFETY: the place holds all that is kept, and is followed only here.
        unsafe { self.view.enter(|op, chain| self.place.next(op, chain)) }
    }
}

impl<T> FusedIterator for Iter<'_, T> where Self: Iterator {}

impl<T> fmt::Debug for Iter<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}
