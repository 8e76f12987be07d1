//! The list, and its nodes with their wheels.

use std::sync::Arc;

use txmedley::nbtc::{CasObj, Link, Op, Pile, Ptr, Seen, To};

use super::upkeep::Pace;
use crate::chain::Value;
use crate::{Item, MODELLED};

/// The most levels above the bottom list. Each has a half to a third of the nodes below, so this suits some millions.
pub(super) const WHEEL: u64 = if MODELLED { 2 } else { 20 };

/// The tag of a null value whose node is being unlinked, and so cannot take another.
pub(super) const CONDEMNED: u8 = 1;

/// The top of such a node.
pub(super) const GONE: u64 = u64::MAX;

/// The links of a node, or of the head.
#[repr(C)]
pub(super) struct Spine<K, V> {
    pub(super) next: Link<Node<K, V>>,
    /// Its height plus `zero`, so that raising `zero` lowers every node at once. It only grows.
    pub(super) top: CasObj,
    pub(super) wheel: [Link<Node<K, V>>; WHEEL as usize],
}

#[repr(C)]
pub(super) struct Node<K, V> {
    pub(super) key: K,
    /// Null while the key is absent.
    pub(super) value: Link<Value<V>>,
    pub(super) spine: Spine<K, V>,
}

/// Null stands for the head where a node is expected, and for the end where a link holds it.
pub(super) type NodePtr<'op, K, V> = Ptr<'op, Node<K, V>>;
pub(super) type SeenLink<'op, K, V> = Seen<'op, To<Node<K, V>>>;

pub(super) struct List<K: Item, V: Item> {
    /// How often the index has been lowered.
    pub(super) zero: CasObj,
    pub(super) head: Spine<K, V>,
    pub(super) pace: Arc<Pace>,
    pub(super) pile: Pile<K, V>, // tx
}

impl<K: Item, V: Item> Spine<K, V> {
    pub(super) fn new() -> Self {
        Self { next: Link::default(), top: CasObj::new(0), wheel: std::array::from_fn(|_| Link::default()) }
    }

    /// Level 0 is the bottom list.
    ///
    /// The links of a level that has been dropped are left to dangle. An operation that still has that level's `zero` began
    /// before any of their nodes was retired. It meets no link of an earlier turn of the wheel: a node in the index has
    /// written each level that it has reached, and clears its wheel when it enters the index again.
    pub(super) fn link(&self, zero: Seen<'_>, level: u64) -> &Link<Node<K, V>> {
        if level == 0 { &self.next } else { &self.wheel[((zero.value() + level - 1) % WHEEL) as usize] }
    }

    pub(super) fn height<'op>(&'op self, op: &Op<'op>, zero: Seen<'op>) -> u64 {
        match op.load(&self.top).value() {
            GONE => 0,
            top => top.saturating_sub(zero.value()),
        }
    }
}

impl<K: Item, V: Item> List<K, V> {
    pub(super) fn new(pile: Pile<K, V>) -> Self {
        Self { zero: CasObj::new(0), head: Spine::new(), pace: Arc::default(), pile }
    }

    pub(super) fn spine<'op>(&'op self, node: NodePtr<'op, K, V>) -> &'op Spine<K, V> {
        node.get().map_or(&self.head, |node| &node.spine)
    }
}

impl<K: Item, V: Item> Drop for List<K, V> {
    fn drop(&mut self) {
        // SAFETY: no operation is left, and each node that is not retired is once in the bottom list.
        unsafe {
            let mut rest = self.head.next.load_exclusive();
            while let Some(node) = rest.get() {
                let (value, next) = (node.value.load_exclusive(), node.spine.next.load_exclusive());
                if !value.is_null() {
                    value.free();
                }
                std::mem::replace(&mut rest, next).free();
            }
        }
    }
}
