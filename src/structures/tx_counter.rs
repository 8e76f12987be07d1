//! A sum that transactions add to without conflicting.

use std::fmt;

use super::tx_cell::{dismantle, swap};
use crate::TxManager;
use crate::nbtc::{Anchor, Counter, Garbage, Link, Op, Padded, PayloadId, Payloads, Shelf};

/// A sum that changes together with the collections. Transactions that only [`add`](Self::add) never conflict over
/// it, as they would over a [`TxCell`](crate::TxCell). Clones share it.
///
/// A transaction that calls `get` or `set`, and writes, conflicts with every addition. The sum wraps on overflow.
///
/// ```
/// use txmedley::{HashMap, TxCounter, TxManager};
///
/// let tx = TxManager::new();
/// let orders: HashMap<u64, i64> = HashMap::new(&tx);
/// let revenue = TxCounter::new(&tx, 0);
/// tx.run(|| {
///     orders.insert(1, 250);
///     revenue.add(250);
/// });
/// assert_eq!(revenue.get(), 250);
/// ```
#[derive(Clone)]
pub struct TxCounter {
    anchor: Anchor<Sum>,
}

impl TxCounter {
    pub(crate) fn is_sole_handle(&self) -> bool {
        self.anchor.is_sole()
    }
}

struct Sum {
    counter: Counter,
    stored: Option<Box<Shares>>,
}

/// What a store keeps: for each slot, the sum of its calls' additions. No two calls at once have the same slot.
struct Shares {
    shares: Shelf<Padded<Link<i64>>>,
    payloads: Payloads<u32, i64>,
}

impl Shares {
    fn add<'op>(&'op self, op: &Op<'op>, index: u32, amount: i64, stored: Option<PayloadId>) {
        let link = &**self.shares.get_or_make(index as usize);
        let share = op.read(link).get().map_or(amount, |share| share.wrapping_add(amount));
        // SAFETY: only this gives a share a value.
        unsafe { swap(op, (link, &self.payloads), (&index, share, stored), |_| ()) };
    }
}

impl Sum {
    /// A durable sum's operation is in a transaction.
    #[inline]
    fn add<'op>(&'op self, op: &Op<'op>, amount: i64) {
        if let Some(shares) = &self.stored {
            shares.add(op, op.slot_id().index() as u32, amount, None);
        }
        self.add_in_memory(op, amount);
    }

    #[inline]
    fn add_in_memory<'op>(&'op self, op: &Op<'op>, amount: i64) {
        // SAFETY: the edit changes one cell, whatever it holds.
        while unsafe { op.edit(|| []) }
            .inspect(|edit| edit.add(&self.counter, amount))
            .and_then(|edit| edit.publish())
            .is_err()
        {}
    }

    /// # Safety
    /// Nothing uses the counter again.
    unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage)) {
        if let Some(Shares { shares, payloads }) = self.stored.as_deref() {
            // SAFETY: passed on to the caller.
            shares.iter().for_each(|link| unsafe { dismantle(link, payloads, take) });
        }
    }
}

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// Any method, inside a transaction of another manager. A write to a durable counter that its store refuses,
/// unless `Store::run` is there to return the error.
impl TxCounter {
    /// A counter at `value`, which takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager, value: i64) -> Self {
        Self::holding(tx, Sum { counter: Counter::spread(value), stored: None })
    }

    pub(crate) fn with_payloads(tx: &TxManager, payloads: Payloads<u32, i64>) -> Self {
        let stored = Some(Box::new(Shares { shares: Shelf::default(), payloads }));
        Self::holding(tx, Sum { counter: Counter::spread(0), stored })
    }

    fn holding(tx: &TxManager, sum: Sum) -> Self {
        // SAFETY: the operations follow only the shares' links, and retire a value as they replace it.
        Self { anchor: unsafe { Anchor::dismantling(tx, sum, Sum::dismantle) } }
    }

    /// Adds a share that a store has loaded, without journalling it. Each has an index of its own.
    pub(crate) fn restore(&self, index: u32, share: i64, id: PayloadId) {
        self.anchor.scope().operate(|op, sum| {
            sum.stored.iter().for_each(|shares| shares.add(op, index, share, Some(id)));
            sum.add_in_memory(op, share);
        });
    }

    /// Adds `amount`, which may be negative.
    #[inline]
    pub fn add(&self, amount: i64) {
        let scope = self.anchor.scope();
        match self.anchor.root().stored {
            None => scope.operate(|op, sum| sum.add_in_memory(op, amount)),
            Some(_) => self.add_durably(amount),
        }
    }

    fn add_durably(&self, amount: i64) {
        self.anchor.scope().transact(|op, sum| sum.add(op, amount));
    }

    /// The exact sum.
    #[must_use]
    pub fn get(&self) -> i64 {
        self.anchor.scope().transact(|op, sum| sum.counter.sum(op))
    }

    /// Makes the sum `value`.
    ///
    /// ```
    /// let hits = txmedley::TxCounter::new(&txmedley::TxManager::new(), 41);
    /// hits.set(0);
    /// hits.add(1);
    /// assert_eq!(hits.get(), 1);
    /// ```
    pub fn set(&self, value: i64) {
        self.anchor.scope().transact(|op, sum| sum.add(op, value.wrapping_sub(sum.counter.sum(op))));
    }
}

impl fmt::Debug for TxCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TxCounter").field(&self.get()).finish()
    }
}
