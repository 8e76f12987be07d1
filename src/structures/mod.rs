//! The collections. They use the engine only through [`crate::nbtc`].

pub(crate) mod hash_map;
pub(crate) mod map;
pub(crate) mod queue;
pub(crate) mod skip_map;
pub(crate) mod tree_map;
pub(crate) mod tx_cell;
pub(crate) mod tx_counter;

/// What any collection can hold.
pub(crate) trait Item: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Item for T {}

/// The tag on the cells of a node that has been unlinked. A search that meets it starts again.
const MARKED: u8 = 1;
