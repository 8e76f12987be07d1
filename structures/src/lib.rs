#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod api;
mod chain;
mod fraser_skip_list;
mod michael_hash_map;
mod michael_scott_queue;
mod natarajan_mittal_tree;
#[cfg(feature = "store")]
mod open;
mod rotating_skip_list;

pub use fraser_skip_list::FraserSkipList;
pub use michael_hash_map::MichaelHashMap;
pub use michael_scott_queue::MichaelScottQueue;
pub use natarajan_mittal_tree::NatarajanMittalTree;
pub use rotating_skip_list::RotatingSkipList;

/// What a key, a value or an item must be. It is a name for these bounds, and needs no implementing.
pub trait Item: Clone + Send + Sync + 'static {}

impl<T: Clone + Send + Sync + 'static> Item for T {}

/// Whether a model checker schedules the threads. If so, capacities shrink.
const MODELLED: bool = cfg!(shuttle);
