#![doc = include_str!("../../docs/pool.md")]

#[cfg(not(all(target_pointer_width = "64", target_endian = "little")))]
compile_error!("the `pool` feature needs a 64-bit, little-endian Unix");

mod block;
mod commit;
mod descriptor;
mod error;
mod file;
mod flush;
mod grace;
mod heap;
mod inspect;
mod layout;
mod log;
mod memory;
#[cfg(any(loom, shuttle))]
mod model;
mod open;
mod page;
#[cfg(feature = "pool-internals")]
mod probe;
mod recover;
mod roots;
#[cfg(feature = "pool-internals")]
mod sim;
mod skip_list;

pub use block::{Block, Guard, NewBlock, Word};
pub use descriptor::{Descriptor, Outcome, Recycle};
pub use error::{Damage, Error};
pub use flush::FlushMode;
pub use inspect::{RootStats, Stats, check, stat};
pub use open::{Builder, Pool};
pub use roots::RootKind;
pub use skip_list::{Range, SkipList};

use open::Shared;

/// For this project's tests and benchmarks. Any release may change it.
#[cfg(feature = "pool-internals")]
#[doc(hidden)]
pub mod internals {
    pub use super::memory::{MapError, Memory};
    pub use super::probe::{Probe, Site, Step};
    pub use super::sim::*;
}
