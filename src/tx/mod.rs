//! Transactions: snapshots, read and write sets, commit, and contention.
//!
//! A call holds a [`Slot`], which has all of its state. A write takes this way: `seats` finds the slot, `sight`
//! loads, `write_set` puts the change straight into the slot's `log`, `commit` installs that record, and `call` gives
//! the slot back. The other files serve what is unusual: nesting, old values, conflicts, helping, locks, sleepers and garbage.
//!
//! These rules extend those of [`crate::mwcas`]:
//!
//! - **R7** A call pins its slot before it reads the clock or a cell, and stays pinned until its commit has
//!   released every cell. Whatever it meets meanwhile, node or descriptor, is not freed.
//! - **R8** A commit takes its stamp after its last install and before it validates its reads. From then on,
//!   every new snapshot is at least that stamp.
//! - **R9** An attempt sees each cell as of its snapshot, under its own writes. The snapshot moves forward
//!   only if everything that the attempt depends on is unchanged; otherwise old values come from the logs.
//! - **R10** A node is retired only after the commit that unlinks it, and that commit changes every cell
//!   through which an attempt could depend on the node.

mod boost;
mod call;
mod clock;
mod collect;
mod commit;
mod effects;
mod graves;
mod help;
mod history;
mod journal;
mod log;
mod manager;
mod medium;
#[cfg(all(test, loom))]
mod models;
mod news;
mod patience;
mod proposal;
mod run;
mod savepoint;
mod seats;
mod sight;
mod slot;
mod stats;
mod struggle;
mod thread;
mod ticket;
mod tidy;
mod topic;
mod turns;
mod write_set;

pub(crate) use boost::{KeyHash, Locks};
pub(crate) use call::{Call, Snapshot};
pub(crate) use graves::Remains;
pub(crate) use help::{Captures, FollowUp, Speculation};
pub(crate) use journal::{Fault, Journal, Observer, Pending, raise};
pub(crate) use manager::Shared;
pub use manager::TxManager;
pub(crate) use news::Audience;
pub(crate) use run::{Nesting, Purpose, transact};
pub(crate) use savepoint::Savepoint;
pub use sight::Version;
pub(crate) use sight::{AttemptId, Mode, Read};
pub(crate) use slot::Slot;
pub use stats::{Reruns, Stats};
pub use thread::outside;
pub(crate) use thread::{current, in_transaction};
pub(crate) use topic::{Aspect, Filter, Topic};

pub(crate) use crate::reclaim::SlotId;
