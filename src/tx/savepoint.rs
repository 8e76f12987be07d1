//! Nested transactions. Entering one only counts it; what to roll back to is noted at its first change.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use super::{Aspect, Read, Slot, effects};
use crate::mwcas::Word;
use crate::sync::List;

/// How far to roll back.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    writes: usize,
    undo: usize,
    inverses: usize,
    was_reader: bool,
    pub(super) effects: effects::Mark,
}

/// What was there before a change that a rollback cannot simply cut off.
#[derive(Clone, Copy)]
enum Undo {
    Amendment { position: usize, change: u64 },
    Overwrite(Read),
}

#[derive(Default)]
#[repr(C)]
pub(super) struct Savepoints {
    /// How many of the innermost savepoints have seen no change yet.
    unmarked: Cell<usize>,
    /// The others.
    marks: List<Mark>,
    undo: List<Undo>,
}

impl Savepoints {
    /// What is below this is older than the innermost savepoint.
    #[inline]
    pub(super) fn floor(&self) -> Mark {
        self.marks.last().unwrap_or_default()
    }

    /// Whether a rollback would keep the entry at `position`.
    #[inline]
    pub(super) fn covers(&self, position: usize) -> bool {
        self.marks.last().is_some_and(|mark| position < mark.writes)
    }

    #[inline]
    pub(super) fn note_amendment(&self, position: usize, change: u64) {
        if self.covers(position) {
            self.undo.push(Undo::Amendment { position, change });
        }
    }

    pub(super) fn note_overwrite(&self, earlier: Read) {
        if !self.marks.is_empty() {
            self.undo.push(Undo::Overwrite(earlier));
        }
    }
}

impl Slot {
    /// Comes before any change.
    #[inline]
    pub(crate) fn prepare(&self) {
        if self.savepoints.unmarked.get() > 0 {
            self.mark();
        }
    }

    #[cold]
    #[inline(never)]
    fn mark(&self) {
        let Savepoints { unmarked, marks, undo } = &self.savepoints;
        let mark = Mark {
            writes: self.writes.len(),
            undo: undo.len(),
            inverses: self.boosts.mark(),
            was_reader: self.is_reader(),
            effects: self.mark_effects(),
        };
        (0..unmarked.take()).for_each(|_| marks.push(mark));
    }

    /// Leaves the innermost savepoint, and returns whether it had seen no change.
    #[inline]
    fn leave_unmarked(&self) -> bool {
        let unmarked = &self.savepoints.unmarked;
        unmarked.get().checked_sub(1).inspect(|&outer| unmarked.set(outer)).is_some()
    }

    #[inline]
    pub(super) fn enter_savepoint(&self) {
        self.savepoints.unmarked.update(|unmarked| unmarked + 1);
    }

    #[inline]
    pub(super) fn keep_savepoint(&self) {
        if !self.leave_unmarked() {
            self.keep_marked();
        }
    }

    #[inline(never)]
    fn keep_marked(&self) {
        let Savepoints { marks, undo, .. } = &self.savepoints;
        let mark = marks.pop().expect("a savepoint that has seen a change has a mark");
        if marks.is_empty() {
            undo.clear();
            undo.trim();
        }
        self.keep_effects(mark.effects);
    }

    /// What the discarded writes expected become reads: the outer closure acts on the result of their work.
    #[cold]
    pub(super) fn roll_back(&self) {
        if self.leave_unmarked() {
            return;
        }
        let mark = self.savepoints.marks.pop().expect("a savepoint that has seen a change has a mark");
        while let Some(undo) = self.savepoints.undo.pop_above(mark.undo) {
            // SAFETY: the entry is in the log's chunk; if an addition has cancelled it, its place is cut off below. A
            // private cell is still private, and the pin keeps it alive.
            unsafe {
                match undo {
                    Undo::Amendment { position, change } => (*self.writes.entry(position)).change = change,
                    Undo::Overwrite(Read { cell, word }) => {
                        (*cell).initialize(Word::settled(word.value, self.birth()));
                    }
                }
            }
        }
        self.writes
            .iter_from(mark.writes)
            .filter_map(|entry| entry.expected())
            .for_each(|read| self.depend(read, Aspect::WHOLE));
        self.writes.truncate(mark.writes);
        self.undo_effects(mark.effects);
        self.cancel_hooks(mark.effects);
        self.bump_version();
        self.stay_reader(mark.was_reader);
        self.boosts.undo(mark.inverses);
    }
}

/// Rolls back what the transaction has done since it was made, unless it is kept. The newest goes first.
pub(crate) struct Savepoint<'a>(&'a Slot);

impl<'a> Savepoint<'a> {
    /// `slot` is a transaction's.
    #[inline]
    pub(crate) fn new(slot: &'a Slot) -> Self {
        slot.enter_savepoint();
        Self(slot)
    }

    #[inline]
    pub(crate) fn keep(self) {
        ManuallyDrop::new(self).0.keep_savepoint();
    }

    /// Lets go of a savepoint that has seen no change, before a last change that is atomic by itself.
    #[inline]
    pub(crate) fn if_needed(self) -> Option<Self> {
        if self.0.leave_unmarked() {
            std::mem::forget(self);
            return None;
        }
        Some(self)
    }
}

impl Drop for Savepoint<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.roll_back();
    }
}
