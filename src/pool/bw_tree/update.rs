//! Insert, update and remove. Each is one multi-word CAS: of a delta, or of the consolidation, split or merge that is due.

use smallvec::SmallVec;

use super::BwTree;
use super::node::{MAX_PAIRS, Node, View, set};
use super::restructure::{MIN_PAIRS, Plan, Shape};
use super::search::{Fork, Found, Step};
use crate::pool::error::{Error, Result};
use crate::pool::heap::Reserve;

/// A delta takes as much room as two pairs, and a look-up waits for each in turn.
const MAX_DELTAS: u8 = 4;
/// In a full pool, removals go on adding deltas up to this many.
const MAX_DELTAS_WHEN_FULL: u8 = 2 * MAX_PAIRS as u8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Edit {
    Keep,
    Put(u64),
    Remove,
}

/// An edit, and the value for which it was chosen. It stands while that does, so a closure that changes the key's neighbours does
/// not defeat every try.
#[derive(Clone, Copy)]
struct Choice {
    old: Option<u64>,
    edit: Edit,
}

type Path<'g> = SmallVec<[Fork<'g>; 6]>;

impl BwTree {
    /// Does to `key` what `choose` makes of its value, and returns that value.
    pub(super) fn edit(&self, key: u64, choose: &mut dyn FnMut(Option<u64>) -> Edit) -> Result<Option<u64>> {
        let (pool, mut has_waited, mut choice, mut spent) = (&self.pool.0, false, None, 0);
        // A block more each time, since other threads' calls take back what has been spent.
        let mut spend = || {
            spent += 1;
            (0..spent).take_while(|_| pool.spend_reserve()).count() > 0
        };
        loop {
            let outcome = self.with_view(|view| view.edit(key, choose, &mut choice));
            // The view's own guard has kept the blocks that were freed last from reuse.
            let tries_again = matches!(outcome, Err(Error::Full { .. }))
                && (!std::mem::replace(&mut has_waited, true) && pool.wait_for_room()
                    || matches!(choice, Some(Choice { edit: Edit::Remove, .. })) && spend());
            if !tries_again {
                // Before another allocation takes what a removal has freed. A failure shows at the next call.
                _ = pool.keep_reserve();
                return outcome;
            }
        }
    }
}

impl<'g> View<'g> {
    fn trace(self, key: u64) -> Result<(Path<'g>, Found<'g>)> {
        let mut path = Path::new();
        let found = self.find(key, &mut |step| match step {
            Step::Root => path.clear(),
            Step::Passed(fork) => path.push(fork),
        })?;
        Ok((path, found))
    }

    fn edit(
        self,
        key: u64,
        choose: &mut dyn FnMut(Option<u64>) -> Edit,
        choice: &mut Option<Choice>,
    ) -> Result<Option<u64>> {
        let pool = self.guard.pool;
        loop {
            let (path, Found { leaf, value: old }) = self.trace(key)?;
            let version = pool.with_attempt(|attempt| attempt.version)?;
            let edit =
                choice.filter(|choice| choice.old == old).map_or_else(|| choose(old), |choice| choice.edit);
            *choice = Some(Choice { old, edit });
            // `choose` may have changed the tree, and a transaction reuses its own blocks at once.
            if pool.with_attempt(|attempt| attempt.version)? != version {
                return self.edit(key, &mut |now| now.map_or(Edit::Keep, |_| edit), choice);
            }
            let new = match edit {
                Edit::Keep => return Ok(old),
                Edit::Put(_) if !pool.keep_reserve()? => return Err(pool.full(MAX_PAIRS)),
                Edit::Put(value) => Some(value),
                Edit::Remove => None,
            };
            let len = (leaf.len() + usize::from(new.is_some())).checked_sub(old.is_some().into());
            let len = len.ok_or_else(|| self.broken(leaf.bits()))?;
            let is_thin = new.is_none() && len < if path.is_empty() { 1 } else { MIN_PAIRS };
            let takes_delta = |most| leaf.head.filter(|head| head.header.deltas < most && len <= MAX_PAIRS);
            let delta = |head| {
                let mut plan = Plan::new(self);
                let delta = plan.link(self.new_delta(head, len, key, new)?);
                plan.point(leaf, delta);
                plan.execute()
            };
            // A delta only takes room, and a removal's new base gives more back. So in a full pool a delta is the last resort.
            let is_made =
                match takes_delta(MAX_DELTAS).filter(|_| !is_thin && pool.reserve_left() == Reserve::Whole) {
                    Some(head) => delta(head)?,
                    None => match (self.rebuild(&path, leaf, key, new), takes_delta(MAX_DELTAS_WHEN_FULL)) {
                        (Err(Error::Full { .. }), Some(head))
                            if new.is_none() && pool.reserve_left() == Reserve::Spent =>
                        {
                            delta(head)?
                        }
                        (rebuilt, _) => rebuilt?,
                    },
                };
            if is_made {
                if is_thin {
                    // The removal has happened, so a failure of this is not its own.
                    _ = self.merge_branches(key);
                }
                return Ok(old);
            }
        }
    }

    /// Makes the change in a new base, or two. Returns `false` if the search is to be repeated.
    fn rebuild(self, path: &[Fork<'g>], leaf: Node<'g>, key: u64, new: Option<u64>) -> Result<bool> {
        let mut plan = Plan::new(self);
        let (mut pairs, keys) = plan.dissolve(leaf)?;
        set(&mut pairs, key, new);
        // Keys that come in order leave full leaves behind.
        let shape = match pairs.len() {
            // A crash or a lack of room can have left the parent with no other child. It is merged next.
            len if len < MIN_PAIRS
                && new.is_none()
                && path.last().is_none_or(|parent| parent.node.len() > 1) =>
            {
                Shape::Merged
            }
            ..=MAX_PAIRS => Shape::Whole,
            _ if let Some(full) = self.full_ancestors(path) => {
                return self.split_branch(path, full).map(|_| false);
            }
            _ if pairs[0].0 == key => Shape::Split(pairs[1].0),
            _ if pairs[MAX_PAIRS].0 == key => Shape::Split(pairs[MAX_PAIRS - 1].0 + 1),
            len => Shape::Split(pairs[len / 2].0),
        };
        plan.restructure(path.last().copied(), leaf, (pairs, keys), shape)
    }

    /// Where the run of full branches above the leaf begins, if its parent is one.
    fn full_ancestors(self, path: &[Fork<'g>]) -> Option<usize> {
        (0..path.len()).rev().take_while(|&depth| path[depth].node.len() == MAX_PAIRS).last()
    }

    fn split_branch(self, path: &[Fork<'g>], depth: usize) -> Result<bool> {
        let mut plan = Plan::new(self);
        let (pairs, keys) = plan.dissolve(path[depth].node)?;
        let shape = Shape::Split(pairs[pairs.len() / 2].0);
        plan.restructure(path[..depth].last().copied(), path[depth].node, (pairs, keys), shape)
    }

    /// Merges the thin branches on the way to `key`, from the top.
    fn merge_branches(self, key: u64) -> Result<()> {
        loop {
            let path = self.trace(key)?.0;
            let Some(depth) = (1..path.len()).find(|&depth| path[depth].node.len() < MIN_PAIRS) else {
                return Ok(());
            };
            let mut plan = Plan::new(self);
            let contents = plan.dissolve(path[depth].node)?;
            plan.restructure(Some(path[depth - 1]), path[depth].node, contents, Shape::Merged)?;
        }
    }
}
