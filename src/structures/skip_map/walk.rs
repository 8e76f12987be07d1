//! Moving from key to key. The lowest link of a tower vouches for the gap behind it.

use std::cmp::Ordering;

use super::node::{List, NodePtr};
use super::search::{Stop, value_of};
use crate::nbtc::{Conflict, Op};
use crate::structures::Item;
use crate::structures::map::{Direction, Ordered};

impl<K: Item + Ord, V: Item> Ordered for List<K, V> {
    type Cursor<'op> = NodePtr<'op, K, V>;

    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut NodePtr<'op, K, V>,
        direction: Direction,
        skips: impl Fn(&K) -> bool,
    ) -> Result<Option<&'op K>, Conflict> {
        let up = direction == Direction::Up;
        let compare = |key: &K| if skips(key) == up { Ordering::Less } else { Ordering::Greater };
        let landing = self.descend(op, Stop::AtBottom, compare, |_, _| ());
        op.confirm(landing.link)?;
        *cursor = if up { landing.link.value() } else { landing.before };
        Ok(cursor.get().map(|node| &node.key))
    }

    #[inline(always)]
    fn advance<'op>(
        op: &Op<'op>,
        cursor: &mut NodePtr<'op, K, V>,
        direction: Direction,
    ) -> Result<Option<&'op K>, Conflict> {
        if direction == Direction::Down {
            // There are no links backwards.
            return Err(Conflict);
        }
        *cursor = op.read(&cursor.links()[0]);
        Ok(cursor.get().map(|node| &node.key))
    }

    #[inline(always)]
    fn value<'op>(op: &Op<'op>, cursor: &NodePtr<'op, K, V>) -> Result<&'op V, Conflict> {
        let (cell, value) = value_of(op, *cursor)?;
        op.confirm(cell).map(|()| value)
    }
}
