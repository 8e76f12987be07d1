//! The CASes that decide nothing: helping, and an operation's own clean-up.

use super::op::Notes;
use super::{Conflict, Op, Step};
use crate::reclaim::shielded;
use crate::tx::{Captures, FollowUp, Mode, Slot};

impl<'op> Op<'op> {
    /// Like [`Self::step`], for a change that alters no result, such as unlinking a node that is already marked.
    ///
    /// Help with committed work takes effect at once, outside the transaction. It joins the transaction, and rolls back
    /// with it, if the operation has seen or made a write of that transaction, or if the snapshot has fallen behind.
    /// Either way a closure that otherwise only reads is not rerun.
    ///
    /// Load the cells again afterwards: in a transaction they may not show the help yet, and then it is to be given again.
    /// Help keeps no node from [`Self::alloc`], so it must not be the first to link one.
    ///
    /// # Errors
    /// As for `step`. Usually somebody else has helped.
    ///
    /// # Panics
    /// As `step` does; or if it changes a durable [`Pile`](super::Pile).
    #[inline]
    pub fn help(
        &self,
        build: impl FnOnce(&mut Step<'_, 'op>) -> Result<(), Conflict>,
    ) -> Result<(), Conflict> {
        let mut step = Step::new(self);
        build(&mut step)?;
        step.help()
    }

    /// Runs `work`, the clean-up that follows the operation's last step, once that step has committed. It uses
    /// [`Self::help`], and may keep the operation's pointers, but loads its cells again. Its panic is discarded.
    ///
    /// Alone it runs at once. A transaction runs its first 64 after the commit and any more at once, so that a bulk load
    /// sees its own. It does not run after a rollback, or in a [`View`](super::View).
    ///
    /// A closure that captures more than 64 bytes does not compile.
    #[inline]
    pub fn follow_up<F: FnOnce(&Op<'op>) + Copy + 'op>(&self, work: F) {
        /// # Safety
        /// The captures are an `F`, and the slot is pinned as it has been for `'op`.
        unsafe fn run<'op, F: FnOnce(&Op<'op>) + Copy>(captures: &Captures, slot: &Slot) {
            let notes = Notes::of_operation(slot);
            let slot = std::ptr::from_ref(slot);
            // SAFETY: the caller's promise. What the pin keeps alive has the lifetime `'op`, and so has the slot.
            unsafe { captures.as_ptr().cast::<F>().read_unaligned()(&Op::new(&*slot, &notes)) };
        }

        const { assert!(size_of::<F>() <= size_of::<Captures>(), "a follow-up captures at most 64 bytes") };
        if self.notes().is_none_or(|notes| notes.began.is_none()) {
            return;
        }
        if !self.slot.defers() {
            return shielded(|| work(self));
        }
        let mut captures = Captures::uninit();
        // SAFETY: it fits. Outside a view, only the root, the nodes and statics outlive `'op`, and the attempt's pin keeps those.
        unsafe {
            captures.as_mut_ptr().cast::<F>().write_unaligned(work);
            self.slot.defer(FollowUp { captures, run: run::<F> });
        }
    }
}

impl Step<'_, '_> {
    /// R12.
    fn help(&mut self) -> Result<(), Conflict> {
        self.check_distinct();
        assert!(self.journalled.is_none(), "txmedley: help alters no result, so it cannot change a pile");
        let (op, slot) = (self.op, self.op.slot);
        if self.writes_nothing() || slot.mode() == Mode::Snapshot {
            return self.finish();
        }
        if slot.mode() == Mode::Lone {
            return self.help_in(slot);
        }
        if op.notes().is_some_and(|notes| notes.began == Some(slot.speculation())) && slot.can_follow_help() {
            return slot.with_another(|other| self.help_in(other));
        }
        let was_reader = slot.is_reader();
        self.publish()?;
        slot.stay_reader(was_reader);
        Ok(())
    }

    /// `slot` is a lone call's.
    fn help_in(&mut self, slot: &Slot) -> Result<(), Conflict> {
        self.check_committed(slot)?;
        // SAFETY: the step writes, and its cells are distinct. The operation's pin keeps them until the commit has ended.
        let committed = unsafe {
            self.write_to(slot);
            slot.commit_help()
        };
        if committed { Ok(()) } else { Err(Conflict) }
    }
}
