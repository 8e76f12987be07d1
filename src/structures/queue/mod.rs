//! Michael and Scott's queue.
//!
//! A push links its node and moves the tail in one step, so the tail never lags and nobody helps it. The head and
//! the tail can also change in one step, so there is no dummy node, which would keep the last popped item alive.

mod chain;
mod iter;

use std::fmt;

use chain::Chain;
pub use iter::Iter;

use crate::TxManager;
use crate::nbtc::{Anchor, PayloadId, Payloads, Topic};

/// A first-in, first-out queue. Operations take constant time, alone or in a transaction.
///
/// A producer and a consumer do not conflict while the queue holds two items or more. `pop` on an empty queue
/// returns `None`, and [`pop_wait`](Self::pop_wait) sleeps. Clones share the queue.
///
/// ```
/// use txmedley::{HashMap, Queue, TxManager};
///
/// let tx = TxManager::new();
/// let waiting: Queue<u32> = Queue::new(&tx);
/// let running: HashMap<u32, &str> = HashMap::new(&tx);
/// waiting.push(7);
/// // The job is always in exactly one of the two.
/// tx.run(|| waiting.pop().map(|job| running.insert(job, "worker 1")));
/// assert!(waiting.is_empty() && running.contains_key(&7));
/// ```
pub struct Queue<T> {
    anchor: Anchor<Chain<T>>,
}

impl<T> Queue<T> {
    pub(crate) fn is_sole_handle(&self) -> bool {
        self.anchor.is_sole()
    }
}

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// Any method, inside a transaction of another manager. A write to a durable queue that its store refuses,
/// unless `Store::run` is there to return the error.
impl<T: Clone + Send + Sync + 'static> Queue<T> {
    /// An empty queue, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager) -> Self {
        Self::with_payloads(tx, Payloads::in_memory())
    }

    /// An item's payload has its serial number as the key. The items in a queue have consecutive numbers.
    pub(crate) fn with_payloads(tx: &TxManager, payloads: Payloads<u64, T>) -> Self {
        // SAFETY: the operations follow only the queue's links, and retire a node as they unlink it.
        Self { anchor: unsafe { Anchor::dismantling(tx, Chain::new(payloads), Chain::dismantle) } }
    }

    /// Adds an item that a store has loaded, without journalling it. The items come in order.
    pub(crate) fn restore(&self, serial: u64, item: T, id: PayloadId) {
        self.anchor.scope().operate(|op, chain| chain.push(op, item, Some((serial, id))));
    }

    pub(crate) fn manager(&self) -> &TxManager {
        self.anchor.manager()
    }

    pub(crate) fn arrivals(&self) -> Topic {
        self.anchor.root().arrivals()
    }

    pub(crate) fn is_durable(&self) -> bool {
        self.anchor.root().is_durable()
    }

    /// Adds an item at the back.
    ///
    /// ```
    /// let queue = txmedley::Queue::new(&txmedley::TxManager::new());
    /// queue.push('a');
    /// queue.push('b');
    /// assert_eq!((queue.pop(), queue.pop(), queue.pop()), (Some('a'), Some('b'), None));
    /// ```
    #[inline]
    pub fn push(&self, item: T) {
        self.anchor.scope().operate(|op, chain| chain.push(op, item, None));
    }

    /// Removes the item at the front, and returns a clone of it. The original is dropped once no snapshot can
    /// see it.
    ///
    /// ```
    /// let jobs = txmedley::Queue::new(&txmedley::TxManager::new());
    /// jobs.push("build");
    /// assert_eq!((jobs.peek(), jobs.pop(), jobs.pop()), (Some("build"), Some("build"), None));
    /// ```
    #[inline]
    pub fn pop(&self) -> Option<T> {
        self.anchor.scope().operate(|op, chain| chain.pop(op))
    }

    /// A clone of the item at the front.
    #[must_use]
    pub fn peek(&self) -> Option<T> {
        self.anchor.scope().operate(|op, chain| op.read(&chain.head).get().map(|node| node.item.clone()))
    }

    /// The exact number of items. A transaction that calls this and writes conflicts with every push and pop.
    #[must_use]
    pub fn len(&self) -> usize {
        self.anchor.scope().transact(|op, chain| chain.len(op))
    }

    /// Whether there is no item. Unlike `len`, it does not depend on pushes to a queue that has items.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.anchor.scope().operate(|op, chain| op.read(&chain.head).is_null())
    }

    /// Removes every item at one instant.
    pub fn clear(&self) {
        self.anchor.scope().transact(|op, chain| while chain.clear(op).is_err() {});
    }

    /// Clones of all items, front first.
    ///
    /// Outside a transaction the iterator shows the queue as it was when this was called. Inside one it also
    /// shows the transaction's pushes and pops, including those made while it runs.
    ///
    /// ```
    /// let mut queue = txmedley::Queue::new(&txmedley::TxManager::new());
    /// queue.extend([1, 2]);
    /// let before = queue.iter();
    /// queue.clear();
    /// assert!(before.eq([1, 2]));
    /// ```
    pub fn iter(&self) -> Iter<'_, T> {
        Iter::new(&self.anchor)
    }
}

/// Another handle to the same queue.
impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self { anchor: self.anchor.clone() }
    }
}

impl<T: fmt::Debug + Clone + Send + Sync + 'static> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

impl<'a, T: Clone + Send + Sync + 'static> IntoIterator for &'a Queue<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

/// Pushes the items one by one. Call it inside a transaction to push them all at once.
impl<T: Clone + Send + Sync + 'static> Extend<T> for Queue<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.push(item));
    }
}
