//! The atomic step of an operation that writes.

use std::fmt;

use smallvec::SmallVec;

use super::{CasObj, Conflict, Content, Counter, Edit, Journalled, Op, Ptr, Seen};
use crate::mwcas::{Stamp, Word};
use crate::reclaim::Garbage;
use crate::tx::{Aspect, Mode, Read, Slot};

/// Changes that happen together or not at all. See [`Op::step`].
pub struct Step<'s, 'op> {
    pub(crate) op: &'s Op<'op>,
    // The inline sizes hold all but about one tower or rotation in a hundred thousand.
    swaps: SmallVec<[(Read, u64); 40]>,
    additions: SmallVec<[(&'op Counter, i64); 2]>,
    reads: SmallVec<[Read; 4]>,
    /// What is kept if the step commits, and freed otherwise.
    pub(crate) born: SmallVec<[Garbage; 16]>,
    /// What [`Self::retire`] would take.
    pub(crate) retired: SmallVec<[Garbage; 16]>,
    pub(super) journalled: Option<Journalled>,
}

impl<'op> Op<'op> {
    /// Lets `build` list changes, and makes them all at once: in the transaction if there is one, and otherwise
    /// by a commit of their own.
    ///
    /// It is for the CAS that publishes or decides an update. Further CASes can go with it, and then no thread ever sees
    /// the state in between; or they can [follow](Self::follow_up).
    ///
    /// # Errors
    /// If `build` fails, or a cell no longer holds what was seen in it.
    ///
    /// # Panics
    /// If the step changes one cell twice, or writes through a snapshot [`View`](super::View).
    #[inline]
    pub fn step(
        &self,
        build: impl FnOnce(&mut Step<'_, 'op>) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        let mut step = Step::new(self);
        build(&mut step)?;
        step.check_distinct();
        step.finish()
    }

    /// Like [`Self::step`], for a caller that tries until it succeeds. So a failure of `build` is a defeat too.
    ///
    /// # Safety
    /// `build` changes no cell twice.
    #[inline]
    pub(crate) unsafe fn try_step(
        &self,
        build: impl FnOnce(&mut Step<'_, 'op>) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        let mut step = Step::new(self);
        build(&mut step).inspect_err(|_| self.concede())?;
        step.finish()
    }

    /// Counts a try that has met a conflict before it could commit, so that a lone operation gets its turn in the end.
    #[cold]
    pub(crate) fn concede(&self) {
        if self.slot.mode() == Mode::Lone {
            self.slot.try_again_alone();
        }
    }
}

impl<'s, 'op> Step<'s, 'op> {
    #[inline]
    pub(super) fn new(op: &'s Op<'op>) -> Self {
        Self {
            op,
            swaps: SmallVec::new(),
            additions: SmallVec::new(),
            reads: SmallVec::new(),
            born: SmallVec::new(),
            retired: SmallVec::new(),
            journalled: None,
        }
    }
}

impl<'op> Step<'_, 'op> {
    /// Changes the cell from what was seen in it to `new`.
    #[inline]
    pub fn cas<T: Content>(&mut self, seen: Seen<'op, T>, new: T::Value<'op>) {
        self.swaps.push((seen.read, T::to_bits(new)));
    }

    /// Adds to a counter. The sum wraps on overflow.
    #[inline]
    pub fn add(&mut self, counter: &'op Counter, amount: i64) {
        self.additions.push((counter, amount));
    }

    /// Makes the step depend on a cell that it does not change.
    #[inline]
    pub fn require<T>(&mut self, seen: Seen<'op, T>) {
        self.reads.push(seen.read);
    }

    /// Allocates a node that is kept if this step commits, and freed otherwise.
    #[inline]
    pub fn alloc<N: Send + Sync + 'static>(&mut self, node: N) -> Ptr<'op, N> {
        // SAFETY: whichever way the node is freed, it goes through a grace period first.
        unsafe {
            let node = Ptr::allocate(node);
            self.born.push(node.garbage());
            node
        }
    }

    /// Sets a cell of a new node.
    ///
    /// # Safety
    /// The cell is in a node that this operation has allocated, and that no step has linked yet.
    #[inline]
    pub unsafe fn initialize<T: Content>(&mut self, cell: &CasObj<T>, value: T::Value<'op>) {
        // SAFETY: no other thread can reach the node.
        unsafe { cell.cell.initialize(Word::settled(T::to_bits(value), self.op.slot.birth())) };
    }

    /// Whether it pays to [`initialize`](Self::initialize) cells that are zero already.
    pub(crate) fn is_bulk(&self) -> bool {
        self.op.slot.birth() != Stamp::BIRTH
    }

    /// Frees `node` if this step commits, once no thread can still be looking at it.
    ///
    /// # Safety
    /// The step unlinks the node for good, and no other step that retires it can commit too. Every step that
    /// would write to the node, or link it again, must conflict with this one.
    ///
    /// # Panics
    /// If the pointer is null.
    #[inline]
    pub unsafe fn retire<N: Send + Sync + 'static>(&mut self, node: Ptr<'op, N>) {
        // SAFETY: every node that a user can point to is a tower, or comes from `allocate`.
        self.retired.push(unsafe { node.garbage_with_links() });
    }

