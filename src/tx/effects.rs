//! What a commit or a rollback must see to, besides the cells: nodes, payloads and hooks.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::{Fault, Mode, Slot, Topic};
use crate::reclaim::{Block, Garbage, shielded};
use crate::sync::List;

pub(super) struct Hook {
    work: Box<dyn FnOnce()>,
    /// A rolled-back hook is kept until the attempt ends, since dropping it is user code.
    cancelled: bool,
}

/// How far to roll back.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    born: usize,
    retired: usize,
    payloads: usize,
    hooks: usize,
    follow_ups: usize,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Effects {
    /// How many operations are under way in the transaction. Each may hold pointers to anything that it has seen.
    pub(super) operations: Cell<usize>,
    /// Nodes to free unless the attempt commits.
    born: List<Garbage>,
    /// Blocks that the attempt has both made and replaced. They go as soon as no operation is under way, or else a
    /// large transaction would keep many times the size of its data.
    pub(super) spent: List<Block>,
    /// For the journal.
    pub(super) payloads: List<u8>,
    /// The first payload that could not be encoded, and where it would be. It fails the commit.
    pub(super) fault: Cell<Option<(usize, Fault)>>,
    hooks: RefCell<Vec<Hook>>,
    /// What the call's commits have changed, and sleepers may wait for.
    pub(super) news: List<Topic>,
    /// A buffer in which an operation encodes its payloads.
    spare_bytes: List<u8>,
}

impl Slot {
    /// Frees `node` unless the attempt commits.
    ///
    /// # Safety
    /// It is new, and only the attempt's writes link it. The rest is as for [`Self::cas`].
    #[inline]
    pub(crate) unsafe fn adopt(&self, node: Garbage) {
        if let Some(block) = node.as_block() {
            // SAFETY: the block is the attempt's. A place that has wrapped only fails to match.
            unsafe { block.place().write(self.effects.born.len() as u32) };
        }
        self.effects.born.push(node);
    }

    /// Frees `node` if the attempt commits, once no thread can be looking at it.
    ///
    /// # Safety
    /// The attempt's writes unlink it for good (R10). The rest is as for [`Self::cas`].
    #[inline]
    pub(crate) unsafe fn retire(&self, node: Garbage) {
        self.chores.weigh(node);
        self.bin.retired.push(node);
    }

    /// Like [`Self::retire`], for a node that the attempt may have made itself.
    ///
    /// # Safety
    /// The same.
    #[cold]
    pub(crate) unsafe fn supersede(&self, node: Garbage) {
        // SAFETY: the caller's promise.
        unsafe {
            if !self.spend(node) {
                self.retire(node);
            }
        }
    }

    /// Takes `node` if it is a block that no rollback can bring back, and that no other thread will see.
    ///
    /// # Safety
    /// The attempt has unlinked it.
    unsafe fn spend(&self, node: Garbage) -> bool {
        let Effects { born, spent, .. } = &self.effects;
        let Some(block) = node.as_block().filter(|_| self.mode() == Mode::Joined) else { return false };
        // SAFETY: the block is live, and its place changes only while it is the attempt's own.
        let place = unsafe { block.place().read() } as usize;
        if place < self.savepoints.floor().effects.born || !born.get(place).is_some_and(|own| own.is(block)) {
            return false;
        }
        born.swap_remove(place);
        if let Some(moved) = born.get(place).and_then(Garbage::as_block) {
            // SAFETY: that block is the attempt's too.
            unsafe { moved.place().write(place as u32) };
        }
        spent.push(block);
        true
    }

    /// Frees the spent blocks, unless an operation is under way. An iterator keeps a pointer to such a block too,
    /// but does not follow it after a write.
    #[cold]
    pub(super) fn free_spent(&self) {
        while self.effects.operations.get() == 0
            && let Some(block) = self.effects.spent.pop()
        {
            // SAFETY: nothing follows a pointer to it again.
            unsafe { block.free() };
        }
    }

    /// Frees `node` whatever becomes of the attempt, once no thread can be looking at it.
    ///
    /// # Safety
    /// It is live, abandoned once, and out of reach of whoever pins from now on.
    pub(crate) unsafe fn abandon(&self, node: Garbage) {
        self.chores.weigh(node);
        self.chores.spend(1);
        self.bin.dead.push(node);
    }

