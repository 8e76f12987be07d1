//! The list and its towers.

// The height hint orders nothing and any value of it is right, so it is std's in the models too.
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::nbtc::{Counter, Link, MODELLED, Op, Payloads, Ptr, Seen, To, Tower};
use crate::structures::Item;

/// Enough for 2^28 keys. More still work, more slowly.
pub(super) const MAX_HEIGHT: usize = if MODELLED { 3 } else { 28 };

/// The key comes last, next to the links that follow the node.
#[repr(C)]
pub(crate) struct Node<K, V> {
    pub(super) value: Link<V>,
    pub(super) key: K,
}

pub(super) type NodePtr<'op, K, V> = Ptr<'op, Tower<Node<K, V>>>;
pub(super) type SeenLink<'op, K, V> = Seen<'op, To<Tower<Node<K, V>>>>;

pub(crate) struct List<K, V> {
    pub(super) head: [Link<Tower<Node<K, V>>>; MAX_HEIGHT],
    /// At least the height of every tower that is linked.
    height: AtomicUsize,
    pub(super) count: Counter,
    pub(super) payloads: Payloads<K, V>,
    /// `Drop` cannot ask for the bounds that freeing needs.
    free: unsafe fn(&Self),
}

impl<K: Item, V: Item> List<K, V> {
    pub(super) fn new(payloads: Payloads<K, V>) -> Self {
        let head = std::array::from_fn(|_| Link::default());
        Self { head, height: AtomicUsize::new(1), count: Counter::new(), payloads, free: Self::free }
    }

    #[inline(always)]
    pub(super) fn height(&self) -> usize {
        self.height.load(SeqCst).min(MAX_HEIGHT)
    }

    /// The height for a new tower. Each level has half the towers of the one below, which suits the descent's
    /// prefetching better than a quarter would. Searches from now on begin at least that high.
    #[inline(always)]
    pub(super) fn draw_height(&self, op: &Op<'_>) -> usize {
        let (drawn, known) = (1 + op.random().trailing_zeros() as usize, self.height());
        if drawn <= known {
            return drawn;
        }
        let height = MAX_HEIGHT.min(known + 1);
        self.height.fetch_max(height, SeqCst);
        height
    }

    /// # Safety
    /// Nothing uses the list again.
    unsafe fn free(&self) {
        // SAFETY: each linked tower is once in the lowest level, has a value, and is freed after its link has
        // been read.
        unsafe {
            let mut tower = self.head[0].load_exclusive();
            while let Some(node) = tower.get() {
                self.payloads.free(node.value.load_exclusive());
                let next = tower.links()[0].load_exclusive();
                std::mem::replace(&mut tower, next).free_tower();
            }
        }
    }
}

impl<K, V> Drop for List<K, V> {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        unsafe { (self.free)(self) };
    }
}
