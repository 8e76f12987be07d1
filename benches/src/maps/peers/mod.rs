//! Other crates' maps, each at the fastest settings that keep its guarantee.

mod concread;
mod fjall;
mod not_atomic;
mod redb;
mod skipdb;
mod sled;
mod stm;
mod surrealmx;
pub mod txmap;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::{Commit, Map, Pair};
use crate::contender::Contender;

/// How long a durable peer leaves commits unsynced: the default of txmedley's store.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
/// Enough for a durable peer to keep all its data in memory, as txmedley does.
const CACHE_BYTES: u64 = 4 << 30;

pub fn open<P: Pair>(
    contender: Contender,
    expected: u64,
    directory: Option<&Path>,
) -> Result<Box<dyn Map<P>>> {
    let directory = || directory.context("no directory was given");
    Ok(match contender {
        Contender::Dashmap => Box::new(not_atomic::Dash::<P>::default()),
        Contender::Papaya => Box::new(not_atomic::papaya::<P>()),
        Contender::Scc => Box::new(not_atomic::Scc::<P>::default()),
        Contender::Txmap8 | Contender::Txmap | Contender::Txmap128 => {
            Box::new(txmap::open::<P::Key, P::Value>(contender))
        }
        Contender::FastStm => Box::new(stm::Buckets::<P>::new(expected)),
        Contender::ConcreadHash => Box::new(::concread::hashmap::HashMap::<P::Key, P::Value>::new()),
        Contender::ConcreadBtree => Box::new(::concread::bptree::BptreeMap::<P::Key, P::Value>::new()),
        Contender::Skipdb => Box::new(skipdb::Db::<P>::with_hasher(Default::default())),
        Contender::Surrealmx => Box::new(surrealmx::open()),
        Contender::Redb => Box::new(redb::Redb::open(directory()?)?),
        Contender::Fjall => Box::new(fjall::Optimistic::open(directory()?)?),
        Contender::FjallSingle => Box::new(fjall::SingleWriter::open(directory()?)?),
        Contender::Sled => Box::new(sled::open(directory()?)?),
        _ => unreachable!("{contender} is in every build"),
    })
}

/// Says when to sync, for a peer with no timer of its own.
struct Schedule(Mutex<Instant>);

impl Schedule {
    fn new() -> Self {
        Self(Mutex::new(Instant::now()))
    }

    fn is_due(&self, commit: Commit) -> bool {
        let overdue = || self.0.try_lock().filter(|last| last.elapsed() >= FLUSH_INTERVAL);
        commit == Commit::Synced || overdue().map(|mut last| *last = Instant::now()).is_some()
    }
}
