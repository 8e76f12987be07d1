//! The atomic step of an operation that writes.

use std::fmt;

use smallvec::SmallVec;

use super::op::{Mode, abandon};
use super::{CasObj, Conflict, Content, Counter, Op, Ptr, Seen};
use crate::mwcas::{Stamp, Word};
use crate::reclaim::Garbage;
use crate::tx::{
    Changes, Context, Defeat, Event, Fault, Read, Role, Write, back_off, commit, holds_now, raise,
};

/// A lone step fails only on a cell that is busy at that very moment, such as a queue's tail. It backs off as if
/// it had failed this many times more, so that the winner gets a run of commits with the cell in its cache.
const LONE_BACKOFF_HEAD_START: u32 = 3;

/// What a durable structure adds to a step.
pub(super) struct Journalled {
    pub(super) bytes: Vec<u8>,
    pub(super) fault: Option<Fault>,
}

/// Changes that happen together or not at all. See [`Op::step`].
pub struct Step<'s, 'op> {
    pub(super) op: &'s Op<'op>,
    // The inline sizes hold all but about one tower or rotation in a hundred thousand.
    pub(super) writes: SmallVec<[Write; 40]>,
    reads: SmallVec<[Read; 4]>,
    pub(super) born: SmallVec<[Garbage; 16]>,
    pub(super) retired: SmallVec<[Garbage; 16]>,
    pub(super) journalled: Option<Journalled>,
}

impl<'op> Op<'op> {
    /// Lets `build` list changes, and makes them all at once: in the transaction if there is one, and otherwise
    /// by a commit of their own.
    ///
    /// A published algorithm's CASes for one update (mark and unlink, say) can go in one step. Then no thread
    /// ever sees the state in between, and the code that would help from there is not needed.
    ///
    /// # Errors
    /// If `build` fails, or a cell no longer holds what was seen in it.
    ///
    /// # Panics
    /// If the step changes one cell twice (in a transaction, at its commit), or writes through a snapshot
    /// [`View`](super::View).
    #[inline(always)]
    pub fn step(
        &self,
        build: impl FnOnce(&mut Step<'_, 'op>) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        let mut step = Step {
            op: self,
            writes: SmallVec::new(),
            reads: SmallVec::new(),
            born: SmallVec::new(),
            retired: SmallVec::new(),
            journalled: None,
        };
        build(&mut step)?;
        if self.mode == Mode::Joined { step.join() } else { step.commit() }
    }

    /// Whether the operation is in a transaction that still sees all of its loads, so that a step cannot fail.
    #[inline(always)]
    pub(super) fn can_buffer(&self) -> bool {
        self.mode == Mode::Joined && self.version() == self.version
    }

    /// The commonest step, one CAS and perhaps one addition, put straight into the transaction.
    ///
    /// # Safety
    /// [`Self::can_buffer`] holds, and the rest is as for [`Step::retire`].
    #[inline(always)]
    pub(super) unsafe fn buffer<T: Content>(
        &self,
        (seen, new): (Seen<'op, T>, T::Value<'op>),
        addition: Option<(&'op Counter, i64)>,
        born: Option<Garbage>,
        retired: [Option<Garbage>; 2],
    ) {
        let Context { shared, attempt, .. } = self.context;
        let addition = addition.map(|(counter, amount)| counter.addition(self, amount));
        // SAFETY: the transaction still sees the load.
        unsafe { attempt.write(shared, &[Write::swap(seen.read, T::to_bits(new))], addition) };
        self.keep_allocations();
        attempt.adopt(born, retired.into_iter().flatten());
    }

    /// Hands the nodes from [`Op::alloc`] to the transaction.
    #[inline(always)]
    fn keep_allocations(&self) {
        self.take_allocations(|node| self.context.attempt.adopt(Some(node), None));
    }
}

impl<'op> Step<'_, 'op> {
    /// Changes the cell from what was seen in it to `new`.
    #[inline(always)]
    pub fn cas<T: Content>(&mut self, seen: Seen<'op, T>, new: T::Value<'op>) {
        self.writes.push(Write::swap(seen.read, T::to_bits(new)));
    }

