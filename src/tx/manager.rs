//! The manager: the handle that users hold, and the state that its threads share.

use std::convert::Infallible;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::clock::Clock;
use super::contention::Ticket;
use super::run::transact;
use super::slot::Slots;
use super::{Fault, Journal, Local, Purpose, Stats, current, raise};
use crate::reclaim::{Garbage, Grace};
use crate::sync::{AtomicUsize, Ordering::SeqCst, Padded, detect_wide_loads};

#[derive(Default)]
pub(crate) struct Shared {
    /// Dropped before the slots, whose logs it may be reading.
    pub(super) journal: Option<Box<dyn Journal>>,
    pub(super) ticket: Ticket,
    pub(super) slots: Slots,
    pub(super) clock: Padded<Clock>,
    pub(super) grace: Padded<Grace>,
    /// Collections that have been dropped and not yet freed. Their values may hold handles of this manager.
    dropped_roots: Arc<AtomicUsize>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        Local::forget(self);
        // The last handle may go inside another manager's transaction, which destructors must not join.
        super::outside(|| drop((self.journal.take(), std::mem::take(&mut self.slots))));
    }
}

/// Runs transactions over the collections that were made from it.
///
/// A manager is a cheap handle: clones are the same manager, and each collection holds one. Threads need no
/// registration.
///
/// ```
/// use txmedley::{HashMap, SkipMap, TxManager};
///
/// let tx = TxManager::new();
/// let name_of: HashMap<u32, String> = HashMap::new(&tx);
/// let id_of: SkipMap<String, u32> = SkipMap::new(&tx);
///
/// // No thread ever sees one of these without the other.
/// tx.run(|| {
///     name_of.insert(7, "ada".to_owned());
///     id_of.insert("ada".to_owned(), 7);
/// });
/// assert_eq!(id_of.get("ada"), Some(7));
/// ```
#[derive(Clone)]
pub struct TxManager {
    pub(crate) shared: Arc<Shared>,
}

impl TxManager {
    /// A manager with no collections yet.
    #[must_use]
    pub fn new() -> Self {
        Self::with_journal(None)
    }

    /// The journal is dropped with the last handle, when no commit is under way.
    pub(crate) fn with_journal(journal: Option<Box<dyn Journal>>) -> Self {
        detect_wide_loads();
        let mut shared = Shared::default();
        shared.journal = journal;
        Self { shared: Arc::new(shared) }
    }

    /// Runs `work` as one transaction: all that it does to this manager's collections happens at one instant.
    ///
    /// A closure that writes runs again if another thread changes something that it used, so it should have no
    /// other effects; see [`on_commit`](Self::on_commit). A closure that only reads runs once. Inside another
    /// transaction of this manager, `work` becomes part of it.
    ///
    /// Whatever `work` returns, even `Err` or `None`, it commits. To roll back, use [`try_run`](Self::try_run).
    ///
    /// ```
    /// # use txmedley::{TxCell, TxManager};
    /// let tx = TxManager::new();
    /// let (left, right) = (TxCell::new(&tx, 1), TxCell::new(&tx, 2));
    /// tx.run(|| left.set(right.replace(left.get())));
    /// assert_eq!((left.get(), right.get()), (2, 1));
    /// ```
    ///
    /// # Panics
    /// If `work` panics, after rolling it back. If the thread is in another manager's transaction. If a
    /// store refuses the commit, which `Store::run` returns as an error instead.
    pub fn run<T>(&self, mut work: impl FnMut() -> T) -> T {
        let Ok(result) = self.try_run(|| Ok::<T, Infallible>(work()));
        result
    }

    /// Like [`run`](Self::run), but `Err` rolls back everything that `work` did.
    ///
    /// Inside another transaction, `Err` undoes only the work of this closure.
    ///
    /// ```
    /// # use txmedley::{HashMap, TxManager};
    /// let tx = TxManager::new();
    /// let stock: HashMap<&str, u32> = HashMap::new(&tx);
    /// stock.insert("bolt", 3);
    ///
    /// let sale = tx.try_run(|| {
    ///     stock.remove("bolt");
    ///     stock.remove("nut").ok_or("out of nuts")
    /// });
    /// assert_eq!(sale, Err("out of nuts"));
    /// assert_eq!(stock.get("bolt"), Some(3));
    /// ```
    ///
    /// # Errors
    /// Whatever `work` returns.
    ///
    /// # Panics
    /// As `run` does.
    pub fn try_run<T, E>(&self, work: impl FnMut() -> Result<T, E>) -> Result<T, E> {
        self.transact(Purpose::User, work).unwrap_or_else(|fault| raise(&fault))
    }

