//! A count that writers change without conflicting.

use std::fmt;
use std::sync::LazyLock;

use super::{CasObj, Op, Step};
use crate::sync::MODELLED;
use crate::tx::Write;

/// With more threads than this, some share a stripe, and may wait for each other's commits.
const MAX_STRIPES: usize = 32;

static STRIPES: LazyLock<usize> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    if MODELLED { 2 } else { (4 * cores).next_power_of_two().min(MAX_STRIPES) }
});

#[derive(Default)]
#[repr(align(64))]
struct Stripe(CasObj);

/// An exact count, such as a structure's length. Each thread adds to a cell of its own at commit, so additions
/// conflict only with transactions that read the sum.
///
/// ```
/// use txmedley::TxManager;
/// use txmedley::nbtc::{Anchor, Counter};
///
/// // SAFETY: the operations use only the root's cells, and no pointers.
/// let visits = unsafe { Anchor::new(&TxManager::new(), Counter::new()) };
/// visits.operate(|op, count| while op.step(|step| Ok(step.add(count, 2))).is_err() {});
/// assert_eq!(visits.transact(|op, count| count.sum(op)), 2);
/// ```
pub struct Counter {
    stripes: Box<[Stripe]>,
}

impl Counter {
    /// A counter at 0.
    #[must_use]
    pub fn new() -> Self {
        Self { stripes: (0..*STRIPES).map(|_| Stripe::default()).collect() }
    }

    #[inline(always)]
    fn own_stripe(&self, op: &Op<'_>) -> &CasObj {
        &self.stripes[op.context.local.slot_id().index() & (self.stripes.len() - 1)].0
    }

    #[inline(always)]
    pub(super) fn addition(&self, op: &Op<'_>, amount: i64) -> Write {
        Write::add(&raw const self.own_stripe(op).cell, amount)
    }

    /// The count. It rests on several loads, so it is exact only in a transaction or a snapshot; see
    /// [`Anchor::transact`](super::Anchor::transact).
    #[must_use]
    pub fn sum<'op>(&'op self, op: &Op<'op>) -> i64 {
        let committed = self.stripes.iter().fold(0_u64, |sum, stripe| sum.wrapping_add(op.read(&stripe.0)));
        committed.cast_signed().wrapping_add(self.uncommitted(op))
    }

    /// What the operation's transaction has added so far.
    pub(crate) fn uncommitted(&self, op: &Op<'_>) -> i64 {
        op.context.attempt.added_to(&self.own_stripe(op).cell)
    }

    /// About the latest committed count, at no cost to any transaction.
    pub(crate) fn estimate(&self) -> i64 {
        self.stripes
            .iter()
            .fold(0_u64, |sum, stripe| sum.wrapping_add(stripe.0.cell.load().value))
            .cast_signed()
    }
}

impl<'op> Step<'_, 'op> {
    /// Adds to a counter, at most once in a step. The sum wraps on overflow.
    #[inline(always)]
    pub fn add(&mut self, counter: &'op Counter, amount: i64) {
        self.writes.push(counter.addition(self.op, amount));
    }
}

impl Default for Counter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Counter").finish_non_exhaustive()
    }
}
