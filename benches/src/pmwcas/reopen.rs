//! `pmwcas --reopen`: how the time to open a pool after a crash grows with the pool.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde::Serialize;
use txmedley::pool::{self, FlushMode, Pool, SkipList};

use super::contender::temporary;
use super::{Args, Flush};
use crate::output::{self, Table};
use crate::{Verdict, machine};

const SMALL_BYTES: u64 = 32 << 20;
const BYTES_PER_KEY: u64 = 256;
const LIST: &str = "keys";
/// Kills for each repeat, since one opening is too short to time well.
const KILLS_PER_REPEAT: usize = 8;

#[derive(Serialize)]
struct Row {
    bytes: u64,
    keys: u64,
    open_nanos: u64,
    /// The allocator finds free space lazily, so the first insert does some of a start-up's work.
    first_insert_nanos: u64,
    keys_are_whole: bool,
}

pub fn run(args: &Args) -> Result<Verdict> {
    let sizes = [SMALL_BYTES, 10 * SMALL_BYTES];
    machine::ensure_fits("the pools", sizes.iter().sum::<u64>() as f64)?;
    let (mode, paths) = (args.flush.mode(), [temporary(&args.dir())?, temporary(&args.dir())?]);
    for (path, bytes) in paths.iter().zip(sizes) {
        // Filling is not measured, so it takes the fastest mode there is.
        let list = SkipList::open(
            &Pool::builder().flush_mode(Flush::DEFAULT.mode()).open_or_create(path, bytes)?,
            LIST,
        )?;
        (0..bytes / BYTES_PER_KEY).try_for_each(|key| list.insert(2 * key, key).map(drop))?;
        std::fs::File::open(path)?.sync_all()?;
    }

    let mut times = [(); 2].map(|()| (Vec::new(), Vec::new()));
    for kill in 0..usize::from(args.repeats) * KILLS_PER_REPEAT {
        for (path, (opens, inserts)) in paths.iter().zip(&mut times) {
            kill_a_writer(path, mode, args.common.seed.wrapping_add(kill as u64))?;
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
    let passed = rows.iter().all(|row| row.keys_are_whole);
    print(args, mode, &rows, passed)?;
    Ok(Verdict::of(passed))
}

fn median(mut nanos: Vec<u64>) -> u64 {
    nanos.sort_unstable();
    nanos[nanos.len() / 2]
}

fn print(args: &Args, mode: FlushMode, rows: &[Row], passed: bool) -> Result<()> {
    let ratio = rows[1].open_nanos as f64 / rows[0].open_nanos as f64;
    if args.common.json {
        return output::print_json(
            &serde_json::json!({ "flush_mode": mode.to_string(), "pools": rows, "ratio": ratio, "passed": passed }),
        );
    }
    let mut table = Table::new(&["pool", "keys", "open", "first insert", "check"]);
    for row in rows {
        table.row([
            output::bytes(row.bytes as f64),
            output::count(row.keys),
            output::nanos(row.open_nanos as f64),
            output::nanos(row.first_insert_nanos as f64),
            if row.keys_are_whole { "ok" } else { "KEYS LOST" }.to_owned(),
        ]);
    }
    let kills = usize::from(args.repeats) * KILLS_PER_REPEAT;
    output::print(format!(
        "opening after SIGKILL, median of {kills}; flush mode: {mode}\n{table}\nthe larger takes {ratio:.2}x as long to open"
    ))
}

fn kill_a_writer(path: &Path, mode: FlushMode, seed: u64) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["pmwcas", "--flush", &mode.to_string(), "--seed", &seed.to_string(), "--churn"]).arg(path);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context("cannot start a writer")?;
    let busy = child.stdout.as_mut().expect("it is piped").read_exact(&mut [0]);
    child.kill()?;
    child.wait()?;
    busy.context("the writer stopped by itself")
}

/// Inserts and removes odd keys until it is killed, or its parent is.
pub fn churn(path: &Path, mode: FlushMode, seed: u64) -> Result<Verdict> {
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
            output::print("busy")?;
        }
    }
    bail!("the parent has gone")
}