    /// Makes the step depend on a cell that it does not change.
    #[inline(always)]
    pub fn require<T>(&mut self, seen: Seen<'op, T>) {
        self.reads.push(seen.read);
    }

    /// Allocates a node that is kept if this step commits, and freed otherwise.
    #[inline(always)]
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
    #[inline(always)]
    pub unsafe fn initialize<T: Content>(&mut self, cell: &CasObj<T>, value: T::Value<'op>) {
        // SAFETY: no other thread can reach the node.
        unsafe { cell.cell.initialize(Word::settled(T::to_bits(value), self.op.context.attempt.birth())) };
    }

    /// Whether it pays to [`initialize`](Self::initialize) cells that are zero already.
    pub(crate) fn is_bulk(&self) -> bool {
        self.op.context.attempt.birth() != Stamp::BIRTH
    }

    /// Frees `node` if this step commits, once no thread can still be looking at it.
    ///
    /// # Safety
    /// The step unlinks the node for good, and no other step that retires it can commit too. Every step that
    /// would write to the node, or link it again, must conflict with this one.
    ///
    /// # Panics
    /// If the pointer is null.
    #[inline(always)]
    pub unsafe fn retire<N: Send + Sync + 'static>(&mut self, node: Ptr<'op, N>) {
        // SAFETY: every node that a user can point to comes from `allocate`.
        self.retired.push(unsafe { node.garbage() });
    }

    #[inline]
    fn join(&mut self) -> Result<(), Conflict> {
        let attempt = self.op.context.attempt;
        self.op.check_current(&self.reads, &self.writes)?;
        self.reads.iter().for_each(|&read| attempt.depend(read));
        if self.writes.is_empty() {
            return Ok(());
        }
        // SAFETY: just checked.
        unsafe { attempt.write(self.op.context.shared, &self.writes, None) };
        self.op.keep_allocations();
        attempt.adopt(self.born.iter().copied(), self.retired.iter().copied());
        self.born.clear();
        if let Some(journalled) = &mut self.journalled {
            attempt.add_payloads(&journalled.bytes, journalled.fault.take());
        }
        Ok(())
    }

    #[inline(never)]
    fn commit(&mut self) -> Result<(), Conflict> {
        let Context { shared, local, .. } = self.op.context;
        if self.writes.is_empty() {
            // SAFETY: the operation made the loads, and is pinned.
            let holds = self.op.mode == Mode::Snapshot || unsafe { holds_now(shared, &self.reads) };
            return if holds { Ok(()) } else { Err(Conflict) };
        }
        assert!(self.op.mode == Mode::Lone, "txmedley: a step cannot write through a snapshot view");
        let payloads = match &self.journalled {
            Some(Journalled { fault: Some(fault), .. }) => raise(fault),
            Some(Journalled { bytes, .. }) => bytes.as_slice(),
            None => &[],
        };
        let changes = Changes { writes: &self.writes, reads: &self.reads, payloads };
        // SAFETY: the operation made the loads, and is pinned.
        match unsafe { commit(shared, local, changes, Role::Lone) } {
            Ok(()) => {
                self.op.take_allocations(drop);
                self.born.clear();
                // SAFETY: the promise of `retire`.
                self.retired.iter().for_each(|&node| unsafe { local.retire(shared, node) });
                local.count(Event::LoneCommit);
                Ok(())
            }
            Err(Defeat::Fault(fault)) => raise(&fault),
            Err(Defeat::Conflict | Defeat::Interrupted) => {
                self.op.failures.update(|failures| (failures + 1).min(u8::MAX.into()));
                back_off(local, self.op.failures.get() + LONE_BACKOFF_HEAD_START);
                Err(Conflict)
            }
        }
    }
}

impl Drop for Step<'_, '_> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.born.is_empty() {
            abandon(self.op.context, &self.born);
        }
        if let Some(journalled) = self.journalled.take() {
            journalled.recycle(self.op);
        }
    }
}

impl fmt::Debug for Step<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step").field("writes", &self.writes.len()).finish_non_exhaustive()
    }
}
