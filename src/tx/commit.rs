//! Committing a slot's writes.

use super::medium::Memory;
use super::proposal::Proposal;
use super::stats::Event;
use super::{Fault, Journal, Mode, Slot, raise};
use crate::freeze::{self, Point};
use crate::mwcas::{self, Failure};
use crate::sync::{MODELLED, Ordering::SeqCst, glances_are_atomic};

/// How often the same changes are proposed after another thread or an epoch cut them short. That says nothing about
/// the reads, so it need not cost a rerun of the closure.
const PROPOSALS: u32 = if MODELLED { 2 } else { 3 };

/// A commit of this many cells tells readers that they may pass it. That costs it one more locked instruction.
const PASSABLE_FROM_ENTRIES: usize = if MODELLED { 2 } else { 64 };

/// A usual commit has fewer entries than this.
pub(super) fn usual_entries() -> usize {
    if glances_are_atomic() { PASSABLE_FROM_ENTRIES } else { 0 }
}

/// Why a commit changed nothing. Its writes are still in the slot.
pub(super) enum Defeat {
    /// A cell that it read or writes has changed.
    Conflict,
    /// Other threads kept aborting it, or epochs kept closing under it.
    Interrupted,
    /// The journal refused it. Trying again would not help.
    Fault(Fault),
}

impl Slot {
    /// Ends a change. In a transaction it waits for the commit. Otherwise it is committed now, or else discarded.
    ///
    /// # Safety
    /// At least one cell has been changed.
    #[inline]
    pub(crate) unsafe fn publish(&self) -> bool {
        if self.mode() == Mode::Joined {
            self.bump_version();
            return true;
        }
        // SAFETY: the caller's promise.
        unsafe { self.commit_alone() }
    }

    /// # Safety
    /// As for [`Self::commit`].
    unsafe fn commit_alone(&self) -> bool {
        // SAFETY: the caller's promise.
        if !unsafe { self.commit(Mode::Lone) } {
            return self.lose_alone();
        }
        self.sight.reads.clear();
        self.tally.count(Event::LoneCommit);
        true
    }

    #[cold]
    fn lose_alone(&self) -> bool {
        if let Defeat::Fault(fault) = self.struggle.take_defeat() {
            self.discard();
            raise(&fault);
        }
        self.try_again_alone();
        false
    }

    /// Forgets the writes, and what goes with them.
    pub(super) fn discard(&self) {
        self.writes.truncate(0);
        self.undo_effects(Default::default());
        self.sight.reads.clear();
    }

    /// Applies the writes atomically, or else leaves the defeat in the slot and returns `false`.
    ///
    /// # Safety
    /// There is at least one. `mode` is the slot's.
    #[inline(always)]
    pub(super) unsafe fn commit(&self, mode: Mode) -> bool {
        let is_usual = self.effects.payloads.is_empty()
            && self.writes.len() < self.usual_entries
            && self.shared().tickets.are_free();
        // SAFETY: the caller's promise, and no commit is usual unless glances are atomic.
        unsafe {
            let first =
                if is_usual { self.propose::<true>(mode, None).err() } else { Some(Failure::Aborted) };
            first.is_none_or(|failure| self.commit_with_care(failure))
        }
    }

    /// # Safety
    /// As for [`Self::commit`].
    #[cold]
    #[inline(never)]
    unsafe fn commit_with_care(&self, failure: Failure) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.persevere(failure) }.map_err(|defeat| self.struggle.keep(defeat)).is_ok()
    }

    /// Sees to tickets, readers and the journal, and proposes for as long as a failure says nothing about the cells.
    ///
    /// # Safety
    /// As for [`Self::commit`].
    unsafe fn persevere(&self, mut failure: Failure) -> Result<(), Defeat> {
        let payloads = &self.effects.payloads;
        let journal = self.shared().journal().filter(|_| !payloads.is_empty());
        if let Some((_, fault)) = self.effects.fault.take() {
            return Err(Defeat::Fault(fault));
        }
        for _ in 0..PROPOSALS {
            if failure != Failure::Aborted {
                break;
            }
            self.wait_for_claims();
            if let Some(journal) = journal {
                payloads.edit(|payloads| journal.stage(self.id(), payloads)).map_err(Defeat::Fault)?;
            }
            // SAFETY: a write set with an entry has an open record, and no cell refers to that yet.
            let record = unsafe { &*self.writes.log.open() };
            record.term.set(self.term());
            if self.writes.len() >= PASSABLE_FROM_ENTRIES || self.has_priority() {
                record.unstamped.store(true, SeqCst);
            }
            // SAFETY: the caller's promise.
            let outcome = unsafe { self.propose::<false>(self.mode(), journal) };
            if let Some(journal) = journal {
                journal.leave(self.id(), outcome.is_ok());
            }
            let Err(cause) = outcome else {
                payloads.clear();
                return Ok(());
            };
            failure = cause;
        }
        match failure {
            Failure::Aborted => Err(Defeat::Interrupted),
            Failure::Mismatch | Failure::Invalid => Err(Defeat::Conflict),
            Failure::Duplicate => Err(Defeat::Fault("one step changes the same cell twice".into())),
            Failure::Unpersisted => unreachable!("memory has nothing to persist"),
        }
    }

    /// Runs the open record through the protocol, once.
    ///
    /// # Safety
    /// As for [`Self::commit`]. A usual commit has no journal, and needs [`glances_are_atomic`].
    #[inline(always)]
    unsafe fn propose<const USUAL: bool>(
        &self,
        mode: Mode,
        journal: Option<&dyn Journal>,
    ) -> Result<(), Failure> {
        let (record, len) = (self.writes.log.open(), self.writes.len());
        // SAFETY: the caller's promise, so there is an open record. The call is pinned (R7).
        unsafe {
            std::hint::assert_unchecked(len > 0);
            (*record).len.set(len as u32);
            freeze::at(Point::Prepared);
            let mut proposal = Proposal { slot: self, record, len, mode, journal };
            match mwcas::execute(&Memory::<USUAL> { own: record }, &mut proposal) {
                Ok(stamp) => self.writes.committed((record, len), stamp),
                Err(failure) => {
                    std::hint::cold_path();
                    self.reopen();
                    return Err(failure);
                }
            }
        }
        if self.shared().news.sleepers.load(SeqCst) > 0 {
            std::hint::cold_path();
            // SAFETY: it has just committed.
            unsafe { self.gather_news(record) };
        }
        self.commit_effects();
        self.chores.spend(len);
        Ok(())
    }
}
