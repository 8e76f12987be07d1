//! The workloads on maps and queues, and their contenders.
//!
//! They are one crate so that each type of map is compiled once for all of them.

pub mod contenders;
pub mod everyday;
pub mod map;
pub mod micro;
pub mod pipeline;
pub mod probes;
pub mod ycsb;
