//! Nested transactions.

use super::{Context, effects, write_set};

/// Rolls a nested transaction back when dropped, unless it is kept.
pub(super) struct Savepoint<'a> {
    context: Context<'a>,
    writes: write_set::Mark,
    effects: effects::Mark,
}

impl<'a> Savepoint<'a> {
    #[inline]
    pub(super) fn new(context: Context<'a>) -> Self {
        Self {
            context,
            writes: context.attempt.writes.mark(),
            effects: context.attempt.effects.borrow_mut().mark(),
        }
    }

    #[inline]
    pub(super) fn keep(self) {
        self.context.attempt.writes.keep(&self.writes);
        self.context.attempt.effects.borrow_mut().keep(&self.effects);
        std::mem::forget(self);
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        let Context { shared, local, attempt } = self.context;
        attempt.writes.roll_back(&self.writes, &mut attempt.reads.borrow_mut());
        attempt.bump_version();
        // SAFETY: no commit will link these nodes. References to them that the outer closure still holds
        // stay valid, because the thread is pinned.
        attempt.effects.borrow_mut().roll_back(&self.effects, |node| unsafe { local.retire(shared, node) });
    }
}
