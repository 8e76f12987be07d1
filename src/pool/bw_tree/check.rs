//! Checks a tree that no thread is changing.

use super::node::{ALL_KEYS, View};
use crate::pool::error::Result;
use crate::pool::range::Keys;
use crate::pool::{Block, Guard, Shared};

/// Returns the number of keys. `claim` takes a block, and says whether it was allocated and unclaimed.
pub(in crate::pool) fn check(
    pool: &Shared,
    root: Block<'_>,
    claim: &mut dyn FnMut(u64) -> bool,
) -> Result<u64> {
    let guard = Guard::new(pool);
    let view = View { guard: &guard, root: root.offset() as usize };
    let (mut pending, mut count) = (vec![(view.node(view.root)?, ALL_KEYS)], 0);
    while let Some((node, expected)) = pending.pop() {
        let mut is_claimed = node.entry == view.root || node.head.is_some() && claim(node.entry as u64);
        let (pairs, keys) = view.contents(node, |record| is_claimed &= claim(record.offset))?;
        let branch = node.head.filter(|head| head.header.level > 0);
        let is_spanned = (keys.low, keys.high) == (expected.low, expected.high)
            && branch.is_none_or(|_| pairs[0].0 == keys.low);
        if !is_claimed || !is_spanned {
            return Err(view.broken(node.entry as u64));
        }
        let Some(branch) = branch else {
            count += pairs.len() as u64;
            continue;
        };
        for (at, &(low, _)) in pairs.iter().enumerate() {
            let high = pairs.get(at + 1).map_or(keys.high, |next| next.0 - 1);
            pending.push((view.child(branch, at)?, Keys { low, high }));
        }
    }
    Ok(count)
}
