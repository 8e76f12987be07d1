//! Every contender as one map, behind one trait, for `micro` and `ycsb`.
//!
//! A workload hands over a whole transaction as a list of operations. So it makes one virtual call for
//! each, and the operations themselves are compiled for the contender.

mod locked;
mod medley;
mod ops;
mod pairs;
#[cfg(feature = "peers")]
pub mod peers;
mod skiplist;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::Result;
use foldhash::fast::RandomState;
use parking_lot::{Mutex, RwLock};

pub use ops::{Op, Tally};
pub use pairs::{Edit, Look, Numbers, Pair, Record, Records};

use crate::contender::{Contender, Structure};
use crate::harness::{self, System};
use crate::library::Manager;
use crate::output;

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

pub trait Map<P: Pair>: System + Send + Sync {
    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally>;

    /// The number of pairs, when nothing else is running.
    fn count(&self) -> Result<u64>;
}

/// An empty map. `expected` is how many pairs it will hold, for the contenders that cannot grow.
pub fn open<P: Pair>(
    contender: Contender,
    expected: u64,
    directory: Option<&Path>,
) -> Result<Box<dyn Map<P>>> {
    type Hashed<P> = HashMap<<P as Pair>::Key, <P as Pair>::Value, RandomState>;
    type Sorted<P> = BTreeMap<<P as Pair>::Key, <P as Pair>::Value>;

    if let Some(structure) = contender.structure() {
        let manager = Manager::open(directory)?;
        return match structure {
            Structure::Hash => medley::open::<P, txmedley::HashMap<_, _>>(manager),
            Structure::Skip => medley::open::<P, txmedley::SkipMap<_, _>>(manager),
            Structure::Tree => medley::open::<P, txmedley::TreeMap<_, _>>(manager),
        };
    }
    Ok(match contender {
        Contender::MutexHash => Box::new(Mutex::<Hashed<P>>::default()),
        Contender::RwlockHash => Box::new(RwLock::<Hashed<P>>::default()),
        Contender::MutexBtree => Box::new(Mutex::<Sorted<P>>::default()),
        Contender::RwlockBtree => Box::new(RwLock::<Sorted<P>>::default()),
        Contender::CrossbeamSkiplist => Box::new(crossbeam_skiplist::SkipMap::<P::Key, P::Value>::new()),
        #[cfg(feature = "peers")]
        _ => peers::open(contender, expected, directory)?,
        #[cfg(not(feature = "peers"))]
        _ => anyhow::bail!("{contender} needs a build with `--features peers` to hold {expected} pairs"),
    })
}

/// Adds the pairs numbered `0..count`, in that order.
pub fn load<P: Pair>(
    map: &dyn Map<P>,
    count: u64,
    mut pair: impl FnMut(u64) -> (P::Key, P::Value),
) -> Result<()> {
    let bar = output::progress("loading", count);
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
    if !contender.is_durable() {
        harness::keep_until_exit(map);
    }
}
