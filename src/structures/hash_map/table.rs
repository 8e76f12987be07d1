//! The root, its tables and their nodes.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicUsize;

use crate::nbtc::{CasObj, Counter, HINT_BITS, Link, LinkArray, MODELLED, Payloads, Ptr};
use crate::structures::Item;

/// The tag of a bucket whose chain has gone to the next table. It never changes again.
pub(super) const MOVED: u8 = 2;

const MIN_BUCKETS: usize = if MODELLED { 2 } else { 64 };

#[repr(C)]
pub(crate) struct Node<K, V> {
    pub(super) next: Link<Self>,
    pub(super) key: K,
    pub(super) value: V,
}

impl<K, V> Node<K, V> {
    #[inline(always)]
    pub(super) fn new(key: K, value: V) -> Self {
        Self { next: Link::default(), key, value }
    }
}

/// A key's place on the line that buckets divide. A bucket is a stretch of it in a table of any size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(pub(super) u64);

impl Position {
    /// The key's two bits in the filter of a link.
    #[inline(always)]
    pub(super) fn filter(self) -> u16 {
        let bit = |shift: u32| 1 << ((self.0 >> shift) as u32 % HINT_BITS);
        bit(20) | bit(24)
    }

    /// A link to `node`, which has this position and whose own link is `next`.
    #[inline(always)]
    pub(super) fn link<'op, N>(self, node: Ptr<'op, N>, next: Ptr<'op, N>) -> Ptr<'op, N> {
        node.with_hint(next.hint() | self.filter())
    }
}

pub(super) struct Table<K, V> {
    pub(super) buckets: LinkArray<Node<K, V>>,
    shift: u32,
    /// The table that this one is moving to.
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
    pub(super) count: Counter,
    pub(super) payloads: Payloads<K, V>,
    pub(super) min_buckets: usize,
    /// A write checks the size if a random number has none of these bits. Any value is right, so it is std's
    /// atomic in the models too.
    pub(super) check_mask: AtomicUsize,
    hasher: S,
    /// `Drop` cannot ask for the bounds that freeing needs.
    free: unsafe fn(&Self),
}

impl<K: Item, V: Item, S: BuildHasher> Root<K, V, S> {
    pub(super) fn new(capacity: usize, hasher: S, payloads: Payloads<K, V>) -> Self {
        let min_buckets = capacity.max(MIN_BUCKETS).checked_next_power_of_two();
        let min_buckets = min_buckets.expect("txmedley: the capacity does not fit in memory");
        let table = Link::to(Table::new(min_buckets));
        Self {
            table,
            count: Counter::new(),
            payloads,
            min_buckets,
            check_mask: AtomicUsize::new(0),
            hasher,
            free: Self::free,
        }
    }

    /// The multiplication spreads hashers that fill only the low bits.
    #[inline(always)]
    pub(super) fn position<Q: Hash + ?Sized>(&self, key: &Q) -> Position {
        Position(self.hasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// # Safety
    /// Nothing uses the map again.
    unsafe fn free(&self) {
        // SAFETY: each linked node is in exactly one chain, and is freed after its link has been read.
        unsafe {
            let mut tables = self.table.load_exclusive();
            while let Some(table) = tables.get() {
                for bucket in table.buckets.iter() {
                    let mut chain = bucket.load_exclusive();
                    while let Some(next) = chain.get().map(|node| node.next.load_exclusive()) {
                        self.payloads.free(std::mem::replace(&mut chain, next));
                    }
                }
                std::mem::replace(&mut tables, table.next.load_exclusive()).free();
            }
        }
    }
}

impl<K, V, S> Drop for Root<K, V, S> {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { (self.free)(self) };
    }
}
