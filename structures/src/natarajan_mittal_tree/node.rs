//! The tree, its nodes, and the marks on its edges.

use std::borrow::Borrow;

use txmedley::nbtc::{Link, Payload, Pile, Ptr, Seen, To};

use crate::Item;

/// The edge's leaf is removed. It goes, and its parent with it.
pub(super) const FLAG: u8 = 1;
/// The edge's parent goes, and what it leads to takes its place. A marked edge leads to the same node for good.
pub(super) const TAG: u8 = 2;

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;

/// The leaf of the sentinel key ∞ is the null pointer.
pub(super) enum Node<K, V> {
    Branch(Branch<K, V>),
    Leaf(Leaf<K, V>),
}

pub(super) struct Branch<K, V> {
    /// Smaller keys are to the left. `None` is ∞.
    pub(super) key: Option<K>,
    pub(super) children: [Link<Node<K, V>>; 2],
}

pub(super) struct Leaf<K, V> {
    pub(super) key: K,
    pub(super) value: V,
    pub(super) payload: Payload, // tx
}

pub(super) type NodePtr<'op, K, V> = Ptr<'op, Node<K, V>>;
pub(super) type Edge<'op, K, V> = Seen<'op, To<Node<K, V>>>;

pub(super) fn branch<'op, K, V>(node: NodePtr<'op, K, V>) -> Option<&'op Branch<K, V>> {
    if let Node::Branch(branch) = node.get()? { Some(branch) } else { None }
}

pub(super) fn leaf<'op, K, V>(node: NodePtr<'op, K, V>) -> Option<&'op Leaf<K, V>> {
    if let Node::Leaf(leaf) = node.get()? { Some(leaf) } else { None }
}

pub(super) fn has<K, V>(node: NodePtr<'_, K, V>, mark: u8) -> bool {
    node.tag() & mark != 0
}

impl<K, V> Branch<K, V> {
    pub(super) fn side<Q: Ord + ?Sized>(&self, key: &Q) -> usize
    where
        K: Borrow<Q>,
    {
        if self.key.as_ref().is_none_or(|own| key < own.borrow()) { LEFT } else { RIGHT }
    }
}

pub(super) struct Tree<K: Item, V: Item> {
    /// It is never marked, since the leaf ∞ is never removed.
    pub(super) root: Link<Node<K, V>>,
    pub(super) pile: Pile<K, V>, // tx
}

impl<K: Item, V: Item> Drop for Tree<K, V> {
    fn drop(&mut self) {
        // SAFETY: no operation is left, and each node that is not retired has one edge to it.
        unsafe {
            let mut pending = vec![self.root.load_exclusive()];
            while let Some(node) = pending.pop() {
                let children = branch(node).into_iter().flat_map(|branch| &branch.children);
                pending.extend(children.map(|child| child.load_exclusive()));
                if !node.is_null() {
                    node.free();
                }
            }
        }
    }
}
