//! Keeps a freed block from reuse until every guard that may have seen it is gone.
//!
//! This is epoch-based reclamation with counters, and not crossbeam-epoch, for two reasons. A pool is finite, so
//! a thread that finds it full must be able to collect what idle threads have freed. And a long transaction on
//! unrelated collections must not hold up a pool.
//!
//! A guard is counted under the parity of its epoch. The epoch moves from `e` to `e + 1` only when no guard of
//! `e - 1` is left, so at `e + 2` no guard of `e` or before is left.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::heap::Heap;
use super::log::SLOTS;
use super::page::Extent;
use crate::sync::Padded;

/// Moving the epoch reads every stripe, so it is tried once for this many freed blocks.
const FREES_PER_ADVANCE: usize = 64;

#[derive(Default)]
struct Stripe {
    guards: [AtomicUsize; 2],
    /// Only ever taken with `try_lock`, so nobody waits for it.
    limbo: Mutex<Limbo>,
}

#[derive(Default)]
struct Limbo {
    /// Oldest first, each with the epoch in which it was freed.
    blocks: VecDeque<(u64, Extent)>,
    frees: usize,
}

pub(super) struct Grace {
    epoch: Padded<AtomicU64>,
    stripes: Box<[Padded<Stripe>]>,
}

/// One guard's share of a counter.
pub(super) struct Pin<'a>(&'a AtomicUsize);

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// Threads take them in turn, so two may share one.
#[inline]
pub(super) fn own_stripe() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static STRIPE: usize = THREADS.fetch_add(1, SeqCst) % SLOTS);
    STRIPE.with(|stripe| *stripe)
}

impl Grace {
    pub(super) fn new() -> Self {
        Self { epoch: Padded::default(), stripes: (0..SLOTS).map(|_| Padded::default()).collect() }
    }

    pub(super) fn pin(&self) -> Pin<'_> {
        let stripe = &self.stripes[own_stripe()];
        loop {
            let epoch = self.epoch.load(SeqCst);
            let guards = &stripe.guards[epoch as usize % 2];
            guards.fetch_add(1, SeqCst);
            let pin = Pin(guards);
            if self.epoch.load(SeqCst) == epoch {
                return pin;
            }
        }
    }

    /// Takes a block that has just been unlinked.
    pub(super) fn retire(&self, block: Extent, heap: &Heap) {
        let mut stripes = (own_stripe()..).map(|index| &self.stripes[index % SLOTS]);
        let mut limbo =
            stripes.find_map(|stripe| stripe.limbo.try_lock().ok()).expect("the search is endless");
        limbo.blocks.push_back((self.epoch.load(SeqCst), block));
        limbo.frees += 1;
        if limbo.frees.is_multiple_of(FREES_PER_ADVANCE) {
            self.advance();
            self.drain(&mut limbo, heap);
        }
    }

    /// Releases every block that can be released now, and returns whether any may be left.
    pub(super) fn collect(&self, heap: &Heap) -> bool {
        self.advance();
        self.advance();
        let mut waiting = false;
        for stripe in &self.stripes {
            waiting |= stripe.limbo.try_lock().map_or(true, |mut limbo| {
                self.drain(&mut limbo, heap);
                !limbo.blocks.is_empty()
            });
        }
        waiting
    }

    /// Whether any freed block may be waiting.
    pub(super) fn has_blocks(&self) -> bool {
        self.stripes
            .iter()
            .any(|stripe| stripe.limbo.try_lock().map_or(true, |limbo| !limbo.blocks.is_empty()))
    }

    fn advance(&self) {
        let epoch = self.epoch.load(SeqCst);
        if self.stripes.iter().all(|stripe| stripe.guards[(epoch + 1) as usize % 2].load(SeqCst) == 0) {
            _ = self.epoch.compare_exchange(epoch, epoch + 1, SeqCst, SeqCst);
        }
    }

    fn drain(&self, limbo: &mut Limbo, heap: &Heap) {
        let epoch = self.epoch.load(SeqCst);
        while let Some((_, block)) = limbo.blocks.pop_front_if(|(freed, _)| *freed + 2 <= epoch) {
            heap.release(block);
        }
    }
}
