//! The descent from the head to a key, in either direction, and the scan from there.

use super::node::{Attempt, LEVELS, Link, Node, Setback, View};
use crate::pool::range::{Direction, ReadAhead};

/// The gap on one level in which a key lies: `link` is what `before` held when it led to `after`.
#[derive(Clone, Copy)]
pub(super) struct Gap<'g> {
    pub(super) before: Node<'g>,
    pub(super) link: Link,
    pub(super) after: Node<'g>,
}

impl<'g> View<'g> {
    /// Shows `visit` the gap of `key` on each level from the top, and returns the bottom one. Its `after` is the
    /// first node at or past `key`, going in `direction`, or the head.
    #[inline]
    pub(super) fn descend(
        self,
        key: u64,
        direction: Direction,
        mut visit: impl FnMut(usize, Gap<'g>),
    ) -> Attempt<'g, Gap<'g>> {
        let (mut before, mut after, mut level) = (self.head, self.head, LEVELS - 1);
        loop {
            let link = before.live_link(level)?;
            if link.towards(direction) != after.id {
                let next = self.step(before, link, direction)?;
                if next.key.is_some_and(|next| direction.precedes(next, key)) {
                    before = next;
                    continue;
                }
                after = next;
            }
            let gap = Gap { before, link, after };
            visit(level, gap);
            if level == 0 {
                return Ok(gap);
            }
            level -= 1;
        }
    }

    /// The node of `key`, with its value and bottom link.
    pub(super) fn find(self, key: u64) -> Attempt<'g, Option<(Node<'g>, u64, Link)>> {
        let node = self.descend(key, Direction::Forward, |_, _| {})?.after;
        if node.key != Some(key) {
            return Ok(None);
        }
        let (value, link) = node.contents()?.ok_or(Setback::Removed(node))?;
        Ok(Some((node, value, link)))
    }

    /// Keeps what it has read if it is set back, and the next attempt goes on from there.
    pub(super) fn read_ahead(self, scan: &mut ReadAhead<'_>) -> Attempt<'g, ()> {
        let (Some(unread), direction) = (*scan.unread, scan.direction) else { return Ok(()) };
        let mut node = self.descend(unread.first(direction), direction, |_, _| {})?.after;
        while let Some(key) = node.key.filter(|&key| unread.has(key)) {
            let (value, link) = node.contents()?.ok_or(Setback::Removed(node))?;
            scan.pairs.push_back((key, value));
            *scan.unread = unread.past(key, direction);
            if scan.pairs.len() >= scan.wanted {
                return Ok(());
            }
            node = self.step(node, link, direction)?;
        }
        *scan.unread = None;
        Ok(())
    }
}