    #[inline]
    pub(crate) fn transact<T, E>(
        &self,
        purpose: Purpose,
        work: impl FnMut() -> Result<T, E>,
    ) -> Result<Result<T, E>, Fault> {
        transact(&self.shared, purpose, work)
    }

    /// Runs `hook` once, after the calling thread's transaction has committed; at once if there is none.
    ///
    /// Hooks run in order, on this thread, outside the transaction. Those of an attempt that is rerun or rolled
    /// back are dropped. If one panics the commit stands, the others still run, and the panic comes out of `run`.
    ///
    /// ```
    /// # use txmedley::{Queue, TxManager};
    /// let tx = TxManager::new();
    /// let jobs: Queue<u32> = Queue::new(&tx);
    /// let (wake, woken) = std::sync::mpsc::channel();
    /// tx.run(|| {
    ///     jobs.push(1);
    ///     let wake = wake.clone();
    ///     tx.on_commit(move || wake.send(()).unwrap());
    /// });
    /// assert_eq!(woken.try_iter().count(), 1);
    /// ```
    ///
    /// # Panics
    /// If the thread is in another manager's transaction.
    pub fn on_commit(&self, hook: impl FnOnce() + 'static) {
        // SAFETY: the context is used only in this function.
        match unsafe { current(&self.shared) } {
            Some(context) => context.attempt.on_commit(Box::new(hook)),
            None => hook(),
        }
    }

    /// What the manager has done so far.
    ///
    /// ```
    /// let tx = txmedley::TxManager::new();
    /// let level = txmedley::TxCell::new(&tx, 0);
    /// tx.run(|| level.set(1));
    /// assert_eq!((tx.stats().commits, tx.stats().reruns.total()), (1, 0));
    /// ```
    #[must_use]
    pub fn stats(&self) -> Stats {
        let pin = Local::borrow(&self.shared).pin();
        let mut stats = Stats::default();
        for slot in self.shared.slots.iter() {
            slot.tally.add_to(&mut stats);
            // SAFETY: the pin is this manager's.
            stats.garbage += unsafe { slot.bin.waiting(&pin) } as u64;
        }
        stats
    }

    /// Drops the removed keys and values that no running closure or iterator can still see, whichever thread
    /// removed them, and hands free memory back to the system.
    ///
    /// This also happens by itself, a little at a time, as the manager is used.
    ///
    /// ```
    /// let tx = txmedley::TxManager::new();
    /// let old = std::sync::Arc::new("settings");
    /// let current = txmedley::TxCell::new(&tx, Some(old.clone()));
    /// current.set(None);
    /// tx.collect();
    /// assert_eq!(std::sync::Arc::strong_count(&old), 1);
    /// ```
    pub fn collect(&self) {
        Local::borrow(&self.shared).collect(&self.shared);
    }

    /// Frees a collection whose last handle is gone, once no transaction can refer to its cells.
    ///
    /// # Safety
    /// `root` is live, retired once, and out of reach of any new operation.
    pub(crate) unsafe fn retire_root(&self, root: Garbage) {
        struct Dropped(Garbage, Arc<AtomicUsize>);

        impl Drop for Dropped {
            fn drop(&mut self) {
                // SAFETY: this is the only copy, and a grace period has passed.
                unsafe { self.0.destroy() };
                self.1.fetch_sub(1, SeqCst);
            }
        }

        self.shared.dropped_roots.fetch_add(1, SeqCst);
        let dropped = Box::new(Dropped(root, Arc::clone(&self.shared.dropped_roots)));
        // SAFETY: the caller's promise.
        unsafe { Local::borrow(&self.shared).retire(&self.shared, Garbage::boxed(Box::into_raw(dropped))) };
    }
}

impl Drop for TxManager {
    /// The values of a dropped collection may hold the manager's other handles, so any handle that goes while
    /// one waits may be the last chance to free it.
    fn drop(&mut self) {
        if self.shared.dropped_roots.load(SeqCst) > 0 {
            Local::borrow(&self.shared).collect_when_unpinned(&self.shared);
        }
    }
}

impl Default for TxManager {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for TxManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxManager").field("stats", &self.stats()).finish()
    }
}

// A panic rolls back, so it leaves nothing half done.
impl UnwindSafe for TxManager {}
impl RefUnwindSafe for TxManager {}
