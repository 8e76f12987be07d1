//! The root, its tables, and the way to a key's bucket.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicUsize;

use super::resize::buckets_for;
use crate::nbtc::pack::{Contents, Hashed, Pack, SeenPack, Tag};
use crate::nbtc::{CasObj, Link, LinkArray, MODELLED, Op, Payloads};
use crate::structures::Item;

const MIN_BUCKETS: usize = if MODELLED { 2 } else { 64 };

/// A key's place on the line that buckets divide. A bucket is a stretch of it in a table of any size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(pub(super) u64);

impl Position {
    /// Bits that are well mixed, and that choose no bucket in a table of up to 2^32.
    #[inline(always)]
    pub(super) fn tag(self) -> Tag {
        Tag::new((self.0 >> 24) as u8)
    }
}

pub(super) struct Table<K, V> {
    pub(super) buckets: LinkArray<Pack<K, V, Hashed>>,
    shift: u32,
    /// The table that this one is moving to. A bucket that has moved never changes again.
    pub(super) next: Link<Self>,
    /// How many buckets have moved there.
    pub(super) moved: CasObj,
}

impl<K, V> Table<K, V> {
    /// `buckets` is a power of two, and at least 2.
    pub(super) fn new(buckets: usize) -> Self {
        let shift = u64::BITS - buckets.ilog2();
        Self { buckets: LinkArray::new(buckets), shift, next: Link::default(), moved: CasObj::default() }
    }

    #[inline(always)]
    pub(super) fn index(&self, position: Position) -> usize {
        (position.0 >> self.shift) as usize
    }

    /// The first and last position of the bucket that `position` is in.
    pub(super) fn stretch(&self, position: Position) -> (Position, Position) {
        let within = (1 << self.shift) - 1;
        (Position(position.0 & !within), Position(position.0 | within))
    }
}

pub(crate) struct Root<K, V, S> {
    /// The older of at most two tables.
    pub(super) table: Link<Table<K, V>>,
    pub(super) contents: Contents<K, V, Hashed>,
    pub(super) min_buckets: usize,
    /// A write checks the size if a random number has none of these bits. Any value is right, so it is std's
    /// atomic in the models too.
    pub(super) check_mask: AtomicUsize,
    hasher: S,
}

impl<K: Item, V: Item, S: BuildHasher> Root<K, V, S> {
    pub(super) fn new(capacity: usize, hasher: S, payloads: Payloads<K, V>) -> Self {
        let min_buckets = buckets_for(capacity).max(MIN_BUCKETS).checked_next_power_of_two();
        let min_buckets = min_buckets.expect("txmedley: the capacity does not fit in memory");
        let (table, contents) = (Link::to(Table::new(min_buckets)), Contents::new(payloads));
        Self { table, contents, min_buckets, check_mask: AtomicUsize::new(0), hasher }
    }

    /// The multiplication spreads hashers that fill only the low bits.
    #[inline(always)]
    pub(super) fn position<Q: Hash + ?Sized>(&self, key: &Q) -> Position {
        Position(self.hasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    #[inline(always)]
    pub(super) fn oldest_table<'op>(&'op self, op: &Op<'op>) -> &'op Table<K, V> {
        op.load(&self.table).value().get().expect("a map has a table")
    }

    /// The bucket that holds `position` now. `visit` sees each table on the way.
    #[inline(always)]
    pub(super) fn bucket<'op>(
        &'op self,
        op: &Op<'op>,
        position: Position,
        mut visit: impl FnMut(&Table<K, V>),
    ) -> SeenPack<'op, K, V, Hashed> {
        let mut table = self.oldest_table(op);
        loop {
            visit(table);
            let bucket = op.load(&table.buckets[table.index(position)]);
            if !bucket.value().is_moved() {
                return bucket;
            }
            table = op.load(&table.next).value().get().expect("a bucket moves to a table");
        }
    }

    /// # Safety
    /// Nothing uses the map again.
    pub(super) unsafe fn free(&self) {
        // SAFETY: each pack is in exactly one bucket, and a table is freed after its cells have been read.
        unsafe {
            let mut tables = self.table.load_exclusive();
            while let Some(table) = tables.get() {
                table.buckets.iter().for_each(|bucket| Contents::free(bucket.load_exclusive()));
                std::mem::replace(&mut tables, table.next.load_exclusive()).free();
            }
        }
    }
}