    /// A buffer for [`Self::journal`].
    pub(crate) fn spare_bytes(&self) -> Vec<u8> {
        self.effects.spare_bytes.replace(Vec::new())
    }

    /// Adds payloads to the commit, or the reason why it must fail. [`Self::prepare`] has been called.
    pub(crate) fn journal(&self, mut bytes: Vec<u8>, refusal: Option<Fault>) {
        let Effects { payloads, fault, spare_bytes, .. } = &self.effects;
        if let Some(refusal) = refusal {
            fault.set(fault.take().or(Some((payloads.len(), refusal))));
            // The commit looks for a fault only if there are payloads.
            bytes.push(0);
        }
        payloads.edit(|payloads| payloads.append(&mut bytes));
        spare_bytes.replace(bytes);
        spare_bytes.trim();
    }

    /// Runs `work` when the call has ended well.
    pub(crate) fn on_commit(&self, work: Box<dyn FnOnce()>) {
        self.prepare();
        self.effects.hooks.borrow_mut().push(Hook { work, cancelled: false });
        self.chores.note();
    }

    #[inline]
    pub(super) fn has_hooks(&self) -> bool {
        !self.effects.hooks.borrow().is_empty()
    }

    pub(super) fn take_hooks(&self) -> Hooks {
        Hooks(self.effects.hooks.take())
    }

    pub(super) fn mark_effects(&self) -> Mark {
        let Effects { born, payloads, hooks, .. } = &self.effects;
        let retired = self.bin.retired.len() - self.bin.committed.get();
        Mark {
            born: born.len(),
            retired,
            payloads: payloads.len(),
            hooks: hooks.borrow().len(),
            follow_ups: self.help.follow_ups.len(),
        }
    }

    /// Spends what a savepoint, now gone, has kept from being spent.
    pub(super) fn keep_effects(&self, mark: Mark) {
        let retired = &self.bin.retired;
        for at in (self.bin.committed.get() + mark.retired..retired.len()).rev() {
            // SAFETY: the attempt has unlinked what it retires.
            if retired.get(at).is_some_and(|node| unsafe { self.spend(node) }) {
                retired.swap_remove(at);
            }
        }
        self.free_spent();
    }

    /// Undoes all but the hooks. The writes since `mark` have been undone.
    pub(super) fn undo_effects(&self, mark: Mark) {
        let Effects { born, payloads, fault, .. } = &self.effects;
        while let Some(node) = born.pop_above(mark.born) {
            // SAFETY: no commit will link it. References that the call still holds stay valid, as it is pinned.
            unsafe { self.abandon(node) };
        }
        self.bin.retired.truncate(self.bin.committed.get() + mark.retired);
        payloads.truncate(mark.payloads);
        self.help.follow_ups.truncate(mark.follow_ups);
        fault.set(fault.take().filter(|&(at, _)| at < mark.payloads));
    }

    pub(super) fn cancel_hooks(&self, mark: Mark) {
        self.effects.hooks.borrow_mut()[mark.hooks..].iter_mut().for_each(|hook| hook.cancelled = true);
    }

    /// Follows a commit.
    #[inline]
    pub(super) fn commit_effects(&self) {
        self.effects.born.clear();
        self.bin.committed.set(self.bin.retired.len());
    }

    /// Lets go of what a large transaction has left.
    pub(super) fn trim_effects(&self) {
        self.free_spent();
        self.effects.born.trim();
        self.effects.spent.trim();
        self.effects.payloads.trim();
    }
}

/// Hooks that have left their slot. Dropping them is safe anywhere but in a transaction.
pub(super) struct Hooks(Vec<Hook>);

impl Hooks {
    /// Runs every hook, in order, and then passes on the first panic.
    pub(super) fn run(mut self) {
        let mut first_panic = None;
        for hook in std::mem::take(&mut self.0) {
            if hook.cancelled {
                shielded(|| drop(hook));
            } else if let Err(panic) = catch_unwind(AssertUnwindSafe(hook.work)) {
                first_panic.get_or_insert(panic);
            }
        }
        if let Some(panic) = first_panic {
            resume_unwind(panic);
        }
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|hook| shielded(|| drop(hook)));
    }
}
