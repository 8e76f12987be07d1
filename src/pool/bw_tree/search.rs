//! The descent to a key's leaf, and the scan that repeats it.

use super::node::{Kind, MAX_PAIRS, Node, View};
use crate::pool::error::Result;
use crate::pool::range::{Direction, ReadAhead};

/// Only a split or a merge that overtakes a descent leads it to the wrong leaf. If it comes to the same one this often, the
/// tree is damaged.
const SAME_WRONG_LEAF: u32 = 16;

/// About what a leaf holds after random insertions.
const USUAL_PAIRS: usize = 2 * MAX_PAIRS / 3;

/// A scan asks for this many leaves beyond those that it is likely to read now.
const LEAVES_AHEAD: usize = 1;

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

    /// It reads whole leaves: the one that a descent finds, and then its siblings for as long as each begins where the last ended.
    pub(super) fn read_ahead(self, scan: &mut ReadAhead<'_>) -> Result<()> {
        while let Some(unread) = scan.unread.filter(|_| scan.pairs.len() < scan.wanted) {
            let mut parent = None;
            let mut visit = |step| parent = if let Step::Passed(fork) = step { Some(fork) } else { None };
            let leaf = self.find(unread.first(scan.direction), &mut visit)?.leaf;
            if !self.read_leaf(leaf, scan)? {
                return Err(self.broken(leaf.bits()));
            }
            let Some(Fork { node: Node { head: Some(branch), .. }, at }) = parent else { continue };
            let step = if scan.direction == Direction::Forward { 1 } else { -1 };
            let siblings = std::iter::successors(Some(at), |at| at.checked_add_signed(step));
            let siblings = siblings.skip(1).take_while(|&at| at < branch.len());
            let likely = scan.wanted.saturating_sub(scan.pairs.len()).div_ceil(USUAL_PAIRS);
            self.prefetch_children(branch, siblings.clone().take(likely + LEAVES_AHEAD));
            for at in siblings {
                if scan.unread.is_none() || scan.pairs.len() >= scan.wanted {
                    break;
                }
                let sibling = self.child(branch, at)?;
                if sibling.head.is_none() || !self.read_leaf(sibling, scan)? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Returns `false`, and reads nothing, unless the scan's next key belongs to the leaf.
    fn read_leaf(self, leaf: Node<'g>, scan: &mut ReadAhead<'_>) -> Result<bool> {
        let (pairs, keys) = self.contents(leaf, |_| ())?;
        let Some(unread) = scan.unread.filter(|unread| keys.has(unread.first(scan.direction))) else {
            return Ok(false);
        };
        let start = pairs.partition_point(|pair| pair.0 < unread.low);
        let within = &pairs[start..pairs.partition_point(|pair| pair.0 <= unread.high)];
        let last = match scan.direction {
            Direction::Forward => (scan.pairs.extend(within), keys.high).1,
            Direction::Backward => (scan.pairs.extend(within.iter().rev()), keys.low).1,
        };
        *scan.unread = unread.past(last, scan.direction);
        Ok(true)
    }
}
