//! A map's tables, and the way to a key's bucket. Nothing here knows the pairs' types.

use std::sync::atomic::{AtomicBool, AtomicUsize};

use super::resize::Crowding;
use crate::nbtc::{Aspect, CasObj, Conflict, Garbage, Link, LinkArray, MODELLED, Op, Ptr, Seen, To};
use crate::structures::map::pack::{Contents, Hashed, Order};

const MIN_BUCKETS: usize = if MODELLED { 2 } else { 8 };

pub(super) type Bucket<'op> = Seen<'op, To<Hashed>>;

/// A key's place on the line that buckets divide. A bucket is a stretch of it in a table of any size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(pub(super) u64);

impl Position {
    /// The multiplication spreads hashers that fill only the low bits.
    #[inline]
    pub(super) fn of(hash: u64) -> Self {
        Self(hash.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// Bits that are well mixed. The lowest eight, which are the key's tag, choose no bucket in a table of up to 2^32.
    #[inline]
    pub(super) fn aspect(self) -> Aspect {
        Aspect((self.0 >> 24) as u32)
    }
}

pub(super) struct Table {
    pub(super) buckets: LinkArray<Hashed>,
    shift: u32,
    /// The table that this one is moving to. A bucket that has moved never changes again.
    pub(super) next: Link<Self>,
    /// How many buckets have moved there.
    pub(super) moved: CasObj,
}

impl Table {
    /// `buckets` is a power of two, and at least 2.
    pub(super) fn new(buckets: usize) -> Self {
        let shift = u64::BITS - buckets.ilog2();
        Self { buckets: LinkArray::new(buckets), shift, next: Link::default(), moved: CasObj::default() }
    }

    #[inline]
    pub(super) fn index(&self, position: Position) -> usize {
        (position.0 >> self.shift) as usize
    }

    #[inline]
    fn bucket(&self, position: Position) -> &Link<Hashed> {
        // SAFETY: the shift leaves a number below the length.
        unsafe { self.buckets.get_unchecked(self.index(position)) }
    }

    #[cold]
    fn successor<'op>(&'op self, op: &Op<'op>) -> &'op Self {
        op.load(&self.next).value().get().expect("a bucket moves to a table")
    }

    /// The first and last position of the bucket that `position` is in.
    pub(super) fn stretch(&self, position: Position) -> (Position, Position) {
        let within = (1 << self.shift) - 1;
        (Position(position.0 & !within), Position(position.0 | within))
    }
}

pub(super) struct Tables {
    /// The older of at most two.
    pub(super) oldest: Link<Table>,
    pub(super) contents: Contents,
    pub(super) min_buckets: usize,
    // Any values of these two are right, so they are std's atomics in the models too.
    /// A write checks the size if a random number has none of these bits.
    pub(super) check_mask: AtomicUsize,
    /// Whether a call has been defeated at a bucket.
    pub(super) contested: AtomicBool,
}

impl Tables {
    pub(super) fn new(capacity: usize, contents: Contents) -> Self {
        let min_buckets = Crowding::Calm.buckets_for(capacity).max(MIN_BUCKETS).checked_next_power_of_two();
        let min_buckets = min_buckets.expect("txmedley: the capacity does not fit in memory");
        let (oldest, (check_mask, contested)) = (Link::to(Table::new(min_buckets)), Default::default());
        Self { oldest, contents, min_buckets, check_mask, contested }
    }

    #[inline]
    pub(super) fn oldest_table<'op>(&'op self, op: &Op<'op>) -> &'op Table {
        // SAFETY: a map has a table.
        unsafe { op.load(&self.oldest).value().get_tagged(0) }
    }

    /// The bucket that holds `position` now.
    #[inline(always)]
    pub(super) fn bucket<'op>(&'op self, op: &Op<'op>, position: Position) -> Bucket<'op> {
        // If the transaction has replaced this table itself, it finds that the bucket has moved.
        if let Some(table) = op.glimpse(&self.oldest) {
            // SAFETY: a map has a table.
            let bucket = op.load(unsafe { table.get_tagged(0) }.bucket(position));
            if !bucket.value().is_moved() {
                return bucket;
            }
        }
        loop {
            let bucket = op.load(self.find_bucket(op, position));
            if !bucket.value().is_moved() {
                return bucket;
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn find_bucket<'op>(&'op self, op: &Op<'op>, position: Position) -> &'op Link<Hashed> {
        let mut last = self.oldest_table(op);
        self.follow(op, position, |table| last = table);
        last.bucket(position)
    }

    /// Like [`Self::bucket`]. `visit` sees each table on the way.
    #[inline]
    pub(super) fn follow<'op>(
        &'op self,
        op: &Op<'op>,
        position: Position,
        mut visit: impl FnMut(&'op Table),
    ) -> Bucket<'op> {
        let mut table = self.oldest_table(op);
        loop {
            visit(table);
            let bucket = op.load(table.bucket(position));
            if !bucket.value().is_moved() {
                return bucket;
            }
            table = table.successor(op);
        }
    }

    /// The buckets that have pairs. The operation is in a transaction, which depends on every bucket that it passes.
    pub(super) fn filled_buckets<'op>(&'op self, op: &Op<'op>) -> impl Iterator<Item = Bucket<'op>> {
        let tables = std::iter::successors(op.read(&self.oldest).get(), |table| op.read(&table.next).get());
        let buckets = tables.flat_map(|table| table.buckets.iter()).map(|bucket| op.load_confirmed(bucket));
        buckets.filter(|bucket| Hashed::len(bucket.value()) > 0)
    }

    /// The operation is in a transaction.
    pub(super) fn clear<'op>(&'op self, op: &Op<'op>) -> Result<(), Conflict> {
        // SAFETY: it visits each bucket once, and that is the only link to its pack.
        unsafe {
            op.try_step(|step| {
                let mut removed = 0;
                for bucket in self.filled_buckets(op) {
                    step.cas(bucket, Ptr::null());
                    removed += self.contents.discard(step, bucket.value());
                }
                if removed > 0 {
                    step.add(&self.contents.count, -removed);
                }
                Ok(())
            })
        }
    }

    /// # Safety
    /// Nothing uses the map again.
    pub(super) unsafe fn dismantle(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: each pack is in exactly one bucket, and a table is given after its cells have been read.
        unsafe {
            let mut tables = self.oldest.load_exclusive();
            while let Some(table) = tables.get() {
                table
                    .buckets
                    .iter()
                    .for_each(|bucket| self.contents.dismantle(bucket.load_exclusive(), take));
                take(std::mem::replace(&mut tables, table.next.load_exclusive()).garbage());
            }
        }
    }
}
