//! A walk over the buckets.

use std::hash::Hash;
use std::iter::FusedIterator;

use txmedley::nbtc::{Link, Op, Ptr};

use super::MichaelHashMap;
use super::table::Node;
use crate::Item;
use crate::api::scan;

/// The nodes of a list that are not marked.
fn present<'op, K: Item, V: Item>(
    op: &Op<'op>,
    bucket: &'op Link<Node<K, V>>,
) -> impl Iterator<Item = Ptr<'op, Node<K, V>>> {
    let mut rest = op.read(bucket);
    std::iter::from_fn(move || {
        loop {
            let next = op.read(&rest.get()?.next);
            let node = std::mem::replace(&mut rest, next);
            if next.tag() == 0 {
                return Some(node);
            }
        }
    })
}

impl<K: Item + Hash + Eq, V: Item> MichaelHashMap<K, V> {
    /// Clones of the pairs, in no order. It visits every bucket.
    ///
    /// Outside a transaction it shows the map as it was when this was called. Inside one it also shows the transaction's
    /// writes, though a key that is inserted while it runs may be left out.
    pub fn iter(&self) -> impl FusedIterator<Item = (K, V)> {
        let (mut entered, mut listed) = (0, Vec::new());
        // SAFETY: it keeps only a number, and the pointers in `listed`.
        unsafe {
            scan(&self.anchor, move |op, table| {
                loop {
                    let Some(node) = listed.pop().and_then(Ptr::<Node<K, V>>::get) else {
                        listed.extend(present(op, table.buckets.get(entered)?));
                        entered += 1;
                        continue;
                    };
                    // The transaction may have replaced or removed the node since it was listed.
                    let current = match op.read(&node.next).tag() {
                        0 => Some(node),
                        _ => present(op, &table.buckets[entered - 1])
                            .find_map(|other| other.get().filter(|other| other.key == node.key)),
                    };
                    if let Some(node) = current {
                        return Some((node.key.clone(), node.value.clone()));
                    }
                }
            })
        }
    }
}
