//! Moving from leaf to leaf. A key can only be inserted at the edge of a neighbouring leaf, so the edges of two
//! leaves together vouch for the gap between them.

use smallvec::SmallVec;

use super::node::{Branch, Leaf, Side, Tree, descend};
use crate::nbtc::{Conflict, Op, prefetch};
use crate::structures::Item;
use crate::structures::map::{Direction, Ordered};

pub(crate) struct Cursor<'op, K, V> {
    /// The branches above the leaf whose far side is still to come, nearest last.
    pending: SmallVec<[&'op Branch<K, V>; 32]>,
    at: Option<&'op Leaf<K, V>>,
}

impl<K, V> Default for Cursor<'_, K, V> {
    fn default() -> Self {
        Self { pending: SmallVec::new(), at: None }
    }
}

/// The side at which a walk begins.
#[inline(always)]
fn near_side(direction: Direction) -> Side {
    Side::right_if(direction == Direction::Down)
}

impl<K: Item + Ord, V: Item> Ordered for Tree<K, V> {
    type Cursor<'op> = Cursor<'op, K, V>;

    fn seek<'op>(
        &'op self,
        op: &Op<'op>,
        cursor: &mut Cursor<'op, K, V>,
        direction: Direction,
        skips: impl Fn(&K) -> bool,
    ) -> Result<Option<&'op K>, Conflict> {
        let near = near_side(direction);
        cursor.pending.clear();
        let landing = descend(op, &self.root, |_, branch| {
            // If the branch's key is left behind, so is all of its near side.
            if skips(&branch.key) {
                return near.other();
            }
            cursor.pending.push(branch);
            near
        });
        let landing = landing.ok_or(Conflict)?;
        cursor.at = landing.leaf.get().filter(|leaf| !skips(&leaf.key));
        op.confirm(landing.edge)?;
        match cursor.at {
            Some(leaf) => Ok(Some(&leaf.key)),
            None => Self::advance(op, cursor, direction),
        }
    }

    #[inline(always)]
    fn advance<'op>(
        op: &Op<'op>,
        cursor: &mut Cursor<'op, K, V>,
        direction: Direction,
    ) -> Result<Option<&'op K>, Conflict> {
        let near = near_side(direction);
        let Some(turn) = cursor.pending.pop() else { return Ok(None) };
        let landing = descend(op, turn.edge(near.other()), |_, branch| {
            prefetch(branch.edge(near.other()).peek());
            cursor.pending.push(branch);
            near
        });
        let landing = landing.ok_or(Conflict)?;
        op.confirm(landing.edge)?;
        cursor.at = landing.leaf.get();
        Ok(cursor.at.map(|leaf| &leaf.key))
    }

    #[inline(always)]
    fn value<'op>(_: &Op<'op>, cursor: &Cursor<'op, K, V>) -> Result<&'op V, Conflict> {
        // The move confirmed the leaf's edge, and a leaf never changes.
        cursor.at.map(|leaf| &leaf.value).ok_or(Conflict)
    }
}
