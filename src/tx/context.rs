//! The ambient transaction: which one, if any, this thread's operations join.

use std::cell::Cell;
use std::ptr;

use super::{Attempt, Local, Shared};
use crate::sync::per_thread;

/// Everything that an operation works with.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) local: &'a Local,
    pub(crate) attempt: &'a Attempt,
}

per_thread! {
    /// Null, or a context on this thread's stack.
    static CURRENT: Cell<*const Context<'static>> = Cell::new(ptr::null());
}

/// The calling thread's transaction.
///
/// # Panics
/// If it belongs to another manager than `shared`.
///
/// # Safety
/// The result is not used after the calling function returns.
#[inline(always)]
pub(crate) unsafe fn current(shared: &Shared) -> Option<Context<'_>> {
    // SAFETY: `within` keeps the context alive while it is current, and it is further up the stack than the
    // caller.
    let context = unsafe { *CURRENT.try_with(Cell::get).ok()?.as_ref()? };
    if !ptr::eq(context.shared, shared) {
        wrong_manager();
    }
    Some(context)
}

/// Whether the calling thread is in a transaction of any manager.
pub(crate) fn in_transaction() -> bool {
    CURRENT.try_with(|current| !current.get().is_null()).unwrap_or(false)
}

#[cold]
fn wrong_manager() -> ! {
    panic!(
        "txmedley: a collection or transaction of another manager was used inside a transaction; \
         make both from one TxManager, or wrap the call in txmedley::outside"
    );
}

/// Runs `work` with `context` as the thread's transaction.
#[inline(always)]
pub(super) fn within<T>(context: Option<&Context<'_>>, work: impl FnOnce() -> T) -> T {
    struct Restore(*const Context<'static>);

    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            let _ = CURRENT.try_with(|current| current.set(self.0));
        }
    }

    let inner = context.map_or(ptr::null(), |context| ptr::from_ref(context).cast());
    let _restore = CURRENT.try_with(|current| Restore(current.replace(inner)));
    work()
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
    within(None, work)
}
