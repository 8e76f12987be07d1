//! Michael's table and Fraser's list with no transactions: plain atomics, and crossbeam's epochs.
//!
//! Their nodes and buckets come from txmedley's pools, as those of their transactional twins do. A list of operations takes one pin.
//! The driver never drops a map that is in memory, so they have no destructors.

mod fraser;
mod michael;

use std::alloc::Layout;
use std::convert::Infallible;
use std::ptr::NonNull;

use anyhow::Result;
use bench_harness::contender::Contender;
use crossbeam_epoch::Guard;
use txmedley::node_memory;

use crate::map::ops::{Reader, Writer, apply_all};
use crate::map::{Commit, Entry, Map, Numbers, Op, Tally, entry};

pub const PLAIN_MICHAEL: Contender = Contender::not_atomic("plain-michael");
pub const PLAIN_FRASER: Contender = Contender::not_atomic("plain-fraser");

pub const ENTRIES: &[Entry] = &[
    entry!(numbers PLAIN_MICHAEL, |room| Plain(michael::Table::new(super::published::buckets(room.expected)))),
    entry!(numbers PLAIN_FRASER, |_| Plain(fraser::List::new())),
];

trait Algorithm: Send + Sync {
    fn get(&self, key: u64, pin: &Guard) -> Option<u64>;
    /// Returns whether the key was absent.
    fn add(&self, key: u64, value: u64, pin: &Guard) -> bool;
    fn remove(&self, key: u64, pin: &Guard) -> bool;
    fn count(&self, pin: &Guard) -> u64;
}

/// A link's lowest bit, which says that its own node is removed.
fn is_marked<N>(link: *mut N) -> bool {
    link.addr() & 1 == 1
}

fn marked<N>(link: *mut N) -> *mut N {
    link.map_addr(|address| address | 1)
}

fn unmarked<N>(link: *mut N) -> *mut N {
    link.map_addr(|address| address & !1)
}

/// Puts `node` at the start of a block of `layout`, which fits it.
fn allocate<N: 'static>(node: N, layout: Layout) -> *mut N {
    assert!(layout.size() >= size_of::<N>() && layout.align() >= align_of::<N>());
    let block = node_memory::allocate(layout).cast::<N>();
    // SAFETY: the block is new, and fits.
    unsafe { block.write(node) };
    block.as_ptr()
}

/// # Safety
/// The node is from [`allocate`] with this layout, and nothing uses it again.
unsafe fn free<N>(node: *mut N, layout: Layout) {
    // SAFETY: the caller's promise.
    unsafe { node_memory::deallocate(NonNull::new_unchecked(node.cast()), layout) };
}

/// # Safety
/// As for [`free`], but for threads that are pinned now.
unsafe fn retire<N>(node: *mut N, layout: Layout, pin: &Guard) {
    // SAFETY: the caller's promise.
    unsafe { pin.defer_unchecked(move || free(node, layout)) };
}

struct Plain<A>(A);

impl<A: Algorithm> Map<Numbers> for Plain<A> {
    fn run(&self, ops: &[Op<Numbers>], _: Commit) -> Result<Tally> {
        Ok(apply_all(&mut (&self.0, &crossbeam_epoch::pin()), ops)?)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.0.count(&crossbeam_epoch::pin()))
    }
}

impl<A: Algorithm> Reader<Numbers> for (&A, &Guard) {
    type Error = Infallible;

    fn read<R>(&mut self, key: &u64, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.0.get(*key, self.1).map(|value| look(&value.to_le_bytes())))
    }
}

impl<A: Algorithm> Writer<Numbers> for (&A, &Guard) {
    fn put(&mut self, _: &u64, _: u64) -> Result<(), Infallible> {
        unreachable!("numbers are added and removed, and never edited")
    }

    fn remove(&mut self, key: &u64) -> Result<bool, Infallible> {
        Ok(self.0.remove(*key, self.1))
    }

    fn add(&mut self, key: &u64, value: &u64) -> Result<bool, Infallible> {
        Ok(self.0.add(*key, *value, self.1))
    }
}
