#![doc = include_str!("../../docs/pool.md")]

// Each group uses only those above it.

// The file's bytes, and memory.
mod error;
mod file;
mod flush;
mod layout;
mod log;
mod memory;
#[cfg(any(loom, shuttle))]
mod model;
mod page;
#[cfg(feature = "pool-internals")]
mod probe;
mod root_kind;

// An open pool.
mod accesses;
mod attempt;
mod block;
mod change;
mod commit;
mod descriptor;
mod grace;
mod heap;
mod history;
mod patience;
mod priority;
mod recover;
mod roots;
mod shared;
mod snapshot;
mod spill;
mod stats;

// Its handle, and what is built on that.
mod bw_tree;
mod inspect;
mod open;
mod range;
mod run;
#[cfg(feature = "pool-internals")]
mod sim;
mod skip_list;

pub use block::{Block, Guard, NewBlock, Word};
pub use bw_tree::BwTree;
pub use descriptor::{Descriptor, Outcome, Recycle};
pub use error::{Damage, Error};
pub use flush::FlushMode;
pub use inspect::{check, stat};
pub use open::{Builder, Pool};
pub use range::Range;
pub use root_kind::RootKind;
pub use skip_list::SkipList;
pub use stats::{RootStats, Stats};

use shared::Shared;

/// For this project's tests and benchmarks. Any release may change it.
#[cfg(feature = "pool-internals")]
#[doc(hidden)]
pub mod internals {
    pub use super::memory::{MapError, Memory};
    pub use super::probe::{Probe, Site, Step};
    pub use super::sim::*;
}
