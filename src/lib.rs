//! Atomic transactions over nonblocking collections.
//!
//! Make collections from one [`TxManager`], and whatever a closure given to [`TxManager::run`] does to them
//! happens at one instant, or not at all. Outside a closure, each call is one atomic operation.
//!
//! ```
//! use txmedley::{HashMap, SkipMap, TxManager};
//!
//! let tx = TxManager::new();
//! let waiting: SkipMap<u64, String> = SkipMap::new(&tx);
//! let served: HashMap<String, u64> = HashMap::new(&tx);
//! waiting.insert(1, "ada".to_owned());
//!
//! tx.run(|| {
//!     if let Some((ticket, name)) = waiting.pop_first() {
//!         served.insert(name, ticket);
//!     }
//! });
//! assert_eq!((waiting.len(), served.get("ada")), (0, Some(1)));
//! ```
//!
//! The collections are [`HashMap`], [`SkipMap`], [`TreeMap`], [`HashSet`], [`TreeSet`], [`MultiMap`], [`Queue`],
//! [`TxCell`] and [`TxCounter`], and [`nbtc`] is the kit for adding your own. [`TxManager::wait`] sleeps until a
//! condition over them holds. The `guide` module covers the rest, including when a mutex or a database is better.
//!
//! | Feature | Adds |
//! |---|---|
//! | `store` (default) | `Store`: the same collections, surviving a crash. |
//! | `serde` (with `store`) | `Serialize` for every collection. |
//! | `pool` | `pool::Pool`: words and maps in a mapped file, with durable transactions. 64-bit little-endian Unix only. |
//! | `cli` | The `txmedley` tool, which inspects and repairs stores and pools. |
#![cfg_attr(
    not(feature = "store"),
    allow(dead_code, unused_imports, reason = "only the store uses the journal")
)]

#[cfg(all(unix, any(feature = "store", feature = "pool")))]
mod file_limit;
mod freeze;
#[cfg(all(test, loom))]
mod models;
#[cfg_attr(
    not(all(feature = "pool", unix, target_pointer_width = "64", target_endian = "little")),
    allow(dead_code, reason = "part of the protocol serves only the pool")
)]
mod mwcas;
pub mod nbtc;
#[cfg(all(feature = "pool", unix, target_pointer_width = "64", target_endian = "little"))]
pub mod pool;
mod reclaim;
mod resource;
#[cfg(feature = "store")]
pub mod store;
mod structures;
mod sync;
#[cfg(all(test, not(any(loom, shuttle))))]
mod tests;
mod tx;
mod wait;

// The unit tests share helpers with the integration tests, which know the crate by name.
#[cfg(all(test, not(any(loom, shuttle))))]
extern crate self as txmedley;

pub use resource::Resource;
#[cfg(feature = "store")]
pub use store::Store;
pub use structures::hash_map::HashMap;
pub use structures::map::Prefix;
pub use structures::multi_map::MultiMap;
pub use structures::queue::Queue;
pub use structures::sets::{HashSet, TreeSet};
pub use structures::skip_map::SkipMap;
pub use structures::tree_map::TreeMap;
pub use structures::tx_cell::TxCell;
pub use structures::tx_counter::TxCounter;
pub use tx::{Reruns, Stats, TxManager, outside};

/// The node pools, for this project's own benchmarks.
#[cfg(feature = "pool-internals")]
#[doc(hidden)]
pub mod node_memory {
    pub use crate::reclaim::memory::{allocate, allocate_table, deallocate};
}

/// The freeze points, for this project's own tests.
#[cfg(feature = "test-hooks")]
#[doc(hidden)]
pub mod test_hooks {
    pub use crate::freeze::{Point, with_hook};
}

/// The iterator and default hasher of [`HashMap`].
pub mod hash_map {
    pub use crate::structures::hash_map::{DefaultHasher, Iter, RandomState};
}

/// The iterator of [`HashSet`].
pub mod hash_set {
    pub use crate::structures::sets::unordered::Iter;
}

/// The iterator of [`MultiMap`].
pub mod multi_map {
    pub use crate::structures::multi_map::Iter;
}

/// The iterator of [`Queue`].
pub mod queue {
    pub use crate::structures::queue::Iter;
}

/// The iterators of [`SkipMap`].
pub mod skip_map {
    pub use crate::structures::skip_map::{Iter, Range};
}

/// The iterators of [`TreeMap`].
pub mod tree_map {
    pub use crate::structures::tree_map::{Iter, Range};
}

/// The iterators of [`TreeSet`].
pub mod tree_set {
    pub use crate::structures::sets::ordered::{Iter, Range};
}

#[cfg(doc)]
#[doc = include_str!("../docs/guide.md")]
pub mod guide {}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../tests/compile-fail.md")]
struct CompileFail;

#[cfg(all(doctest, feature = "store"))]
#[doc = include_str!("../docs/durability.md")]
struct Durability;

#[cfg(all(doctest, feature = "store"))]
#[doc = include_str!("../docs/stored-types.md")]
struct StoredTypes;
