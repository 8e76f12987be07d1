//! The collections. They use the engine only through [`crate::nbtc`].

pub(crate) mod hash_map;
mod lend;
pub(crate) mod map;
pub(crate) mod multi_map;
pub(crate) mod queue;
#[cfg(feature = "serde")]
mod serialize;
pub(crate) mod sets;
pub(crate) mod skip_map;
pub(crate) mod tree_map;
pub(crate) mod tx_cell;
pub(crate) mod tx_counter;

pub(crate) use lend::{Lend, LendBack, Parts};

/// What any collection can hold.
pub(crate) trait Item: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Item for T {}

/// A clone of `value` after `change`, and what that returned.
#[inline]
fn modified<T: Clone, R>(value: &T, change: impl FnOnce(&mut T) -> R) -> (T, R) {
    let mut copy = value.clone();
    let result = change(&mut copy);
    (copy, result)
}

/// The tag on the cells of a node that has been unlinked. A search that meets it starts again.
const MARKED: u8 = 1;
