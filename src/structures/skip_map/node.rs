//! The list and its towers.

// The height hint orders nothing and any value of it is right, so it is std's in the models too.
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::nbtc::{Garbage, Link, MODELLED, Op, Ptr, Seen, To};
use crate::structures::Item;
use crate::structures::map::pack::{Contents, Sorted};

/// Enough for 2^24 leaves. More still work, more slowly.
pub(super) const MAX_HEIGHT: usize = if MODELLED { 3 } else { 24 };

/// The leaf has the keys from `key` up to that of the next tower. The key comes last, next to the links that follow
/// the node.
#[repr(C)]
pub(crate) struct Node<K> {
    pub(super) leaf: Link<Sorted>,
    pub(super) key: K,
}

/// Null stands for the head where a tower is expected, and for the end where a link holds it.
pub(super) type NodePtr<'op, K> = Ptr<'op, Node<K>>;
pub(super) type SeenLink<'op, K> = Seen<'op, To<Node<K>>>;

pub(crate) struct List<K> {
    pub(super) head: [Link<Node<K>>; MAX_HEIGHT],
    /// The keys before the first tower. Only this leaf can be empty.
    pub(super) first_leaf: Link<Sorted>,
    /// At least the height of every tower that is linked.
    height: AtomicUsize,
    pub(super) contents: Contents,
}

impl<K: Item> List<K> {
    pub(super) fn empty(contents: Contents) -> Self {
        Self {
            head: std::array::from_fn(|_| Link::default()),
            first_leaf: Link::default(),
            height: AtomicUsize::new(1),
            contents,
        }
    }

    #[inline]
    pub(super) fn links<'op>(&'op self, tower: NodePtr<'op, K>) -> &'op [Link<Node<K>>] {
        if tower.is_null() { &self.head } else { tower.links() }
    }

    #[inline]
    pub(super) fn leaf_link<'op>(&'op self, tower: NodePtr<'op, K>) -> &'op Link<Sorted> {
        tower.get().map_or(&self.first_leaf, |node| &node.leaf)
    }

    #[inline]
    pub(super) fn height(&self) -> usize {
        self.height.load(SeqCst).min(MAX_HEIGHT)
    }

    /// The height for a new tower. Each level has half the towers of the one below, which suits the descent's
    /// prefetching better than a quarter would. Searches from now on begin at least that high.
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
    pub(super) unsafe fn give_away(&self, take: &mut dyn FnMut(Garbage)) {
        // SAFETY: each linked tower is once in the lowest level, and is freed after its cells have been read.
        unsafe {
            self.contents.dismantle(self.first_leaf.load_exclusive(), take);
            let mut tower = self.head[0].load_exclusive();
            while let Some(node) = tower.get() {
                self.contents.dismantle(node.leaf.load_exclusive(), take);
                let next = tower.links()[0].load_exclusive();
                take(std::mem::replace(&mut tower, next).garbage_with_links());
            }
        }
    }
}
