//! A consistent view of a structure across many calls, for iterators.

use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::rc::Rc;

use super::op::Mode;
use super::{Anchor, Op};
use crate::reclaim::{Pin, Pinner};
use crate::tx::{Attempt, AttemptId, Context, Local, current, outside};

enum Source {
    Transaction(AttemptId),
    /// Only `Drop` takes it out.
    Snapshot(Option<Snapshot>),
}

struct Snapshot {
    local: Rc<Local>,
    attempt: Box<Attempt>,
    pin: Pin,
    pinner: Pinner,
}

/// The transaction in which it was made or, outside one, a snapshot of its own. See [`Anchor::view`].
pub struct View<'a, T> {
    anchor: &'a Anchor<T>,
    source: Source,
    thread_bound: PhantomData<*const ()>,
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
        let shared = &self.manager().shared;
        // SAFETY: the context is used only in this function.
        let source = match unsafe { current(shared) } {
            Some(context) => Source::Transaction(context.attempt.id()),
            None => {
                let local = Local::find(shared);
                let (pinner, attempt) = (local.take_pinner(shared), local.take_attempt());
                let pin = pinner.pin();
                attempt.begin_snapshot(shared);
                Source::Snapshot(Some(Snapshot { local, attempt, pin, pinner }))
            }
        };
        View { anchor: self, source, thread_bound: PhantomData }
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
    #[inline(always)]
    pub unsafe fn enter<R>(&self, work: impl FnOnce(&Op<'a>, &'a T) -> R) -> R {
        let shared = &self.anchor.manager().shared;
        // SAFETY: the context is used only in this function.
        let (context, mode) = match (&self.source, unsafe { current(shared) }) {
            (Source::Transaction(id), Some(context)) if context.attempt.id() == *id => {
                (context, Mode::Joined)
            }
            (Source::Snapshot(Some(Snapshot { local, attempt, .. })), None) => {
                (Context { shared, local, attempt }, Mode::Snapshot)
            }
            (source, _) => carried(source),
        };
        // SAFETY: the pin of the snapshot, or of the one attempt that passes the check, spans all calls, and
        // the caller keeps `'a` inside them.
        let mut op = unsafe { Op::new(std::mem::transmute::<Context<'_>, Context<'a>>(context), mode) };
        let result = context.attempt.lend(|| work(&op, self.anchor.root()));
        op.run_cleanups();
        result
    }
}

#[cold]
fn carried(source: &Source) -> ! {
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
        if let Source::Snapshot(snapshot) = &mut self.source
            && let Some(Snapshot { local, attempt, pin, pinner }) = snapshot.take()
        {
            attempt.reset();
            drop(pin);
            local.return_attempt(attempt);
            local.return_pinner(pinner);
            outside(|| local.end_call(&self.anchor.manager().shared));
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
    #[inline(always)]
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
