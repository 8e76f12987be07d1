//! A count that writers change without conflicting.

use std::sync::LazyLock;
// The number of additions only says when to spread, so it is std's in the models too.
use std::sync::atomic::AtomicU32;
use std::{fmt, ptr};

use super::{CasObj, Op};
use crate::mwcas::{Cell, Stamp, Word};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, MODELLED, Ordering::SeqCst, cores};
use crate::tx::{Shared, Slot};

/// With more calls at once than there are stripes, some share one, and may wait for each other's commits.
static STRIPES: LazyLock<usize> =
    LazyLock::new(|| if MODELLED { 2 } else { (4 * cores()).next_power_of_two().min(32) });

/// A counter gets its stripes at this addition, so that a small collection does not pay for them.
const SPREAD_AT_ADDITION: u32 = if MODELLED { 2 } else { 64 };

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
    base: CasObj,
    /// Null, or `STRIPES` of them.
    stripes: AtomicPtr<Stripe>,
    /// The stripes come into use once the base has this stamp or a later one. Only commits after they were published
    /// take those, so whoever summed the counter without them depends on an older base.
    striped_from: AtomicU64,
    /// One less than the number of stripes once they are in use, and 0 before.
    mask: AtomicUsize,
    additions: AtomicU32,
}

impl Counter {
    /// A counter at 0.
    #[must_use]
    pub fn new() -> Self {
        let (base, stripes, mask, additions) = Default::default();
        Self { base, stripes, striped_from: AtomicU64::new(Stamp::MAX.bits()), mask, additions }
    }

    /// A counter that has its stripes from the start.
    pub(crate) fn spread(value: i64) -> Self {
        let mut counter = Self::new();
        counter.base = CasObj::new(value.cast_unsigned());
        counter.make_stripes();
        counter.striped_from.store(Stamp::BIRTH.bits(), SeqCst);
        counter.mask.store(*STRIPES - 1, SeqCst);
        counter
    }

    fn make_stripes(&self) {
        let stripes: Box<[Stripe]> = (0..*STRIPES).map(|_| Stripe::default()).collect();
        self.stripes.store(Box::into_raw(stripes).cast(), SeqCst);
    }

    /// The cell that the slot adds to.
    #[inline]
    pub(super) fn cell_for(&self, slot: &Slot) -> &Cell {
        match self.mask.load(SeqCst) {
            0 => self.base_for_now(slot.shared()),
            // SAFETY: there are more stripes than the mask, and they last as long as the counter.
            mask => unsafe { &(*self.stripes.load(SeqCst).add(slot.id().index() & mask)).0.cell },
        }
    }

    #[cold]
    fn base_for_now(&self, shared: &Shared) -> &Cell {
        if self.is_striped_at(self.base.cell.load()) {
            self.mask.store(*STRIPES - 1, SeqCst);
        } else if self.additions.load(SeqCst) < SPREAD_AT_ADDITION
            && self.additions.fetch_add(1, SeqCst) + 1 == SPREAD_AT_ADDITION
        {
            self.make_stripes();
            self.striped_from.store(shared.now().next().bits(), SeqCst);
        }
        &self.base.cell
    }

    fn is_striped_at(&self, base: Word) -> bool {
        !base.is_held() && base.meta >= self.striped_from.load(SeqCst)
    }

    /// The base, and then the stripes.
    fn cells(&self) -> impl Iterator<Item = &CasObj> {
        let first = self.stripes.load(SeqCst);
        let stripes =
            // SAFETY: `make_stripes` made that many, and they last as long as the counter.
            if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, *STRIPES) } };
        std::iter::once(&self.base).chain(stripes.iter().map(|stripe| &stripe.0))
    }

    /// The count. It rests on several loads, so it is exact only in a transaction or a snapshot; see
    /// [`Anchor::transact`](super::Anchor::transact).
    #[must_use]
    pub fn sum<'op>(&'op self, op: &Op<'op>) -> i64 {
        let base = op.load_confirmed(&self.base);
        // Stripes that are younger than a view may lie where its history knows the cells of a dropped structure. A
        // transaction has no such history, and must depend on stripes that can come into use with the base unchanged.
        let has_stripes = op.is_joined() || self.is_striped_at(base.read.word);
        let stripes = self.cells().skip(1).filter(|_| has_stripes);
        let committed = stripes.fold(base.value(), |sum, cell| sum.wrapping_add(op.read(cell)));
        committed.cast_signed().wrapping_add(self.uncommitted(op))
    }

    /// What the operation's transaction has added so far.
    pub(crate) fn uncommitted(&self, op: &Op<'_>) -> i64 {
        self.cells().fold(0, |sum, cell| sum.wrapping_add(op.slot.added_to(&cell.cell)))
    }

    /// About the latest committed count, at no cost to any transaction.
    pub(crate) fn estimate(&self) -> i64 {
        self.cells().fold(0_u64, |sum, cell| sum.wrapping_add(cell.cell.load().value)).cast_signed()
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        let first = self.stripes.load(SeqCst);
        if !first.is_null() {
            // SAFETY: it is the box that `make_stripes` made.
            drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(first, *STRIPES)) });
        }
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
