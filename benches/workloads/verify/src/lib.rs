//! Random work on every collection, checked for strict serializability and opacity.
//!
//! The work comes in short rounds. Each starts from empty collections, and its history is checked and
//! dropped before the next begins, so memory does not grow with the length of the run.

pub mod check;
pub mod history;
mod pause;
pub mod plan;
mod record;
pub mod subject;
pub mod subjects;

use std::path::Path;
use std::thread;

use anyhow::{Context, Result};
use bench_harness::manager::Manager;
use rand::prelude::*;
use txmedley::Store;

pub use record::MAX_THREADS;

use self::history::History;
use self::plan::Mix;
use self::record::Round;
use self::subject::{Roster, Subject};

/// Runs one round on new collections, in memory or in a new store under `stores`.
pub fn round(roster: &Roster, seed: u64, threads: usize, stores: Option<&Path>) -> Result<History> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mix = Mix::choose(&mut rng, |blind| roster.targets(blind));
    let open = |manager| Subject::open(roster, manager, mix.keys);
    let threads = mix.threads(threads);
    let Some(parent) = stores else {
        let subject = open(Manager::open(None)?)?;
        return Ok(Round::run(&subject, &mix, threads, &mut rng).finish(&subject));
    };
    let directory = std::fs::create_dir_all(parent)
        .and_then(|()| tempfile::Builder::new().prefix("verify-").tempdir_in(parent))
        .with_context(|| format!("cannot make a directory in {}", parent.display()))?;
    let store = Store::open(directory.path())?;
    let subject = open(Manager::Disk(store.clone()))?;
    let round = beside_syncs(&store, || Round::run(&subject, &mix, threads, &mut rng))?;
    drop(subject);
    store.close()?;

    // The last reads are of what reached the disk, so a lost or revived write is an anomaly like any other.
    let store = Store::open(directory.path())?;
    let history = round.finish(&open(Manager::Disk(store.clone()))?);
    store.close()?;
    Ok(history)
}

/// Runs `work` while epochs keep closing under its commits.
fn beside_syncs<T: Send>(store: &Store, work: impl FnOnce() -> T + Send) -> Result<T> {
    thread::scope(|scope| {
        let worker = scope.spawn(work);
        let mut synced = Ok(());
        while synced.is_ok() && !worker.is_finished() {
            synced = store.sync();
            thread::yield_now();
        }
        let result = worker.join();
        synced?;
        Ok(result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