    /// Where the step's payloads go.
    pub(crate) fn journal(&mut self) -> &mut Journalled {
        self.journalled.get_or_insert_with(|| Journalled::new(self.op))
    }

    pub(super) fn check_distinct(&self) {
        let cells = self.swaps.iter().map(|(read, _)| read.cell);
        let has_repeat = if self.swaps.len() <= 8 {
            cells.clone().enumerate().any(|(at, cell)| cells.clone().take(at).any(|earlier| earlier == cell))
        } else {
            let mut cells: SmallVec<[_; 40]> = cells.collect();
            cells.sort_unstable();
            cells.windows(2).any(|pair| pair[0] == pair[1])
        };
        assert!(!has_repeat, "txmedley: the write was not made: one step changes the same cell twice");
    }

    pub(super) fn writes_nothing(&self) -> bool {
        self.swaps.is_empty() && self.additions.is_empty()
    }

    pub(super) fn finish(&mut self) -> Result<(), Conflict> {
        let (op, slot, reads) = (self.op, self.op.slot, self.reads.iter().copied());
        if self.writes_nothing() {
            assert!(self.journalled.is_none(), "txmedley: a step that changes a pile must change a cell too");
            return match slot.mode() {
                Mode::Joined => op
                    .check_current(|| &self.reads)
                    .map(|()| reads.for_each(|read| slot.depend(read, Aspect::WHOLE))),
                // SAFETY: the operation made the loads.
                Mode::Lone if !unsafe { slot.still_sees(&self.reads) } => Err(Conflict),
                Mode::Lone | Mode::Snapshot => Ok(()),
            };
        }
        assert!(slot.mode() != Mode::Snapshot, "txmedley: a step cannot write through a snapshot view");
        self.publish()?;
        if let Some(notes) = op.notes() {
            // SAFETY: the step has just linked them.
            notes.held.take().iter().for_each(|&node| unsafe { op.keep(node) });
        }
        if slot.mode() == Mode::Lone {
            slot.won_alone();
        }
        Ok(())
    }

    /// A follow-up can keep a load of its transaction's own write. The cell has had a stamp since.
    #[inline]
    pub(super) fn check_committed(&self, slot: &Slot) -> Result<(), Conflict> {
        let is_stale = slot.mode() == Mode::Lone
            && (self.swaps.iter().any(|(read, _)| read.is_own()) || self.reads.iter().any(Read::is_own));
        if is_stale { Err(Conflict) } else { Ok(()) }
    }

    /// The step writes, to distinct cells, and not through a snapshot.
    pub(super) fn publish(&mut self) -> Result<(), Conflict> {
        let op = self.op;
        self.check_committed(op.slot)?;
        let loads =
            || Vec::from_iter(self.reads.iter().copied().chain(self.swaps.iter().map(|&(read, _)| read)));
        // SAFETY: the rest is what the step's own methods ask for.
        unsafe {
            let edit = op.edit(loads)?;
            self.write_to(op.slot);
            op.slot.speculate();
            edit.publish()
        }
    }

    /// # Safety
    /// As for [`Op::edit`], which has been called if `slot` is in a transaction.
    pub(super) unsafe fn write_to(&mut self, slot: &Slot) {
        let edit = Edit(slot);
        // SAFETY: passed on to the caller.
        unsafe {
            for &(read, new) in &self.swaps {
                slot.subsume(read);
                slot.cas(read, new, Aspect::WHOLE);
            }
            // After the changes, which would take back a requirement of their own cell, even one of another word.
            self.reads.iter().for_each(|&read| slot.depend(read, Aspect::WHOLE));
            self.additions.iter().for_each(|&(counter, amount)| edit.add(counter, amount));
            self.born.iter().for_each(|&node| edit.adopt(node));
            self.born.clear();
            self.retired.iter().for_each(|&node| edit.supersede(node));
            self.journalled.take().into_iter().for_each(|journalled| edit.journal(journalled));
        }
    }
}

impl Drop for Step<'_, '_> {
    fn drop(&mut self) {
        // SAFETY: no other thread ever saw them.
        self.born.iter().for_each(|&node| unsafe { self.op.slot.abandon(node) });
    }
}

impl fmt::Debug for Step<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step")
            .field("writes", &(self.swaps.len() + self.additions.len()))
            .finish_non_exhaustive()
    }
}
