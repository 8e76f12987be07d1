//! The manager: the handle that users hold, and the state that its threads share.

use std::cell::UnsafeCell;
use std::convert::Infallible;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::clock::Clock;
use super::graves::Grave;
use super::news::News;
use super::seats::Seats;
use super::ticket::Tickets;
use super::turns::Turns;
use super::{
    Fault, Journal, Nesting, Purpose, Slot, Stats, current, in_transaction, outside, raise, transact,
};
use crate::mwcas::Stamp;
use crate::reclaim::{Backlog, Batch, Epoch, Epochs, Roster};
use crate::sync::{AtomicU64, AtomicUsize, Padded, detect_wide_loads};

#[derive(Default)]
pub(crate) struct Shared {
    own: Weak<Self>,
    pub(super) seats: Seats,
    journal: UnsafeCell<Option<Box<dyn Journal>>>,
    pub(super) clock: Padded<Clock>,
    pub(super) epochs: Padded<Epochs>,
    pub(super) tickets: Padded<Tickets>,
    pub(super) turns: Padded<Turns>,
    pub(crate) news: Padded<News>,
    /// The slots of operations and transactions.
    pub(super) calls: Roster<Slot>,
    /// The slots of iterators, which have no logs.
    pub(super) snapshots: Roster<Slot>,
    /// What has been out of reach since before this can be freed.
    pub(super) horizon: Padded<Epochs>,
    /// When the next look at the slots is due, if they are many.
    pub(super) look_at: AtomicU64,
    /// Garbage that was too much for its slot.
    pub(super) backlog: Backlog<Batch>,
    pub(super) graves: Backlog<Grave>,
    /// How many threads are freeing what they have taken from those two.
    pub(super) freeing: AtomicUsize,
}

// SAFETY: the journal is `Sync`, and its cell changes only when no handle is left. Slots point back here, and garbage
// may be destroyed on any thread.
unsafe impl Sync for Shared {}
// SAFETY: as above.
unsafe impl Send for Shared {}

impl Shared {
    /// For a call, whose caller has a handle.
    #[inline]
    pub(super) fn journal(&self) -> Option<&dyn Journal> {
        // SAFETY: it is taken only after the last handle.
        unsafe { (*self.journal.get()).as_deref() }
    }

    pub(crate) fn downgrade(&self) -> Weak<Self> {
        self.own.clone()
    }

    /// A stamp that covers every commit decided so far. Later commits take greater ones.
    #[inline]
    pub(crate) fn now(&self) -> Stamp {
        self.clock.snapshot()
    }
}

/// What the handles own together. A journal's threads may keep the state itself a little longer.
struct Owner(Arc<Shared>);

impl Drop for Owner {
    fn drop(&mut self) {
        let shared = &self.0;
        // The last handle may go inside another manager's transaction, which destructors must not join.
        outside(|| {
            // SAFETY: no call is left to use it. It may be reading the logs, so it goes first.
            drop(unsafe { (*shared.journal.get()).take() });
            if shared.calls.oldest_pin() != Epoch::LAST {
                // A call has not returned, and never will: `process::exit` is running the thread's destructors.
                return std::mem::forget(Arc::clone(shared));
            }
            shared.reap_all();
            // SAFETY: no handle is left.
            unsafe { shared.free_all() };
        });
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
    owner: Arc<Owner>,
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
        let journal = UnsafeCell::new(journal);
        let shared = Arc::new_cyclic(|own| Shared { own: own.clone(), journal, ..Shared::default() });
        Self { owner: Arc::new(Owner(shared)) }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.owner.0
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
    #[inline]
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
    #[inline]
    pub fn try_run<T, E>(&self, work: impl FnMut() -> Result<T, E>) -> Result<T, E> {
        self.transact(Purpose::User, work).unwrap_or_else(|fault| raise(&fault))
    }

    #[inline]
    pub(crate) fn transact<T, E>(
        &self,
        purpose: Purpose,
        mut work: impl FnMut() -> Result<T, E>,
    ) -> Result<Result<T, E>, Fault> {
        transact(self.shared(), (purpose, Nesting::Savepoint), |_| work())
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
        match current(self.shared()) {
            Some(slot) => slot.on_commit(Box::new(hook)),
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
        let mut stats = Stats { garbage: self.shared().garbage() as u64, ..Stats::default() };
        self.shared().calls.all().for_each(|slot| slot.tally.add_to(&mut stats));
        stats
    }

    /// Drops the removed keys and values that no running closure or iterator can still see, whichever thread
    /// removed them, and hands free memory back to the system. A thread that is inside a call keeps its last few.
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
        self.shared().collect();
    }

    /// Like [`collect`](Self::collect), but waits for the calls and iterators that are under way. `true` means that
    /// every value that was removed or replaced before this call has been dropped; `false`, that the time was up first.
    ///
    /// An iterator or a `read` of the calling thread is waited for too, in vain. The index of an ordered collection may
    /// keep a clone of a removed key, which for a `TreeSet` is the item and for a `MultiMap` the whole pair.
    ///
    /// ```
    /// use std::{sync::Arc, time::Duration};
    ///
    /// let tx = txmedley::TxManager::new();
    /// let (files, file) = (txmedley::Queue::new(&tx), Arc::new("log"));
    /// files.push(file.clone());
    /// let snapshot = files.iter();
    /// files.clear();
    /// assert!(!tx.collect_timeout(Duration::from_millis(1)));
    /// drop(snapshot);
    /// assert!(tx.collect_timeout(Duration::from_secs(10)));
    /// assert_eq!(Arc::strong_count(&file), 1);
    /// ```
    ///
    /// # Panics
    /// Inside a transaction.
    #[must_use = "the values may still be alive"]
    pub fn collect_timeout(&self, timeout: Duration) -> bool {
        assert!(
            !in_transaction(),
            "txmedley: collect_timeout was called inside a transaction; call it afterwards"
        );
        self.shared().collect_within(timeout)
    }
}

impl Drop for TxManager {
    fn drop(&mut self) {
        self.shared().reap();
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
