//! One operation on a structure, alone or in a transaction.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::{CasObj, Content, PayloadId, Ptr, Seen};
use crate::reclaim::{Garbage, shielded};
use crate::tx::{Context, Read, Version, Write};

/// A cell has changed since the operation loaded it. Nothing was done: search again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict;

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a cell has changed since it was loaded")
    }
}

impl std::error::Error for Conflict {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Loads see the latest commits, and each step commits at once.
    Lone,
    /// Loads see the transaction's snapshot, and steps are buffered in it.
    Joined,
    /// Loads see a view's snapshot, and steps may not write.
    Snapshot,
}

/// What few operations leave for their end: clean-ups, and unkept nodes besides the last.
#[derive(Default)]
struct Leftovers {
    born: Vec<Garbage>,
    cleanups: Vec<Box<dyn FnOnce()>>,
}

/// An operation in progress. The same code runs alone and inside a transaction.
///
/// An operation [`load`](Self::load)s its way to the cells that decide its result, and then takes effect in
/// one [`confirm`](Self::confirm) if it only reads, or one [`step`](Self::step) if it writes. When that reports a
/// [`Conflict`], it searches again.
pub struct Op<'op> {
    pub(super) context: Context<'op>,
    pub(super) mode: Mode,
    /// While the attempt is at this version, every load of the operation is still current.
    pub(super) version: Version,
    pub(super) failures: Cell<u32>,
    /// The last node from [`Op::alloc`], if no step has kept it yet.
    born: Cell<Option<Garbage>>,
    /// `Drop` sees to these, out of line.
    leftovers: ManuallyDrop<Cell<Option<Box<Leftovers>>>>,
    /// The payload that a store is loading, which is not to be journalled again.
    pub(super) restoring: Option<PayloadId>,
    invariant: PhantomData<*mut &'op ()>,
}

impl<'op> Op<'op> {
    /// # Safety
    /// The thread stays pinned for `'op` (R7), and the context's attempt is one that fits the mode.
    #[inline(always)]
    pub(super) unsafe fn new(context: Context<'op>, mode: Mode) -> Self {
        Self {
            context,
            mode,
            version: context.attempt.version(),
            failures: Cell::new(0),
            born: Cell::new(None),
            leftovers: ManuallyDrop::default(),
            restoring: None,
            invariant: PhantomData,
        }
    }

