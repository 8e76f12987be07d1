//! The descent to a key's leaf, and the scan that repeats it.

use super::node::{Kind, Node, View};
use crate::pool::error::Result;
use crate::pool::range::{Direction, ReadAhead};

/// Only a split or a merge that overtakes a descent leads it to the wrong leaf. If it comes to the same one this often, the
/// tree is damaged.
const SAME_WRONG_LEAF: u32 = 16;

/// A branch on the way to a leaf, and which of its children is next.
#[derive(Clone, Copy)]
pub(super) struct Fork<'g> {
    pub(super) node: Node<'g>,
    pub(super) at: usize,
}

pub(super) enum Step<'g> {
    /// The descent begins, or begins again.
    Root,
    Passed(Fork<'g>),
}

pub(super) struct Found<'g> {
    pub(super) leaf: Node<'g>,
    pub(super) value: Option<u64>,
}

impl<'g> View<'g> {
    /// The leaf that `key` belongs to, and its value there, as they were when the leaf's entry was read.
    #[inline]
    pub(super) fn find(self, key: u64, visit: &mut impl FnMut(Step<'g>)) -> Result<Found<'g>> {
        let (mut wrong_leaf, mut times) = (None, 0);
        loop {
            visit(Step::Root);
            let mut node = self.node(self.root)?;
            while let Some(branch) = node.head.filter(|head| head.header.level > 0) {
                let at = branch.position(key)?;
                visit(Step::Passed(Fork { node, at }));
                node = self.child(branch, at)?;
            }
            if let Some(found) = self.look_up(node, key)? {
                return Ok(found);
            }
            let leaf = Some((node.entry, node.bits()));
            times = if std::mem::replace(&mut wrong_leaf, leaf) == leaf { times + 1 } else { 1 };
            if times == SAME_WRONG_LEAF {
                return Err(self.broken(node.entry as u64));
            }
        }
    }

    /// `None` if the key does not belong to the leaf. A chain is replaced when its keys change, so a delta's key does.
    #[inline]
    fn look_up(self, leaf: Node<'g>, key: u64) -> Result<Option<Found<'g>>> {
        let Some(mut record) = leaf.head else {
            return Ok((leaf.entry == self.root).then_some(Found { leaf, value: None }));
        };
        while record.header.kind != Kind::Base {
            match record.change()? {
                (changed, value) if changed == key => return Ok(Some(Found { leaf, value })),
                _ => record = self.next(record)?,
            }
        }
        let at = record.position(key)?;
        if at < record.len() && record.key(at)? == key {
            return Ok(Some(Found { leaf, value: Some(record.value(at)?) }));
        }
        Ok(record.keys()?.has(key).then_some(Found { leaf, value: None }))
    }

    /// It reads whole leaves.
    pub(super) fn read_ahead(self, scan: &mut ReadAhead<'_>) -> Result<()> {
        while let Some(unread) = scan.unread.filter(|_| scan.pairs.len() < scan.wanted) {
            let first = unread.first(scan.direction);
            let leaf = self.find(first, &mut |_| ())?.leaf;
            let (pairs, keys) = self.contents(leaf, |_| ())?;
            let within = pairs.iter().copied().filter(|&(key, _)| unread.has(key));
            let last = match scan.direction {
                Direction::Forward => (scan.pairs.extend(within), keys.high).1,
                Direction::Backward => (scan.pairs.extend(within.rev()), keys.low).1,
            };
            if !keys.has(first) {
                return Err(self.broken(leaf.bits()));
            }
            *scan.unread = unread.past(last, scan.direction);
        }
        Ok(())
    }
}
