//! The handle of a structure, which ties its root to a manager.

use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use super::op::Mode;
use super::{Op, PayloadId};
use crate::TxManager;
use crate::reclaim::Garbage;
use crate::tx::{Context, Local, Purpose, current, raise};

#[repr(C)]
struct Owner<T> {
    root: T,
    free: unsafe fn(&T),
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { (self.free)(&self.root) };
    }
}

/// Owns the root, and retires it when the last anchor goes.
struct Keeper {
    root: Garbage,
    manager: TxManager,
}

impl Drop for Keeper {
    fn drop(&mut self) {
        // SAFETY: a new operation would need an anchor.
        unsafe { self.manager.retire_root(self.root) };
    }
}

/// A cheap, cloneable handle to the root `T` of a structure.
///
/// The root is dropped after the last anchor, once no transaction can refer to its cells. Its `Drop` frees the
/// nodes that are still linked.
pub struct Anchor<T> {
    root: NonNull<T>,
    keeper: Arc<Keeper>,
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
        unsafe { Self::freeing(manager, root, |_| ()) }
    }

    /// Like [`Self::new`], for a root with no `Drop` of its own, which could not ask for the bounds that freeing
    /// its nodes needs.
    ///
    /// # Safety
    /// As for `new`, and `free` is sound once nothing uses the root.
    pub(crate) unsafe fn freeing(manager: &TxManager, root: T, free: unsafe fn(&T)) -> Self
    where
        T: Send + Sync + 'static,
    {
        let owner = NonNull::from(Box::leak(Box::new(Owner { root, free })));
        let keeper = Arc::new(Keeper { root: Garbage::boxed(owner.as_ptr()), manager: manager.clone() });
        Self { root: owner.cast(), keeper, invariant: PhantomData }
    }

    /// The manager of the structure.
    #[inline(always)]
    #[must_use]
    pub fn manager(&self) -> &TxManager {
        &self.keeper.manager
    }

    /// The root, for its fields that are not cells.
    #[inline(always)]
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
    #[inline(always)]
    pub fn operate<R>(&self, work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R) -> R {
        self.operate_as(None, work)
    }

    /// Like [`Self::operate`], but the payload that `work` records gets `restoring` as its id, and is not
    /// journalled.
    #[inline(always)]
    pub(crate) fn operate_as<R>(
        &self,
        restoring: Option<PayloadId>,
        work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R,
    ) -> R {
        let shared = &self.manager().shared;
        let local;
        // SAFETY: the context is used only in this function.
        let (context, mode, pin) = match unsafe { current(shared) } {
            Some(context) => (context, Mode::Joined, None),
            None => {
                local = Local::borrow(shared);
                (Context { shared, local: &local, attempt: &local.lone }, Mode::Lone, Some(local.pin()))
            }
        };
        // SAFETY: the transaction's pin or this one lasts until `work` returns, and `'op` cannot leave it.
        let mut op = unsafe { Op::new(context, mode) };
        op.restoring = restoring;
        let result = context.attempt.lend(|| work(&op, self.root()));
        if let Some(pin) = pin {
            drop(pin);
            op.run_cleanups();
            context.local.end_call(shared);
        } else {
            context.attempt.prune();
        }
        result
    }

    /// Like [`Self::operate`], for an operation that allocates nothing and has no clean-ups.
    ///
    /// Look-ups wait for memory, and the processor overlaps as many as fit in its window of instructions. In a
    /// transaction this leaves nothing of the `Op` but registers.
    #[inline(always)]
    pub(crate) fn inspect<R>(&self, work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R) -> R {
        // SAFETY: the context is used only in this function.
        match unsafe { current(&self.manager().shared) } {
            Some(context) => {
                // SAFETY: the transaction's pin lasts until `work` returns, and `'op` cannot leave it.
                let op = ManuallyDrop::new(unsafe { Op::new(context, Mode::Joined) });
                context.attempt.lend(
                    #[inline(always)]
                    || work(&op, self.root()),
                )
            }
            None => self.inspect_alone(work),
        }
    }

    #[inline(never)]
    fn inspect_alone<R>(&self, work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R) -> R {
        self.operate(work)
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
    pub fn transact<R>(&self, work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        self.transact_for(Purpose::Operation, work)
    }

    /// Like [`Self::transact`], for work that no user asked for. The statistics leave it out.
    pub(crate) fn maintain<R>(&self, work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        self.transact_for(Purpose::Upkeep, work)
    }

    #[inline]
    fn transact_for<R>(&self, purpose: Purpose, mut work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        match self.manager().transact(purpose, || Ok::<R, Infallible>(self.operate(&mut work))) {
            Ok(Ok(result)) => result,
            Err(fault) => raise(&fault),
        }
    }
}

impl<T> Clone for Anchor<T> {
    fn clone(&self) -> Self {
        Self { root: self.root, keeper: Arc::clone(&self.keeper), invariant: PhantomData }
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