    /// Loads a cell: the latest committed value when alone; in a transaction, its own write or else the
    /// value in its snapshot.
    ///
    /// A load by itself commits to nothing, so a search path causes no conflicts. Successive loads may see
    /// successive states, as in any nonblocking structure.
    #[inline(always)]
    #[must_use]
    pub fn load<T: Content>(&self, cell: &'op CasObj<T>) -> Seen<'op, T> {
        // SAFETY: this is the load.
        unsafe { Seen::new(cell, self.context.attempt.load(self.context.shared, &cell.cell)) }
    }

    /// Makes one load the point at which a read-only operation takes effect. A transaction that writes will
    /// commit only if the cell is unchanged.
    ///
    /// A result that rests on several loads needs [`Step::require`](super::Step::require), or
    /// [`Anchor::transact`](super::Anchor::transact).
    ///
    /// # Errors
    /// If the transaction no longer sees what was loaded.
    #[inline(always)]
    pub fn confirm<T>(&self, seen: Seen<'op, T>) -> Result<(), Conflict> {
        if self.mode == Mode::Joined {
            if self.version() != self.version {
                self.check_current(&[seen.read], &[])?;
            }
            self.context.attempt.depend(seen.read);
        }
        Ok(())
    }

    /// Loads a cell and confirms the load.
    #[inline(always)]
    pub fn read<T: Content>(&self, cell: &'op CasObj<T>) -> T::Value<'op> {
        self.load_confirmed(cell).value()
    }

    #[inline(always)]
    pub(crate) fn load_confirmed<T: Content>(&self, cell: &'op CasObj<T>) -> Seen<'op, T> {
        let seen = self.load(cell);
        if self.mode == Mode::Joined {
            self.context.attempt.depend(seen.read);
        }
        seen
    }

    /// The snapshot can move between two loads, and a key's `Ord` or a value's `Clone` can write to the
    /// transaction. Either changes its version.
    #[inline(always)]
    pub(super) fn check_current(&self, reads: &[Read], writes: &[Write]) -> Result<(), Conflict> {
        let Context { shared, attempt, .. } = self.context;
        // SAFETY: the lifetime `'op` ties each load to this operation.
        let current =
            attempt.version() == self.version || unsafe { attempt.still_sees(shared, reads, writes) };
        if current { Ok(()) } else { Err(Conflict) }
    }

    /// Allocates a node that lasts across failed steps. It is kept if a later step of this operation writes
    /// and commits, and freed otherwise.
    #[inline(always)]
    pub fn alloc<N: Send + Sync + 'static>(&self, node: N) -> Ptr<'op, N> {
        // SAFETY: whichever way the node is freed, it goes through a grace period first.
        unsafe {
            let node = Ptr::allocate(node);
            self.hold(node.garbage());
            node
        }
    }

    #[inline(always)]
    pub(super) fn hold(&self, node: Garbage) {
        if let Some(earlier) = self.born.replace(Some(node)) {
            self.with_leftovers(|leftovers| leftovers.born.push(earlier));
        }
    }

    #[cold]
    fn with_leftovers(&self, work: impl FnOnce(&mut Leftovers)) {
        let mut leftovers = self.leftovers.take().unwrap_or_default();
        work(&mut leftovers);
        self.leftovers.set(Some(leftovers));
    }

    /// Gives `keep` each node from [`Op::alloc`] that no step has kept yet.
    #[inline(always)]
    pub(super) fn take_allocations(&self, keep: impl Fn(Garbage)) {
        if let Some(last) = self.born.take() {
            keep(last);
            if let Some(mut leftovers) = self.leftovers.take() {
                leftovers.born.drain(..).for_each(keep);
                self.leftovers.set(Some(leftovers));
            }
        }
    }

    /// Runs `work` once the operation has ended and its transaction, if any, has committed.
    ///
    /// It is for upkeep that no result depends on. It runs outside any transaction, and its panic is discarded.
    pub fn clean_up(&self, work: impl FnOnce() + 'static) {
        let work = Box::new(|| shielded(work));
        match self.mode {
            Mode::Joined => self.context.attempt.on_commit(work),
            Mode::Lone | Mode::Snapshot => self.with_leftovers(|leftovers| leftovers.cleanups.push(work)),
        }
    }

    /// A random number from this thread's generator.
    #[inline(always)]
    pub(crate) fn random(&self) -> u64 {
        self.context.local.random()
    }

    /// Whether this thread's last two defeats were at the cell. It says so to one lone operation, or once to each
    /// attempt until one of them commits.
    #[inline(always)]
    pub(crate) fn take_contest<T>(&self, seen: Seen<'op, T>) -> bool {
        let Context { local, attempt, .. } = self.context;
        if !local.losses.is_contested(seen.read.cell) {
            return false;
        }
        if self.mode == Mode::Joined {
            return !attempt.took_contest.replace(true);
        }
        local.losses.end_contest();
        true
    }

    /// Changes whenever a load might return something else than before. It never does in a snapshot.
    #[inline(always)]
    pub(crate) fn version(&self) -> Version {
        self.context.attempt.version()
    }

    /// Runs the clean-ups of an operation that is in no transaction.
    #[inline(always)]
    pub(super) fn run_cleanups(&mut self) {
        if let Some(leftovers) = self.leftovers.get_mut() {
            leftovers.run_cleanups();
        }
    }

    #[cold]
    fn abandon_leftovers(context: Context<'_>, last: Option<Garbage>, leftovers: Option<Box<Leftovers>>) {
        abandon(context, last.as_slice());
        abandon(context, leftovers.as_ref().map_or(&[], |leftovers| &leftovers.born));
    }
}

impl Leftovers {
    #[cold]
    fn run_cleanups(&mut self) {
        std::mem::take(&mut self.cleanups).into_iter().for_each(|work| work());
    }
}

/// Frees nodes that no step has linked.
#[cold]
pub(super) fn abandon(context: Context<'_>, nodes: &[Garbage]) {
    // SAFETY: no other thread ever saw them, and this one's pin protects its own pointers to them.
    nodes.iter().for_each(|&node| unsafe { context.local.retire(context.shared, node) });
}

impl Drop for Op<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.born.get().is_some() || self.leftovers.get_mut().is_some() {
            Self::abandon_leftovers(self.context, self.born.get(), self.leftovers.take());
        }
    }
}

impl fmt::Debug for Op<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Op").field("in_transaction", &(self.mode == Mode::Joined)).finish_non_exhaustive()
    }
}
