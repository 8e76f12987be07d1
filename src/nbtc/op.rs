//! One operation on a structure, alone or in a transaction.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use smallvec::SmallVec;

use super::{CasObj, Content, Ptr, Seen};
use crate::reclaim::{Garbage, shielded};
use crate::tx::{Aspect, Mode, Read, Savepoint, Slot, SlotId, Speculation, Version};

/// A cell has changed since the operation loaded it. Nothing was done: search again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict;

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a cell has changed since it was loaded")
    }
}

impl std::error::Error for Conflict {}

/// What only the operations of a user's structure need.
#[derive(Default)]
pub(super) struct Notes {
    /// The nodes from [`Op::alloc`] that no step has kept yet.
    pub(super) held: Cell<SmallVec<[Garbage; 2]>>,
    /// While the slot is still at this, the operation has met no write of its transaction. A view has none, since it keeps
    /// what its earlier operations met.
    pub(super) began: Option<Speculation>,
}

impl Notes {
    #[inline]
    pub(super) fn of_operation(slot: &Slot) -> Self {
        Self { held: Cell::default(), began: Some(slot.speculation()) }
    }
}

/// An operation in progress. The same code runs alone and inside a transaction.
///
/// An operation [`load`](Self::load)s its way to the cells that decide its result, and then takes effect in
/// one [`confirm`](Self::confirm) if it only reads, or one [`step`](Self::step) if it writes. When that reports a
/// [`Conflict`], it searches again.
pub struct Op<'op> {
    pub(super) slot: &'op Slot,
    /// While the slot is at this version, every load of the operation is still current.
    version: Version,
    /// It lies elsewhere so that an `Op` never changes, which lets the compiler keep one in registers.
    notes: *const Notes,
    invariant: PhantomData<*mut &'op ()>,
}

impl<'op> Op<'op> {
    /// # Safety
    /// The slot stays held by this thread, pinned (R7) and in one attempt, wherever `'op` is used.
    /// `notes` outlives the operation.
    #[inline]
    pub(super) unsafe fn new(slot: &'op Slot, notes: &Notes) -> Self {
        Self { slot, version: slot.version(), notes, invariant: PhantomData }
    }

