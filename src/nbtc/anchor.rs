//! The handle of a structure, which ties its root to a manager.

use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use super::op::Notes;
use super::{Op, Scope};
use crate::TxManager;
use crate::reclaim::Garbage;
use crate::tx::{Call, Nesting, Purpose, Remains, Shared};

/// Gives away each node that is still linked to a root.
pub(crate) type Dismantle<T> = unsafe fn(&T, &mut dyn FnMut(Garbage));

#[repr(C)]
struct Owner<T> {
    root: T,
    dismantle: Dismantle<T>,
}

impl<T: Send> Remains for Owner<T> {
    unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: passed on to the caller.
        unsafe { (self.dismantle)(&self.root, take) };
    }
}

/// Owns the root, and buries it when the last anchor goes.
struct Keeper {
    root: *mut dyn Remains,
    manager: TxManager,
}

// SAFETY: only `Drop` uses the root, which is `Send`.
unsafe impl Send for Keeper {}
// SAFETY: as above.
unsafe impl Sync for Keeper {}

impl Drop for Keeper {
    fn drop(&mut self) {
        // SAFETY: a new operation would need an anchor.
        unsafe { self.manager.shared().bury(self.root) };
    }
}

/// One anchor's share of the keeper.
#[derive(Clone)]
struct Handle {
    /// The manager's, which an operation thus reaches in one load.
    shared: NonNull<Shared>,
    keeper: Arc<Keeper>,
}

impl Handle {
    fn new(manager: &TxManager, root: *mut dyn Remains) -> Self {
        let shared = NonNull::from(&**manager.shared());
        Self { shared, keeper: Arc::new(Keeper { root, manager: manager.clone() }) }
    }

    #[inline]
    fn shared(&self) -> &Shared {
        // SAFETY: the keeper's manager owns it.
        unsafe { self.shared.as_ref() }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.shared().reap();
    }
}

/// A cheap, cloneable handle to the root `T` of a structure.
///
/// The root is dropped after the last anchor, once no transaction can refer to its cells. Its `Drop` frees the
/// nodes that are still linked.
pub struct Anchor<T> {
    root: NonNull<T>,
    handle: Handle,
    invariant: PhantomData<fn(T) -> T>,
}

// SAFETY: an anchor is like an `Arc<T>`, and `new` requires `T: Send + Sync`.
unsafe impl<T> Send for Anchor<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Anchor<T> {}

impl<T> Anchor<T> {
    /// Makes `root` a structure of `manager`.
    ///
    /// # Safety
    /// The anchor is kept from code that does not uphold the following, in all operations on it:
    ///
    /// - Every cell that they load is in `root` or in one of its nodes, and is used with no other manager.
    /// - Every pointer that they can load is null, or to a node that a committed step has kept (or that their
    ///   own transaction will) and that was still linked when they began.
    pub unsafe fn new(manager: &TxManager, root: T) -> Self
    where
        T: Send + Sync + 'static,
    {
        // SAFETY: passed on to the caller.
        unsafe { Self::dismantling(manager, root, |_, _| ()) }
    }

    /// Like [`Self::new`], for a root whose nodes the manager is to free, a few at a time if need be.
    ///
    /// # Safety
    /// As for `new`, and `dismantle` is sound once nothing uses the root.
    pub(crate) unsafe fn dismantling(manager: &TxManager, root: T, dismantle: Dismantle<T>) -> Self
    where
        T: Send + Sync + 'static,
    {
        let owner = NonNull::from(Box::leak(Box::new(Owner { root, dismantle })));
        Self { root: owner.cast(), handle: Handle::new(manager, owner.as_ptr()), invariant: PhantomData }
    }

    /// The manager of the structure.
    #[inline]
    #[must_use]
    pub fn manager(&self) -> &TxManager {
        &self.handle.keeper.manager
    }

    /// Whether the structure has no other handle.
    pub(crate) fn is_sole(&self) -> bool {
        Arc::strong_count(&self.handle.keeper) == 1
    }

    #[inline]
    pub(crate) fn scope(&self) -> Scope<'_, T> {
        Scope { shared: self.handle.shared(), root: self.root() }
    }

    /// The root, for its fields that are not cells.
    #[inline]
    #[must_use]
    pub fn root(&self) -> &T {
        // SAFETY: the keeper owns the root.
        unsafe { self.root.as_ref() }
    }

    /// Runs one operation, in the calling thread's transaction if it has one.
    ///
    /// # Panics
    /// If that transaction belongs to another manager.
    ///
    /// # Examples
    /// ```
    /// use txmedley::TxManager;
    /// use txmedley::nbtc::{Anchor, CasObj};
    ///
    /// // SAFETY: the operations use only the root's cell, and no pointers.
    /// let serial: Anchor<CasObj> = unsafe { Anchor::new(&TxManager::new(), CasObj::new(7)) };
    /// let taken = serial.operate(|op, cell| loop {
    ///     let seen = op.load(cell);
    ///     if op.step(|step| Ok(step.cas(seen, seen.value() + 1))).is_ok() {
    ///         break seen.value();
    ///     }
    /// });
    /// assert_eq!((taken, serial.operate(|op, cell| op.read(cell))), (7, 8));
    /// ```
    #[inline]
    pub fn operate<R>(&self, work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R) -> R {
        let call = Call::enter(self.handle.shared());
        let notes = Notes::of_operation(call.slot());
        // SAFETY: the call is pinned until the operation has gone, and `'op` cannot leave `work`.
        let result = work(&unsafe { Op::new(call.slot(), &notes) }, self.root());
        call.leave();
        result
    }

    /// Runs an operation of several confirms or steps as a transaction, or as part of the thread's. It may run
    /// more than once.
    ///
    /// # Panics
    /// As [`TxManager::run`] does.
    ///
    /// # Examples
    /// ```
    /// use txmedley::TxManager;
    /// use txmedley::nbtc::{Anchor, CasObj};
    ///
    /// // SAFETY: the operation uses only the root's cells, and no pointers.
    /// let pair: Anchor<[CasObj; 2]> = unsafe { Anchor::new(&TxManager::new(), [3, 4].map(CasObj::new)) };
    /// assert_eq!(pair.transact(|op, [left, right]| op.read(left) + op.read(right)), 7);
    /// ```
    #[inline]
    pub fn transact<R>(&self, mut work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        self.scope().transact_as((Purpose::Operation, Nesting::Savepoint), |_, _| self.operate(&mut work))
    }
}

impl<T> Clone for Anchor<T> {
    fn clone(&self) -> Self {
        Self { root: self.root, handle: self.handle.clone(), invariant: PhantomData }
    }
}

impl<T> fmt::Debug for Anchor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Anchor").finish_non_exhaustive()
    }
}

// A panic rolls back, so it leaves nothing half done.
impl<T> UnwindSafe for Anchor<T> {}
impl<T> RefUnwindSafe for Anchor<T> {}
