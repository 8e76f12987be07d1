//! The ways in which concurrent collections are known to fail, each with the right result.

mod boosting;
mod drops;
mod endings;
mod garbage;
mod kit;
mod misuse;
mod neighbours;
mod opacity;
mod panics;
mod progress;
mod ranges;
mod reentry;
mod rollbacks;
mod skew;
mod snapshots;