    /// An operation of a built-in collection, which does not use [`Self::alloc`] and so leaves nothing to see to.
    ///
    /// # Safety
    /// As for [`Self::new`].
    #[inline]
    pub(super) unsafe fn built_in(slot: &'op Slot) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self {
            slot,
            version: slot.version(),
            notes: std::ptr::null(),
            invariant: PhantomData,
        })
    }

    #[inline]
    pub(super) fn notes(&self) -> Option<&Notes> {
        // SAFETY: the promise of `new`.
        unsafe { self.notes.as_ref() }
    }

    #[inline]
    pub(crate) fn is_joined(&self) -> bool {
        self.slot.mode() == Mode::Joined
    }

    /// Loads a cell: the latest committed value when alone; in a transaction, its own write or else the
    /// value in its snapshot.
    ///
    /// A load by itself commits to nothing, so a search path causes no conflicts. Successive loads may see
    /// successive states, as in any nonblocking structure.
    #[inline]
    #[must_use]
    pub fn load<T: Content>(&self, cell: &'op CasObj<T>) -> Seen<'op, T> {
        // SAFETY: this is the load.
        unsafe { Seen::new(cell, self.slot.load(&cell.cell)) }
    }

    /// What [`Self::load`] would give if the transaction had written nothing, where that is quickly told.
    #[inline]
    pub(crate) fn glimpse<T: Content>(&self, cell: &'op CasObj<T>) -> Option<T::Value<'op>> {
        // SAFETY: this is the load.
        self.slot.glimpse(&cell.cell).map(|word| unsafe { Seen::new(cell, word) }.value())
    }

    /// Makes one load the point at which a read-only operation takes effect. A transaction that writes will
    /// commit only if the cell is unchanged.
    ///
    /// A result that rests on several loads needs [`Step::require`](super::Step::require), or
    /// [`Anchor::transact`](super::Anchor::transact).
    ///
    /// # Errors
    /// If the transaction no longer sees what was loaded.
    #[inline]
    pub fn confirm<T>(&self, seen: Seen<'op, T>) -> Result<(), Conflict> {
        self.confirm_aspect(seen, Aspect::WHOLE)
    }

    /// Like [`Self::confirm`], for a result that only one aspect of the cell decides.
    #[inline]
    pub(crate) fn confirm_aspect<T>(&self, seen: Seen<'op, T>, aspect: Aspect) -> Result<(), Conflict> {
        if self.is_joined() {
            self.check_current(
                #[inline(always)]
                || [seen.read],
            )?;
            self.slot.depend(seen.read, aspect);
        }
        Ok(())
    }

    /// Loads a cell and confirms the load.
    #[inline]
    pub fn read<T: Content>(&self, cell: &'op CasObj<T>) -> T::Value<'op> {
        self.load_confirmed(cell).value()
    }

    #[inline]
    pub(crate) fn load_confirmed<T: Content>(&self, cell: &'op CasObj<T>) -> Seen<'op, T> {
        let seen = self.load(cell);
        self.depend(seen, Aspect::WHOLE);
        seen
    }

    /// Confirms the operation's latest load. No user code has run since.
    #[inline]
    pub(crate) fn depend<T>(&self, seen: Seen<'op, T>, aspect: Aspect) {
        if self.is_joined() {
            self.slot.depend(seen.read, aspect);
        }
    }

    /// The snapshot can move between two loads, and a key's `Ord` or a value's `Clone` can write to the
    /// transaction. Either changes its version.
    #[inline(always)]
    pub(super) fn check_current<L: AsRef<[Read]>>(&self, loads: impl FnOnce() -> L) -> Result<(), Conflict> {
        // SAFETY: the lifetime `'op` ties each load to this operation.
        let current = self.version() == self.version || unsafe { self.slot.still_sees(loads().as_ref()) };
        if current { Ok(()) } else { Err(Conflict) }
    }

    /// Allocates a node that lasts across failed steps. It is kept if a later step of this operation writes
    /// and commits, and freed otherwise.
    #[inline]
    pub fn alloc<N: Send + Sync + 'static>(&self, node: N) -> Ptr<'op, N> {
        let list = &self.notes().expect("a built-in operation allocates in its steps").held;
        let mut held = list.take();
        // SAFETY: whichever way the node is freed, it goes through a grace period first.
        let node = unsafe { Ptr::allocate(node) };
        // SAFETY: it is from `allocate`.
        held.push(unsafe { node.garbage() });
        list.set(held);
        node
    }

    /// Runs `work` once the operation has ended and its transaction, if any, has committed.
    ///
    /// It is for upkeep that no result depends on, and that needs none of the operation's pointers; see [`Self::follow_up`].
    /// It runs outside any transaction, and its panic is discarded.
    pub fn clean_up(&self, work: impl FnOnce() + 'static) {
        self.slot.on_commit(Box::new(|| shielded(work)));
    }

    /// A point to which a panic rolls the transaction back. The operation is in one.
    #[inline]
    pub(crate) fn savepoint(&self) -> Savepoint<'op> {
        Savepoint::new(self.slot)
    }

    /// No other call that is under way has it.
    #[inline]
    pub(crate) fn slot_id(&self) -> SlotId {
        self.slot.id()
    }

    /// A number that no input can predict, for a tower's height and the like. It is not fit for cryptography.
    #[inline]
    #[must_use]
    pub fn random(&self) -> u64 {
        self.slot.random()
    }

    /// Whether the slot's last defeat was at the cell.
    #[inline]
    pub(crate) fn lost_at<T>(&self, seen: Seen<'op, T>) -> bool {
        self.slot.lost_at(seen.read.cell)
    }

    /// Whether its last two were. It says so once to each try.
    #[inline]
    pub(crate) fn take_contest<T>(&self, seen: Seen<'op, T>) -> bool {
        self.slot.take_contest(seen.read.cell)
    }

    /// For an iterator: while this stays the same, the nodes that it has reached through its [`View`](super::View) are where
    /// they were. After a change, its transaction may have removed them, or rolled back their insertion.
    #[inline]
    #[must_use]
    pub fn version(&self) -> Version {
        self.slot.version()
    }
}

impl Drop for Op<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(Notes { held, .. }) = self.notes() {
            // SAFETY: no other thread ever saw them.
            held.take().iter().for_each(|&node| unsafe { self.slot.abandon(node) });
        }
    }
}

impl fmt::Debug for Op<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Op").field("in_transaction", &self.is_joined()).finish_non_exhaustive()
    }
}
