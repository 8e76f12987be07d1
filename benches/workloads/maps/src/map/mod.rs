//! The trait that makes every contender one map, for `micro` and `ycsb`.
//!
//! A workload hands over a whole transaction as a list of operations. So it makes one virtual call for
//! each, and the operations themselves are compiled for the contender.

pub mod medley;
pub mod ops;
mod pairs;

use std::path::Path;

use anyhow::Result;
use bench_harness::contender::Contender;
use bench_harness::{System, keep_until_exit, text};

pub use ops::{Op, Tally};
pub use pairs::{Edit, Look, Numbers, Pair, Record, Records};

/// Operations in each transaction of a load, for contenders that load faster that way.
const LOAD_BATCH: usize = 1000;

/// How a list of operations commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Commit {
    /// Outside any transaction, if the contender can work so.
    Alone,
    /// As one transaction.
    Together,
    /// As one transaction, which is on disk before the call returns unless it only reads.
    Synced,
}

pub trait Map<P: Pair>: Send + Sync {
    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally>;

    /// The number of pairs, when nothing else is running.
    fn count(&self) -> Result<u64>;

    /// As [`System::reruns`].
    fn reruns(&self) -> Option<u64> {
        None
    }

    /// As [`System::settle`].
    fn settle(&self) -> Result<()> {
        Ok(())
    }
}

impl<P: Pair> System for Box<dyn Map<P>> {
    fn reruns(&self) -> Option<u64> {
        Map::reruns(&**self)
    }

    fn settle(&self) -> Result<()> {
        Map::settle(&**self)
    }
}

/// What an empty map is made for.
#[derive(Clone, Copy)]
pub struct Room<'a> {
    /// How many pairs it will hold, for the contenders that cannot grow.
    pub expected: u64,
    /// Where a durable contender keeps its files.
    pub directory: Option<&'a Path>,
}

pub type Open<P> = fn(Room) -> Result<Box<dyn Map<P>>>;

/// A contender, and how to make an empty map of it.
pub struct Entry {
    pub contender: Contender,
    pub numbers: Open<Numbers>,
    /// Without it the contender takes half as long to compile, and runs neither `ycsb` nor `--pairs strings`.
    pub records: Option<Open<Records>>,
}

/// The [`Entry`] of a map whose keys and values are inferred. After `numbers`, it holds only those.
macro_rules! entry {
    (numbers $contender:expr, |$room:pat_param| $map:expr) => {
        $crate::map::Entry { contender: $contender, numbers: |$room| Ok(Box::new($map)), records: None }
    };
    ($contender:expr, |$room:pat_param| $map:expr) => {
        $crate::map::Entry {
            records: Some(|$room| Ok(Box::new($map))),
            ..$crate::map::entry!(numbers $contender, |$room| $map)
        }
    };
}
pub(crate) use entry;

/// Adds the pairs numbered `0..count`, in that order.
pub fn load<P: Pair>(
    map: &dyn Map<P>,
    count: u64,
    mut pair: impl FnMut(u64) -> (P::Key, P::Value),
) -> Result<()> {
    let bar = text::progress("loading", count);
    let mut ops = Vec::with_capacity(LOAD_BATCH);
    for first in (0..count).step_by(LOAD_BATCH) {
        ops.clear();
        ops.extend((first..count).take(LOAD_BATCH).map(&mut pair).map(|(key, value)| Op::Add(key, value)));
        map.run(&ops, Commit::Alone)?;
        bar.inc(ops.len() as u64);
    }
    map.settle()
}

/// Closes a map that has files, and leaves any other for the system to free.
pub fn finish<P: Pair>(map: Box<dyn Map<P>>, contender: Contender) {
    if !contender.is_durable {
        keep_until_exit(map);
    }
}
