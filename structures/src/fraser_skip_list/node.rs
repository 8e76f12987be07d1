//! The list and its towers.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use txmedley::nbtc::{CasObj, Link, Op, Pile, Ptr, Seen, To};

use crate::chain::Value;
use crate::{Item, MODELLED};

/// Enough for 2^32 keys.
const MAX_HEIGHT: usize = if MODELLED { 3 } else { 32 };

/// Its links, one for each of its levels, follow it. The key comes last, next to them.
#[repr(C)]
pub(super) struct Node<K, V> {
    /// Null from the step that marks the bottom link.
    pub(super) value: Link<Value<V>>,
    /// How many levels have it now. A node with one link does not count.
    pub(super) levels: CasObj,
    pub(super) key: K,
}

pub(super) type NodePtr<'op, K, V> = Ptr<'op, Node<K, V>>;
pub(super) type SeenLink<'op, K, V> = Seen<'op, To<Node<K, V>>>;

pub(super) struct List<K: Item, V: Item> {
    pub(super) head: [Link<Node<K, V>>; MAX_HEIGHT],
    /// At least the height of every node. It is no pointer and only grows, so it need not be a cell.
    height: AtomicUsize,
    pub(super) pile: Pile<K, V>, // tx
}

impl<K: Item, V: Item> List<K, V> {
    pub(super) fn new(pile: Pile<K, V>) -> Self {
        Self { head: std::array::from_fn(|_| Link::default()), height: AtomicUsize::new(1), pile }
    }

    pub(super) fn height(&self) -> usize {
        self.height.load(SeqCst)
    }

    /// Each level has half the nodes of the one below.
    pub(super) fn draw_height(&self, op: &Op<'_>) -> u8 {
        let height = MAX_HEIGHT.min(1 + op.random().trailing_zeros() as usize);
        if height > self.height() {
            self.height.fetch_max(height, SeqCst);
        }
        height as u8
    }
}

impl<K: Item, V: Item> Drop for List<K, V> {
    fn drop(&mut self) {
        // SAFETY: no operation is left. A node with a value is in the bottom level, which comes last. One without can be
        // in any levels, so those are gathered.
        unsafe {
            let mut removed: Vec<NodePtr<'_, K, V>> = Vec::new();
            for level in (0..self.height()).rev() {
                let mut rest = self.head[level].load_exclusive();
                while let Some(value) = rest.get().map(|node| node.value.load_exclusive()) {
                    let next = rest.links()[level].load_exclusive();
                    let node = std::mem::replace(&mut rest, next).with_tag(0);
                    if value.is_null() {
                        removed.push(node);
                    } else if level == 0 {
                        value.free();
                        node.free();
                    }
                }
            }
            removed.sort_unstable_by_key(|node| node.get().map(std::ptr::from_ref));
            removed.dedup();
            removed.into_iter().for_each(|node| node.free());
        }
    }
}
