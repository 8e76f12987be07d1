//! Transactions: snapshots, read and write sets, commit, and contention.
//!
//! These rules extend those of [`crate::mwcas`]:
//!
//! - **R7** A thread pins before it reads the clock or a cell, and stays pinned until its commit has
//!   released every cell. Whatever it meets meanwhile, node or descriptor, is not freed.
//! - **R8** A commit takes its stamp after its last install and before it validates its reads. From then on,
//!   every new snapshot is at least that stamp.
//! - **R9** An attempt sees each cell as of its snapshot, under its own writes. The snapshot moves forward
//!   only if everything that the attempt depends on is unchanged; otherwise old values come from the logs.
//! - **R10** A node is retired only after the commit that unlinks it, and that commit changes every cell
//!   through which an attempt could depend on the node.

mod attempt;
mod clock;
mod commit;
mod contention;
mod context;
mod effects;
mod history;
mod journal;
mod local;
mod log;
mod manager;
mod run;
mod savepoint;
mod slot;
mod stats;
mod tidy;
mod write_set;

pub(crate) use attempt::{Attempt, AttemptId, Version};
pub(crate) use commit::{Changes, Defeat, Role, commit, holds_now};
pub(crate) use contention::back_off;
pub use context::outside;
pub(crate) use context::{Context, current, in_transaction};
pub(crate) use journal::{Fault, Journal, Observer, Pending, raise};
pub(crate) use local::Local;
pub(crate) use manager::Shared;
pub use manager::TxManager;
pub(crate) use run::Purpose;
pub(crate) use slot::SlotId;
pub(crate) use stats::Event;
pub use stats::{Reruns, Stats};
pub(crate) use write_set::{Read, Write};
