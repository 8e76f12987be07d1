//! What a store costs: a sync, its size, and being idle.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use rand::Rng;
use rand::rngs::SmallRng;
use txmedley::HashMap;

use crate::map::medley::TxMap;
use crate::map::{Record, Records};
use crate::micro::Numbered;
use bench_harness::machine;
use bench_harness::manager::{Manager, open_store};
use bench_harness::{Client, Outcome, Pace, Spread, drive, generator};

/// About the size of a batch that holds one small transaction.
const BARE_RECORD: [u8; 64] = [1; 64];
/// A key of 16 bytes and a value of 100.
const LIVE_PAIR_BYTES: f64 = 116.0;
const SIZE_INTERVAL: Duration = Duration::from_millis(5);
/// Time for the store to finish what it does on going idle.
const SETTLING_TIME: Duration = Duration::from_millis(500);

pub fn nanos_of(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let began = Instant::now();
    work().map(|()| began.elapsed().as_nanos() as f64)
}

/// Alternates a synced transaction with a bare append and `fdatasync`, and gives the median of each.
pub fn sync(directory: &Path, time: Duration) -> Result<Outcome> {
    let store = open_store(&directory.join("store"))?;
    let map = HashMap::<u64, u64>::open(&store, "pairs")?;
    let mut file = File::create_new(directory.join("bare"))?;
    let (began, mut ours, mut bare) = (Instant::now(), Vec::new(), Vec::new());
    while ours.is_empty() || began.elapsed() < time {
        let key = ours.len() as u64;
        ours.push(nanos_of(|| Ok(store.run(|| map.insert(key, key)).and_then(|_| store.sync())?))?);
        bare.push(nanos_of(|| Ok(file.write_all(&BARE_RECORD).and_then(|()| file.sync_data())?))?);
    }
    let outcome = Outcome::default().with_figure("store_ns", Spread::of(&ours).median);
    Ok(outcome.with_figure("bare_ns", Spread::of(&bare).median))
}

struct Overwriter<'a> {
    map: &'a HashMap<String, Record>,
    pairs: u32,
    rng: SmallRng,
}

impl Client for Overwriter<'_> {
    const KINDS: &'static [&'static str] = &["overwrite"];

    fn prepare(&mut self) -> usize {
        0
    }

    fn execute(&mut self) -> Result<()> {
        self.map
            .insert(Records::key(self.rng.random_range(0..self.pairs)), Records::value(self.rng.random()));
        Ok(())
    }
}

/// The largest size of the store's files while random pairs are overwritten at full speed.
pub fn overwrite(directory: &Path, pairs: u32, pace: Pace, seed: u64) -> Result<Outcome> {
    let manager = Manager::open(Some(directory))?;
    let map: HashMap<String, Record> = TxMap::open(&manager, "pairs")?;
    (0..pairs).for_each(|n| _ = map.insert(Records::key(n), Records::value(n)));
    let done = AtomicBool::new(false);
    let watch = || {
        let mut largest = 0;
        while !done.load(Relaxed) {
            largest = largest.max(files(directory)?.iter().map(|(bytes, _)| bytes).sum());
            thread::sleep(SIZE_INTERVAL);
        }
        anyhow::Ok(largest)
    };
    let (driven, largest) = thread::scope(|scope| {
        let watcher = scope.spawn(watch);
        let client = |thread| Overwriter { map: &map, pairs, rng: generator(seed, thread as u64) };
        let driven = drive("overwrites", pace, &manager, client);
        done.store(true, Relaxed);
        (driven, watcher.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    let (run, _) = driven?;
    Ok(Outcome::default()
        .with_figure("rounds", run.transactions as f64 / f64::from(pairs))
        .with_figure("largest_bytes", largest? as f64)
        .with_figure("live_bytes", f64::from(pairs) * LIVE_PAIR_BYTES))
}

/// Counts what an open store does while nothing uses it.
pub fn idle(directory: &Path, time: Duration) -> Result<Outcome> {
    let store = open_store(directory)?;
    let map = HashMap::<u64, u64>::open(&store, "pairs")?;
    store.run(|| map.insert(1, 1))?;
    thread::sleep(SETTLING_TIME);
    let switches = || machine::background_switches().context("this system does not count context switches");
    let (switches_before, files_before) = (switches()?, files(directory)?);
    thread::sleep(time);
    let changed = files(directory)?.iter().filter(|file| !files_before.contains(file)).count();
    Ok(Outcome::default()
        .with_figure("wake_ups", switches()?.abs_diff(switches_before) as f64)
        .with_figure("files_written", changed as f64))
}

/// The size and time of last change of each file, leaving out any that vanishes meanwhile.
fn files(directory: &Path) -> Result<Vec<(u64, Option<SystemTime>)>> {
    let metadata = fs::read_dir(directory)?.filter_map(|entry| entry.ok()?.metadata().ok());
    Ok(metadata.map(|file| (file.len(), file.modified().ok())).collect())
}
