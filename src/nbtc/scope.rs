//! How the built-in collections begin an operation.

use std::convert::Infallible;

use super::Op;
use crate::tx::{Call, Nesting, Purpose, Shared, raise, transact};

/// An [`Anchor`](super::Anchor)'s root, or a part of it.
pub(crate) struct Scope<'a, T> {
    pub(super) shared: &'a Shared,
    pub(super) root: &'a T,
}

impl<'a, T> Scope<'a, T> {
    /// Lets code that knows nothing of the root's type operate on a part, and so be compiled once.
    #[inline]
    pub(crate) fn part<U>(self, of: impl FnOnce(&T) -> &U) -> Scope<'a, U> {
        Scope { shared: self.shared, root: of(self.root) }
    }

    /// Like [`Anchor::operate`](super::Anchor::operate).
    #[inline]
    pub(crate) fn operate<R>(self, work: impl for<'op> FnOnce(&Op<'op>, &'op T) -> R) -> R {
        let call = Call::enter(self.shared);
        // SAFETY: the call is pinned until it is left, and `'op` cannot leave `work`.
        let result = work(&*unsafe { Op::built_in(call.slot()) }, self.root);
        call.leave();
        result
    }

    /// Runs an operation of several confirms or changes as a transaction, or as part of the thread's. In the latter a
    /// panic undoes nothing, unless `work` takes a [savepoint](Op::savepoint).
    #[inline]
    pub(crate) fn transact<R>(self, work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        self.transact_as((Purpose::Operation, Nesting::Flat), work)
    }

    /// Like [`Self::transact`], for work that no user asked for. The statistics leave it out.
    pub(crate) fn maintain<R>(self, work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R) -> R {
        self.transact_as((Purpose::Upkeep, Nesting::Flat), work)
    }

    #[inline]
    pub(super) fn transact_as<R>(
        self,
        how: (Purpose, Nesting),
        mut work: impl for<'op> FnMut(&Op<'op>, &'op T) -> R,
    ) -> R {
        let outcome = transact(self.shared, how, |slot| {
            let call = Call::join(slot);
            // SAFETY: the attempt is pinned, and `'op` cannot leave `work`.
            let result = work(&*unsafe { Op::built_in(slot) }, self.root);
            call.leave_joined();
            Ok::<R, Infallible>(result)
        });
        match outcome {
            Ok(Ok(result)) => result,
            Err(fault) => raise(&fault),
        }
    }
}

impl<T> Clone for Scope<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Scope<'_, T> {}
