//! One transactional value.

use std::fmt;

use super::Item;
use crate::TxManager;
use crate::nbtc::{Anchor, Link, Op, PayloadId, Payloads};

/// One value that changes together with the collections, such as a counter or a setting. Clones share it.
///
/// All transactions that write a cell conflict with each other, so a busy one limits their rate.
///
/// ```
/// use txmedley::{HashMap, TxCell, TxManager};
///
/// let tx = TxManager::new();
/// let last_id = TxCell::new(&tx, 0_u64);
/// let users: HashMap<u64, &str> = HashMap::new(&tx);
/// tx.run(|| users.insert(last_id.update(|id| id + 1), "ada"));
/// assert_eq!(users.get(&last_id.get()), Some("ada"));
/// ```
pub struct TxCell<T> {
    anchor: Anchor<Holder<T>>,
}

struct Holder<T> {
    /// Null only until a store has given a durable cell its first value.
    value: Link<T>,
    payloads: Payloads<(), T>,
}

impl<T: Item> Holder<T> {
    /// Sets the value, and returns what `copy` made of the old one beforehand.
    fn swap<'op, R>(&'op self, op: &Op<'op>, value: T, mut copy: impl FnMut(&T) -> R) -> Option<R> {
        let new = self.payloads.alloc(op, value);
        loop {
            let old = op.load(&self.value);
            let result = old.value().get().map(&mut copy);
            let swapped = op.step(|step| {
                step.cas(old, new);
                // SAFETY: the cell was the only link to the old value. The new one is from `payloads`, and the
                // loop ends once a step has linked it.
                unsafe {
                    if result.is_some() {
                        self.payloads.retire(step, old.value());
                    }
                    self.payloads.record(step, new, &(), new.get().expect("a value was allocated"));
                }
                Ok(())
            });
            if swapped.is_ok() {
                return result;
            }
        }
    }

    /// # Safety
    /// Nothing uses the cell again.
    unsafe fn free(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            let value = self.value.load_exclusive();
            if !value.is_null() {
                self.payloads.free(value);
            }
        }
    }
}

const HAS_VALUE: &str = "a cell has a value";

/// Each method joins the calling thread's transaction, or else is atomic by itself.
///
/// # Panics
/// Any method, inside a transaction of another manager. A write to a durable cell that its store refuses,
/// unless `Store::run` is there to return the error.
impl<T: Clone + Send + Sync + 'static> TxCell<T> {
    /// A cell that holds `value`, and takes part in the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager, value: T) -> Self {
        Self::holding(tx, Link::to(value), Payloads::in_memory())
    }

    /// A cell that must be `set` or `restore`d before anyone gets it.
    pub(crate) fn with_payloads(tx: &TxManager, payloads: Payloads<(), T>) -> Self {
        Self::holding(tx, Link::default(), payloads)
    }

    fn holding(tx: &TxManager, value: Link<T>, payloads: Payloads<(), T>) -> Self {
        // SAFETY: the operations follow only the one link, and retire a value as they replace it.
        Self { anchor: unsafe { Anchor::freeing(tx, Holder { value, payloads }, Holder::free) } }
    }

    /// Sets a value that a store has loaded, without journalling it.
    pub(crate) fn restore(&self, value: T, id: PayloadId) {
        self.anchor.operate_as(Some(id), |op, holder| holder.swap(op, value, |_| ()));
    }

    /// A clone of the value.
    #[must_use]
    pub fn get(&self) -> T {
        self.read(T::clone)
    }

    /// Calls `read` on the value, without cloning it. No writer waits meanwhile.
    ///
    /// ```
    /// let motto = txmedley::TxCell::new(&txmedley::TxManager::new(), "all or nothing".to_owned());
    /// assert_eq!(motto.read(String::len), 14);
    /// ```
    pub fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        self.anchor.inspect(|op, holder| read(op.read(&holder.value).get().expect(HAS_VALUE)))
    }

    /// Sets the value.
    pub fn set(&self, value: T) {
        self.anchor.operate(|op, holder| holder.swap(op, value, |_| ()));
    }

    /// Sets the value, and returns a clone of the old one.
    ///
    /// ```
    /// let leader = txmedley::TxCell::new(&txmedley::TxManager::new(), "ada");
    /// assert_eq!((leader.replace("bob"), leader.get()), ("ada", "bob"));
    /// ```
    pub fn replace(&self, value: T) -> T {
        self.anchor.operate(|op, holder| holder.swap(op, value, T::clone)).expect(HAS_VALUE)
    }

    /// Replaces the value with what `change` makes of it, and returns the new value.
    ///
    /// `change` runs in a transaction with the write, so it may use other collections, and may rerun.
    ///
    /// ```
    /// let visits = txmedley::TxCell::new(&txmedley::TxManager::new(), 0);
    /// assert_eq!(visits.update(|count| count + 1), 1);
    /// ```
    pub fn update(&self, mut change: impl FnMut(&T) -> T) -> T {
        self.anchor.transact(|op, holder| {
            let new = change(op.read(&holder.value).get().expect(HAS_VALUE));
            holder.swap(op, new.clone(), |_| ());
            new
        })
    }
}

/// Another handle to the same cell.
impl<T> Clone for TxCell<T> {
    fn clone(&self) -> Self {
        Self { anchor: self.anchor.clone() }
    }
}

impl<T: fmt::Debug + Clone + Send + Sync + 'static> fmt::Debug for TxCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read(|value| f.debug_tuple("TxCell").field(value).finish())
    }
}
