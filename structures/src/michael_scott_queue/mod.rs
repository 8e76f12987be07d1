//! Michael and Scott's queue. `list` has the algorithm.

mod list;

use std::fmt;
use std::iter::FusedIterator;

use list::{List, Node};
use txmedley::TxManager;
use txmedley::nbtc::{Anchor, Payload, Pile, Ptr};

use crate::Item;
use crate::api::scan;

#[doc = include_str!("README.md")]
#[derive(Clone)]
pub struct MichaelScottQueue<T: Item> {
    anchor: Anchor<List<T>>,
}

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// Any method, inside a transaction of another manager. A write to a durable queue that its store refuses, unless
/// `Store::run` is there to return the error.
impl<T: Item> MichaelScottQueue<T> {
    /// An empty queue of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_pile(tx, 0, Pile::in_memory())
    }

    pub(crate) fn with_pile(tx: &TxManager, first_position: u64, pile: Pile<u64, T>) -> Self {
        // SAFETY: the operations follow only the list's links, and retire a node or an item as the head passes it.
        Self { anchor: unsafe { Anchor::new(tx, List::new(first_position, pile)) } }
    }

    /// Adds an item at the back.
    pub fn push(&self, item: T) {
        self.put(item, Payload::default());
    }

    pub(crate) fn put(&self, item: T, payload: Payload) {
        self.anchor.operate(|op, list| list.enqueue(op, item, payload));
    }

    /// Removes the item at the front, and returns a clone of it.
    pub fn pop(&self) -> Option<T> {
        self.anchor.operate(|op, list| list.dequeue(op))
    }

    /// Clones of the items, from the front.
    ///
    /// Outside a transaction it shows the queue as it was when this was called. Inside one it also shows the
    /// transaction's writes.
    pub fn iter(&self) -> impl FusedIterator<Item = T> {
        // Each node that has been given, after the one that led to it.
        let mut given: Vec<[Ptr<'_, Node<T>>; 2]> = Vec::new();
        // SAFETY: it keeps only the pointers in `given`.
        unsafe {
            scan(&self.anchor, move |op, list, _| {
                // The transaction may have rolled their pushes back, or popped them and more.
                while given
                    .pop_if(|[before, node]| {
                        before.get().is_some_and(|before| op.read(&before.next) != *node)
                    })
                    .is_some()
                {}
                let passed = [given.last().map_or(Ptr::null(), |[_, node]| *node), op.read(&list.head)];
                let last = passed.into_iter().max_by_key(|node| node.get().map(|node| node.next_position))?;
                let next = op.read(&last.get()?.next);
                let item = op.load(&next.get()?.item).value().get()?.value.clone();
                given.push([last, next]);
                Some(item)
            })
        }
    }
}

impl<T: Item + fmt::Debug> fmt::Debug for MichaelScottQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
