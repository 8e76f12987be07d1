//! The ways in which concurrent collections are known to fail, each with the right result.

mod drops;
mod misuse;
mod neighbours;
mod opacity;
mod panics;
mod progress;
mod ranges;
mod reentry;
mod skew;
mod snapshots;
