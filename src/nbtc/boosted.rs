//! Lock-based objects in transactions.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use foldhash::fast::RandomState;

use super::Conflict;
use crate::tx::{KeyHash, Locks, Nesting, Purpose, Slot, raise, transact};
use crate::{TxManager, outside};

/// Lets a thread-safe object that has no cells, such as another crate's map, join transactions. This is Herlihy and
/// Koskinen's *boosting*: a transaction locks the keys that it uses until it ends, and names the inverse of each change.
/// Clones share the object.
///
/// Transactions stay strictly serializable and consistent inside, and cannot deadlock on these locks. They give up the
/// rest:
///
/// - A thread that stalls with a key's lock holds up all who want that key, and a waiter can be overtaken. It waits
///   whatever timeout or executor it has, and delays the freeing of what is removed meanwhile.
/// - Each new lock may recheck all that the transaction has read, so one with very many of both is slow.
/// - `process::exit` in a closure runs no inverses, and a thread-local's destructor must then use no boosted object.
/// - A closure that only reads can wait, and can be rerun.
/// - A change to the object wakes no [`wait`](TxManager::wait), and no store keeps it.
///
/// ```
/// use std::sync::Mutex;
/// use txmedley::TxManager;
/// use txmedley::nbtc::Boosted;
///
/// let tx = TxManager::new();
/// let lamps = Boosted::new(&tx, [Mutex::new(false), Mutex::new(false)]);
/// let toggle = |lamps: &[Mutex<bool>; 2], lamp: usize| *lamps[lamp].lock().unwrap() ^= true;
///
/// let outcome: Result<(), Box<dyn std::error::Error>> = tx.try_run(|| {
///     lamps.with(&1, |lamps, inverses| {
///         toggle(lamps, 1);
///         inverses.push(move |lamps| toggle(lamps, 1));
///     })?;
///     Err("the fuse has blown".into())
/// });
/// assert!(outcome.is_err());
/// assert_eq!(lamps.with(&1, |lamps, _| *lamps[1].lock().unwrap()), Ok(false));
/// ```
pub struct Boosted<T> {
    object: Arc<T>,
    locks: Arc<Locks>,
    hasher: RandomState,
    manager: TxManager,
}

/// Takes the inverses of what [`Boosted::with`] does.
pub struct Inverses<'a, T> {
    object: &'a Arc<T>,
    slot: &'a Slot,
    /// Only the slot's thread may use it.
    local: PhantomData<*mut ()>,
}

impl<T: 'static> Boosted<T> {
    /// Makes `object` part of the transactions of `tx`.
    #[must_use]
    pub fn new(tx: &TxManager, object: T) -> Self {
        let (locks, hasher) = Default::default();
        Self { object: Arc::new(object), locks, hasher, manager: tx.clone() }
    }

    /// Locks `key`, and runs `work` once. That uses only the part of the object that the key stands for, and pushes an
    /// inverse for each change. The lock is held until the thread's transaction ends or, if it has none, the call.
    ///
    /// Keys are told apart by a 64-bit hash. `work` and the inverses run [`outside`] the transaction.
    ///
    /// # Errors
    /// Only in a transaction: if waiting could deadlock, or if the object has moved on and the transaction's snapshot
    /// cannot follow. `work` has not run. Leave the closure, as with `?`. It is rerun whatever it returns, so the error
    /// never comes out of the outermost `run` or `try_run`. A panic does, so do not `unwrap` it.
    ///
    /// # Panics
    /// If `work` does, after running its inverses. In another manager's transaction. In `work`, an inverse or `outside`,
    /// while a transaction of this thread has locks. A rerun may hold its locks from its first line, so that goes for the whole
    /// of a closure that calls this anywhere. Nor may such a closure wait for another thread that needs its keys.
    pub fn with<R>(
        &self,
        key: &(impl Hash + ?Sized),
        work: impl FnOnce(&T, &Inverses<'_, T>) -> R,
    ) -> Result<R, Conflict> {
        let (key, mut work) = (KeyHash(self.hasher.hash_one(key)), Some(work));
        let outcome = transact(self.manager.shared(), (Purpose::Operation, Nesting::Savepoint), |slot| {
            if !slot.lock(&self.locks, key) {
                return Err(Conflict);
            }
            let work = work.take().expect("a transaction with one lock and no cells is not rerun");
            Ok(outside(|| work(&self.object, &Inverses { object: &self.object, slot, local: PhantomData })))
        });
        outcome.unwrap_or_else(|fault| raise(&fault))
    }
}

impl<T: 'static> Inverses<'_, T> {
    /// Runs `inverse` if the change is rolled back: by an `Err`, a panic or a rerun, of the transaction or of one that is
    /// nested in it. Inverses run newest first, with their locks still held. The panic of one is discarded.
    pub fn push(&self, inverse: impl FnOnce(&T) + 'static) {
        let object = Arc::clone(self.object);
        self.slot.on_rollback(Box::new(move || inverse(&object)));
    }
}

impl<T> Clone for Boosted<T> {
    fn clone(&self) -> Self {
        let (object, locks) = (Arc::clone(&self.object), Arc::clone(&self.locks));
        Self { object, locks, hasher: self.hasher.clone(), manager: self.manager.clone() }
    }
}

impl<T> fmt::Debug for Boosted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Boosted").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Inverses<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inverses").finish_non_exhaustive()
    }
}

// A panic runs the inverses, so it leaves nothing half done.
impl<T> UnwindSafe for Boosted<T> {}
impl<T> RefUnwindSafe for Boosted<T> {}
