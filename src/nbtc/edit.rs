//! The one way in which a change reaches a slot.

use super::{Conflict, Content, Counter, Journalled, Op, Seen};
use crate::reclaim::Garbage;
use crate::tx::{Aspect, Read, Slot};

/// Changes that are going straight into the write set. A [`Step`](super::Step) lists its own first, since user code
/// runs between them, and then makes them so.
#[must_use]
pub(crate) struct Edit<'op>(pub(super) &'op Slot);

impl<'op> Op<'op> {
    /// Begins a change that rests on some loads. They are seldom needed, so a function lists them.
    ///
    /// # Errors
    /// If the transaction no longer sees what was loaded.
    ///
    /// # Safety
    /// The loads are this operation's, which is not in a snapshot. Until the edit is published no user code runs and
    /// nothing is loaded. It changes at least one cell, each at most once, and from one of `loads`.
    #[inline(always)]
    pub(crate) unsafe fn edit<L: AsRef<[Read]>>(
        &self,
        loads: impl FnOnce() -> L,
    ) -> Result<Edit<'op>, Conflict> {
        self.check_current(loads)?;
        self.slot.prepare();
        Ok(Edit(self.slot))
    }

    /// Takes charge of a new node that an edit or a step has just linked. A failed try leaves it to the operation.
    ///
    /// # Safety
    /// No user code has run since.
    #[inline]
    pub(crate) unsafe fn keep(&self, node: Garbage) {
        if self.is_joined() {
            // SAFETY: only the attempt's writes link it.
            unsafe { self.slot.adopt(node) };
        }
    }
}

impl<'op> Edit<'op> {
    #[inline]
    pub(crate) fn cas<T: Content>(&self, seen: Seen<'op, T>, new: T::Value<'op>, aspect: Aspect) {
        // SAFETY: the promise of `Op::edit`.
        unsafe { self.0.cas(seen.read, T::to_bits(new), aspect) };
    }

    /// Like [`Self::cas`], for a cell that the transaction may have just read.
    #[inline]
    pub(crate) fn overwrite<T: Content>(&self, seen: Seen<'op, T>, new: T::Value<'op>, aspect: Aspect) {
        self.0.subsume(seen.read);
        self.cas(seen, new, aspect);
    }

    #[inline(always)]
    pub(crate) fn add(&self, counter: &'op Counter, amount: i64) {
        // SAFETY: the promise of `Op::edit`, and only this changes a counter's cells.
        unsafe { self.0.add(counter.cell_for(self.0), amount) };
    }

    /// Frees a node unless the change commits.
    ///
    /// # Safety
    /// It is new, and only this edit links it.
    #[inline]
    pub(crate) unsafe fn adopt(&self, node: Garbage) {
        // SAFETY: passed on to the caller.
        unsafe { self.0.adopt(node) };
    }

    /// # Safety
    /// As for [`Step::retire`](super::Step::retire).
    #[inline]
    pub(crate) unsafe fn retire(&self, node: Garbage) {
        // SAFETY: passed on to the caller.
        unsafe { self.0.retire(node) };
    }

    /// Like [`Self::retire`], for a block that the transaction may have made itself, which can then go at once.
    ///
    /// # Safety
    /// The same.
    #[inline]
    pub(crate) unsafe fn supersede(&self, node: Garbage) {
        // SAFETY: passed on to the caller.
        unsafe { self.0.supersede(node) };
    }

    pub(crate) fn journal(&self, Journalled { bytes, fault }: Journalled) {
        self.0.journal(bytes, fault);
    }

    /// Leaves the changes to the transaction, or else commits them.
    ///
    /// # Errors
    /// If a lone operation's commit fails. It has then backed off.
    #[inline]
    pub(crate) fn publish(self) -> Result<(), Conflict> {
        // SAFETY: the promise of `Op::edit`.
        if unsafe { self.0.publish() } { Ok(()) } else { Err(Conflict) }
    }
}
