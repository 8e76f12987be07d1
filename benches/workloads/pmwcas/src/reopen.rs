//! How the time to open a pool after a crash grows with the pool.

use std::convert::Infallible;
use std::io::Read;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail};
use bench_harness::machine;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde::Serialize;
use txmedley::pool::{self, FlushMode, Pool, SkipList};

use crate::files::temporary;

const SMALL_BYTES: u64 = 32 << 20;
const BYTES_PER_KEY: u64 = 256;
const LIST: &str = "keys";

#[derive(Serialize)]
pub struct Row {
    pub bytes: u64,
    pub keys: u64,
    pub open_nanos: u64,
    /// The allocator finds free space lazily, so the first insert does some of a start-up's work.
    pub first_insert_nanos: u64,
    pub keys_are_whole: bool,
}

/// Fills two pools in `dir`, and opens each `kills` times, each time after `kill_a_writer` of that pool and number.
pub fn measure(
    dir: &Path,
    fill_mode: FlushMode,
    mode: FlushMode,
    kills: usize,
    kill_a_writer: &dyn Fn(&Path, usize) -> Result<()>,
) -> Result<Vec<Row>> {
    let sizes = [SMALL_BYTES, 10 * SMALL_BYTES];
    machine::ensure_fits("the pools", sizes.iter().sum::<u64>() as f64)?;
    let paths = [temporary(dir)?, temporary(dir)?];
    for (path, bytes) in paths.iter().zip(sizes) {
        let list = SkipList::open(&Pool::builder().flush_mode(fill_mode).open_or_create(path, bytes)?, LIST)?;
        (0..bytes / BYTES_PER_KEY).try_for_each(|key| list.insert(2 * key, key).map(drop))?;
        std::fs::File::open(path)?.sync_all()?;
    }

    let mut times = [(); 2].map(|()| (Vec::new(), Vec::new()));
    for kill in 0..kills {
        for (path, (opens, inserts)) in paths.iter().zip(&mut times) {
            kill_a_writer(path, kill)?;
            let start = Instant::now();
            let list = SkipList::open(&Pool::builder().flush_mode(mode).open(path)?, LIST)?;
            opens.push(start.elapsed().as_nanos() as u64);
            let start = Instant::now();
            list.insert(u64::MAX, 0)?;
            inserts.push(start.elapsed().as_nanos() as u64);
            list.remove(u64::MAX)?;
        }
    }

    let mut rows = Vec::new();
    for ((path, bytes), (opens, inserts)) in paths.iter().zip(sizes).zip(times) {
        let keys = bytes / BYTES_PER_KEY;
        let keys_are_whole = pool::check(path)?.roots[0].keys >= Some(keys);
        rows.push(Row {
            bytes,
            keys,
            open_nanos: median(opens),
            first_insert_nanos: median(inserts),
            keys_are_whole,
        });
    }
    Ok(rows)
}

fn median(mut nanos: Vec<u64>) -> u64 {
    nanos.sort_unstable();
    nanos[nanos.len() / 2]
}

/// Inserts and removes odd keys until it is killed, or its parent is. Calls `busy` once it is under way.
pub fn churn(path: &Path, mode: FlushMode, seed: u64, busy: &dyn Fn() -> Result<()>) -> Result<Infallible> {
    const OPERATIONS_BEFORE_KILL: u64 = 50;
    let pool = Pool::builder().flush_mode(mode).open(path)?;
    let (list, keys) = (SkipList::open(&pool, LIST)?, std::fs::metadata(path)?.len() / BYTES_PER_KEY);
    let parent = std::thread::spawn(|| std::io::stdin().read(&mut [0]));
    let mut rng = SmallRng::seed_from_u64(seed);
    for done in (0..).take_while(|_| !parent.is_finished()) {
        let key = 2 * rng.random_range(0..keys) + 1;
        list.insert(key, key)?;
        list.remove(key)?;
        if done == OPERATIONS_BEFORE_KILL {
            busy()?;
        }
    }
    bail!("the parent has gone")
}
