//! Checks a list that no thread is changing.

use super::node::{LEVELS, NodeId, View, height};
use crate::pool::error::Result;
use crate::pool::range::Direction;
use crate::pool::{Block, Guard, Shared};

/// Returns the number of keys. `claim` takes a node's block, and says whether it was allocated and unclaimed.
pub(in crate::pool) fn check(
    pool: &Shared,
    head: Block<'_>,
    claim: &mut dyn FnMut(u64) -> bool,
) -> Result<u64> {
    let guard = Guard::new(pool);
    let view = View::new(&guard, head);
    // The last node seen on each level.
    let mut last = [view.head; LEVELS];
    let mut keys = 0;
    loop {
        let bottom = last[0].link(0)?.ok_or_else(|| view.broken(last[0]))?;
        let node = view.step(last[0], bottom, Direction::Forward)?;
        let levels = node.key.map_or(LEVELS, |key| height(pool, key));
        for (level, before) in last.iter_mut().enumerate().take(levels) {
            let forward = before.link(level)?.is_some_and(|link| link.next == node.id);
            if !forward || node.link(level)?.is_none_or(|link| link.prev != before.id) {
                return Err(view.broken(node));
            }
            *before = node;
        }
        if node.id == NodeId::HEAD {
            return Ok(keys);
        }
        if !claim(node.id.offset()) {
            return Err(view.broken(node));
        }
        keys += 1;
    }
}
