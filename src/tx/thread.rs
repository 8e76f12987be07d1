//! The little that belongs to a thread. It owns nothing, so a thread may end at any point, and its other
//! thread-locals may use the library from their destructors.

use std::cell::Cell;
use std::ptr;

use super::seats::Habits;
use super::{Shared, Slot};
use crate::sync::{MODELLED, per_thread};

pub(super) struct Thread {
    /// The slot of the transaction that this thread's operations join, or null.
    pub(super) current: Cell<*const Slot>,
    /// The manager whose garbage this thread is destroying, or null.
    pub(super) sweeping: Cell<*const Shared>,
    /// Whether a destructor has used that manager.
    pub(super) stirred: Cell<bool>,
    /// The slot in which this thread has the locks of boosted objects, or null.
    pub(super) locking: Cell<*const Slot>,
    pub(super) habits: Habits,
    sentinels: Cell<u32>,
    /// How many attempts are to begin before the one that posts the next.
    until_sentinel: Cell<i64>,
}

per_thread! {
    static THREAD: Thread = Thread {
        current: Cell::new(ptr::null()),
        sweeping: Cell::new(ptr::null()),
        stirred: Cell::new(false),
        locking: Cell::new(ptr::null()),
        habits: Habits::new(),
        sentinels: Cell::new(0),
        until_sentinel: Cell::new(0),
    };
}

/// Names a thread among those that are alive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ThreadId(usize);

/// `process::exit` runs the thread's destructors from inside whatever called it. That call never goes on, so those
/// that run after this one must not be part of it.
///
/// They run newest first, and one cannot be moved to the front. So a thread posts a new sentinel at each of its first
/// attempts, and then whenever their number has doubled.
struct Sentinel;

const EAGER_SENTINELS: u32 = 16;

/// Posts the `nth` of as many sentinels as there are marks.
macro_rules! post_nth {
    ($nth:expr; $($mark:tt)+) => {
        let keys = [$({
            std::thread_local!(static SENTINEL: Sentinel = const { Sentinel });
            (&SENTINEL, stringify!($mark)).0
        }),+];
        let _ = keys.get($nth).map(|key| key.try_with(|_| ()));
    };
}

impl Drop for Sentinel {
    fn drop(&mut self) {
        let thread = Thread::own();
        thread.current.set(ptr::null());
        thread.sweeping.set(ptr::null());
    }
}

impl Thread {
    /// The calling thread's. `Thread` is not `Sync`, so the reference stays on it.
    #[inline]
    pub(super) fn own() -> &'static Self {
        // SAFETY: it has no destructor, so it lasts as long as the thread.
        unsafe { &*THREAD.with(ptr::from_ref) }
    }

    pub(super) fn id(&self) -> ThreadId {
        ThreadId(ptr::from_ref(self).addr())
    }

    /// Makes `slot` the thread's transaction. It has none.
    #[inline]
    pub(super) fn begin(&self, slot: &Slot) {
        self.current.set(slot);
        self.until_sentinel.update(|attempts| attempts - 1);
        if self.until_sentinel.get() < 0 {
            self.post_sentinel();
        }
    }

    #[cold]
    fn post_sentinel(&self) {
        let nth = self.sentinels.replace(self.sentinels.get() + 1);
        let gap = (nth + 1).checked_sub(EAGER_SENTINELS).map_or(1, |late| i64::from(EAGER_SENTINELS) << late);
        self.until_sentinel.set(gap - 1);
        if !MODELLED {
            post_nth!(nth as usize; # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # # #);
        }
    }
}

/// The slot of the calling thread's transaction, which lasts at least until the calling function returns.
///
/// # Panics
/// If it belongs to another manager than `shared`.
#[inline]
pub(crate) fn current(shared: &Shared) -> Option<&Slot> {
    // SAFETY: a current slot is held, and a manager frees no slot while one is.
    let slot = unsafe { Thread::own().current.get().as_ref()? };
    if !ptr::eq(slot.shared(), shared) {
        wrong_manager();
    }
    Some(slot)
}

/// Whether the calling thread is in a transaction of any manager.
pub(crate) fn in_transaction() -> bool {
    !Thread::own().current.get().is_null()
}

#[cold]
fn wrong_manager() -> ! {
    panic!(
        "txmedley: a collection or transaction of another manager was used inside a transaction; \
         make both from one TxManager, or wrap the call in txmedley::outside"
    );
}

/// Gives a cell another value until it is dropped.
pub(super) struct Meanwhile<'a, T: Copy>(&'a Cell<T>, T);

impl<'a, T: Copy> Meanwhile<'a, T> {
    #[inline]
    pub(super) fn set(cell: &'a Cell<T>, value: T) -> Self {
        Self(cell, cell.replace(value))
    }
}

impl<T: Copy> Drop for Meanwhile<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.set(self.1);
    }
}

/// Runs `work` with this thread's transaction, if it has one, set aside.
///
/// What `work` does takes effect at once, does not see the transaction's writes, is not rolled back with it,
/// and happens again if its closure reruns. Use it to reach another manager's collections, and around any
/// wait that may run unrelated jobs on this thread, such as rayon's `par_iter` or an executor's `block_on`.
///
/// Do not write here to a collection that the transaction uses. That can conflict with the transaction on every
/// run, even for another key, and then the transaction panics.
///
/// ```
/// use txmedley::{HashMap, TxManager, outside};
///
/// let tx = TxManager::new();
/// let (tried, done) = (HashMap::new(&tx), HashMap::new(&tx));
/// let result: Result<(), &str> = tx.try_run(|| {
///     outside(|| tried.insert("job", 1));
///     done.insert("job", 1);
///     Err("no")
/// });
/// assert!(result.is_err() && tried.contains_key("job") && !done.contains_key("job"));
/// ```
pub fn outside<T>(work: impl FnOnce() -> T) -> T {
    let _aside = Meanwhile::set(&Thread::own().current, ptr::null());
    work()
}
