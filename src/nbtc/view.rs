//! A consistent view of a structure across many calls, for iterators.

use std::fmt;
use std::mem::MaybeUninit;

use super::{Anchor, Op};
use crate::tx::{AttemptId, Call, Snapshot, current};

enum Source<'a> {
    Transaction(AttemptId),
    Snapshot(Snapshot<'a>),
}

/// The transaction in which it was made or, outside one, a snapshot of its own. See [`Anchor::view`].
pub struct View<'a, T> {
    anchor: &'a Anchor<T>,
    source: Source<'a>,
}

impl<T> Anchor<T> {
    /// A view for an iterator to keep. Outside a transaction it shows the structure as it is now, holds up no
    /// writer, and delays the freeing of whatever is removed until it is dropped.
    ///
    /// # Panics
    /// If the thread is in another manager's transaction.
    ///
    /// # Examples
    /// ```
    /// use txmedley::TxManager;
    /// use txmedley::nbtc::{Anchor, CasObj};
    ///
    /// // SAFETY: the operations use only the root's cell, and no pointers.
    /// let number: Anchor<CasObj> = unsafe { Anchor::new(&TxManager::new(), CasObj::new(1)) };
    /// let before = number.view();
    /// number.operate(|op, cell| while op.step(|step| Ok(step.cas(op.load(cell), 2))).is_err() {});
    /// // SAFETY: nothing is kept between calls.
    /// assert_eq!(unsafe { before.enter(|op, cell| op.read(cell)) }, 1);
    /// ```
    #[must_use]
    pub fn view(&self) -> View<'_, T> {
        let shared = self.scope().shared;
        let own = || Source::Snapshot(Snapshot::new(shared));
        View {
            anchor: self,
            source: current(shared).map_or_else(own, |slot| Source::Transaction(slot.attempt())),
        }
    }
}

impl<'a, T> View<'a, T> {
    /// Runs an operation that may keep pointers for the next call.
    ///
    /// # Safety
    /// Whatever `work` gets with the lifetime `'a` is used only inside calls of `enter` on this view.
    ///
    /// # Panics
    /// If the view has been carried into a transaction, or out of the one that it was made in.
    #[inline]
    pub unsafe fn enter<R>(&self, work: impl FnOnce(&Op<'a>, &'a T) -> R) -> R {
        let (slot, call) = match (&self.source, current(self.anchor.scope().shared)) {
            (Source::Transaction(id), Some(slot)) if slot.attempt() == *id => (slot, Some(Call::join(slot))),
            (Source::Snapshot(snapshot), None) => (snapshot.slot(), None),
            (source, _) => carried(source),
        };
        let notes = Default::default();
        // SAFETY: the pin of the snapshot, or of the one attempt that passes the check, spans all calls, and
        // the caller keeps `'a` inside them.
        let result = work(&unsafe { Op::new(slot, &notes) }, self.anchor.root());
        call.map_or_else(|| slot.clean_up(), Call::leave_joined);
        result
    }
}

#[cold]
fn carried(source: &Source<'_>) -> ! {
    match source {
        Source::Transaction(_) => panic!(
            "txmedley: an iterator was carried out of the transaction that made it; collect it inside the closure"
        ),
        Source::Snapshot(_) => {
            panic!("txmedley: an iterator was carried into a transaction; make it inside the closure")
        }
    }
}

impl<T> Drop for View<'_, T> {
    fn drop(&mut self) {
        if let Source::Snapshot(snapshot) = &self.source {
            // SAFETY: this is its last use.
            unsafe { snapshot.end() };
        }
    }
}

impl<T> fmt::Debug for View<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let in_transaction = matches!(self.source, Source::Transaction(_));
        f.debug_struct("View").field("in_transaction", &in_transaction).finish_non_exhaustive()
    }
}

/// What an iterator keeps between calls of [`View::enter`]. Its references dangle once the view's transaction
/// has ended, so they are held where the compiler assumes nothing about them.
pub(crate) struct Kept<S>(MaybeUninit<S>);

impl<S> Kept<S> {
    /// Dropping `state` must follow none of its references.
    pub(crate) fn new(state: S) -> Self {
        Self(MaybeUninit::new(state))
    }

    /// # Safety
    /// The call is inside `enter`, on the view that the state's references came from.
    #[inline]
    pub(crate) unsafe fn get(&mut self) -> &mut S {
        // SAFETY: `new` initialised it, and inside `enter` its references are valid.
        unsafe { self.0.assume_init_mut() }
    }
}

impl<S> Drop for Kept<S> {
    fn drop(&mut self) {
        // SAFETY: `new` initialised it.
        unsafe { self.0.assume_init_drop() };
    }
}
