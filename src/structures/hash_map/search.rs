//! Finding a key's bucket, and the key in it.

use std::borrow::Borrow;
use std::hash::BuildHasher;

use super::table::{MOVED, Node, Position, Root, Table};
use crate::nbtc::{Link, Op, Seen, To};
use crate::structures::{Item, MARKED};

pub(super) type SeenLink<'op, K, V> = Seen<'op, To<Node<K, V>>>;

/// A key's node, and the link to it, which changes if the node is removed or replaced.
pub(crate) struct Found<'op, K, V> {
    pub(super) position: Position,
    pub(super) link: SeenLink<'op, K, V>,
    pub(super) node: &'op Node<K, V>,
}

impl<K, V> Clone for Found<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Found<'_, K, V> {}

impl<K: Item, V: Item, S: BuildHasher> Root<K, V, S> {
    #[inline(always)]
    pub(super) fn oldest_table<'op>(&'op self, op: &Op<'op>) -> &'op Table<K, V> {
        op.load(&self.table).value().get().expect("a map has a table")
    }

    /// The bucket that holds `position` now, and its head. `visit` sees each table on the way.
    #[inline(always)]
    pub(super) fn bucket<'op>(
        &'op self,
        op: &Op<'op>,
        position: Position,
        mut visit: impl FnMut(&Table<K, V>),
    ) -> (&'op Link<Node<K, V>>, SeenLink<'op, K, V>) {
        let mut table = self.oldest_table(op);
        loop {
            visit(table);
            let bucket = &table.buckets[table.index(position)];
            let head = op.load(bucket);
            if head.value().tag() != MOVED {
                return (bucket, head);
            }
            table = op.load(&table.next).value().get().expect("a bucket moves to a table");
        }
    }

    /// The key's node or else its bucket's head, which changes if the key is inserted.
    #[inline(always)]
    pub(super) fn search<'op, Q>(
        &'op self,
        op: &Op<'op>,
        position: Position,
        key: &Q,
    ) -> Result<Found<'op, K, V>, SeenLink<'op, K, V>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let filter = position.filter();
        let may_lead_to_key = |link: SeenLink<'op, K, V>| link.value().hint() & filter == filter;
        'again: loop {
            let (bucket, head) = self.bucket(op, position, |_| ());
            if !may_lead_to_key(head) {
                return Err(head);
            }
            let mut link = head;
            while let Some(node) = link.value().get().filter(|_| may_lead_to_key(link)) {
                if node.key.borrow() == key {
                    return Ok(Found { position, link, node });
                }
                link = op.load(&node.next);
                if link.value().tag() == MARKED {
                    continue 'again;
                }
            }
            // Behind the walk's back, one commit may have removed the key and put it in front again, or a move
            // may have relinked the chain. Both change the head.
            if op.load(bucket).value() == head.value() {
                return Err(head);
            }
        }
    }
}
