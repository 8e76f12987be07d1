//! A walk over the leaves, with a stack of its own.

use std::iter::FusedIterator;

use txmedley::nbtc::Ptr;

use super::NatarajanMittalTree;
use super::node::{FLAG, LEFT, Node, NodePtr, RIGHT, branch, has, leaf};
use crate::Item;
use crate::api::{Place, scan};

impl<K: Item + Ord, V: Item> NatarajanMittalTree<K, V> {
    /// Clones of the pairs, in key order.
    ///
    /// Outside a transaction it shows the map as it was when this was called. Inside one it also shows the transaction's
    /// writes.
    pub fn iter(&self) -> impl FusedIterator<Item = (K, V)> {
        // An edge is a branch and a side. The root has no branch.
        let (mut pending, mut last) = (Vec::new(), NodePtr::<K, V>::null());
        // SAFETY: it keeps only the pointers in `pending` and `last`.
        unsafe {
            scan(&self.anchor, move |op, tree, place| {
                if place == Place::Lost {
                    pending = vec![(Ptr::null(), LEFT)];
                }
                let after = leaf(last).map(|leaf| &leaf.key);
                loop {
                    let (parent, side) = pending.pop()?;
                    let node = op.read(branch(parent).map_or(&tree.root, |parent| &parent.children[side]));
                    match node.get() {
                        Some(Node::Branch(branch)) => {
                            pending.push((node, RIGHT));
                            if after.is_none_or(|after| branch.side::<K>(after) == LEFT) {
                                pending.push((node, LEFT));
                            }
                        }
                        Some(Node::Leaf(leaf)) if !has(node, FLAG) && after < Some(&leaf.key) => {
                            let pair = (leaf.key.clone(), leaf.value.clone());
                            last = node;
                            return Some(pair);
                        }
                        _ => {}
                    }
                }
            })
        }
    }
}
