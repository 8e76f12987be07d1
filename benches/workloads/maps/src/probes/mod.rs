//! Measurements that are not workloads. Each runs in a process of its own, and gives named figures.

mod disk;
mod filling;
mod garbage;
mod held;
mod opening;
mod queue;
mod scan;
mod sleepers;
mod timing;
mod waits;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

pub use filling::Order;

use bench_harness::contender::{Contender, Structure};
use bench_harness::{Outcome, Pace};

const NO_MEMORY_FIGURES: &str = "this system does not tell a process's memory";

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub enum Probe {
    Fill { pairs: u64, order: Order, one_transaction: bool },
    Footprint { pairs: u64, order: Order },
    Grow { pairs: u64 },
    Empty,
    SmallMaps { pairs: u64, maps: u32 },
    IdleThreads { threads: u32, time: Duration },
    Iterators { count: u32, time: Duration },
    Backlog { writes: u32 },
    LargeValues { writes: u32 },
    Reread { reads: u32 },
    Neighbour(Duration),
    IterateAndPop { items: u32, time: Duration },
    LargeCommit { cells: u32 },
    Starving(Duration),
    Sleepers { count: u32, time: Duration },
    Herd { threads: u32 },
    Handoff(Duration),
    Queue(Pace),
    Scan { pairs: u64, time: Duration },
    Sync(Duration),
    Reopen { pairs: u64, threads: usize },
    Upgrade { pairs: u32 },
    Collections { pairs: u32, collections: u32 },
    Overwrite { pairs: u32, pace: Pace },
    Idle(Duration),
}

impl Probe {
    pub fn execute(self, contender: Contender, seed: u64, directory: Option<&Path>) -> Result<Outcome> {
        let directory = || directory.context("no directory was given");
        match self {
            Self::Fill { pairs, order, one_transaction } => {
                filling::fill(contender, pairs, order, one_transaction)
            }
            Self::Footprint { pairs, order } => filling::footprint(contender, pairs, order),
            Self::Grow { pairs } => filling::grow(contender, pairs),
            Self::Empty => filling::empty(),
            Self::SmallMaps { pairs, maps } => filling::small_maps(contender, pairs, maps),
            Self::IdleThreads { threads, time } => garbage::idle_threads(threads, time),
            Self::Iterators { count, time } => Ok(garbage::iterators(count, time)),
            Self::Backlog { writes } => Ok(garbage::backlog(writes)),
            Self::LargeValues { writes } => Ok(held::large_values(writes)),
            Self::Reread { reads } => held::reread(reads),
            Self::Neighbour(time) => garbage::neighbour(time),
            Self::IterateAndPop { items, time } => Ok(queue::iterate_and_pop(items, time)),
            Self::LargeCommit { cells } => Ok(waits::large_commit(cells)),
            Self::Starving(time) => Ok(waits::starving(time)),
            Self::Sleepers { count, time } => {
                match contender.structure().context("only txmedley has sleepers")? {
                    Structure::Hash => sleepers::beside_writer::<txmedley::HashMap<_, _>>(count, time),
                    Structure::Skip => sleepers::beside_writer::<txmedley::SkipMap<_, _>>(count, time),
                    Structure::Tree => sleepers::beside_writer::<txmedley::TreeMap<_, _>>(count, time),
                }
            }
            Self::Herd { threads } => sleepers::herd(threads),
            Self::Handoff(time) => Ok(sleepers::handoff(time)),
            Self::Queue(pace) => queue::push_and_pop(pace),
            Self::Scan { pairs, time } => {
                match contender.structure().context("only txmedley has snapshots")? {
                    Structure::Hash => scan::beside_writer::<txmedley::HashMap<_, _>>(pairs, time, seed),
                    Structure::Skip => scan::beside_writer::<txmedley::SkipMap<_, _>>(pairs, time, seed),
                    Structure::Tree => scan::beside_writer::<txmedley::TreeMap<_, _>>(pairs, time, seed),
                }
            }
            Self::Sync(time) => disk::sync(directory()?, time),
            Self::Reopen { pairs, threads } => opening::reopen(directory()?, pairs, threads),
            Self::Upgrade { pairs } => opening::upgrade(directory()?, pairs),
            Self::Collections { pairs, collections } => {
                opening::collections(directory()?, pairs, collections)
            }
            Self::Overwrite { pairs, pace } => disk::overwrite(directory()?, pairs, pace, seed),
            Self::Idle(time) => disk::idle(directory()?, time),
        }
    }
}
