//! `verify`: random work on every collection, checked for strict serializability and opacity.
//!
//! The work comes in short rounds. Each starts from empty collections, and its history is checked and
//! dropped before the next begins, so memory does not grow with the length of the run.

mod check;
mod history;
mod pause;
mod plan;
mod record;
mod subject;

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rand::prelude::*;
use serde::Serialize;
use txmedley::Store;

use crate::output::{count, print, print_json, progress};
use crate::{Verdict, flags, machine};
use history::{History, Outcome};
use plan::Mix;
use record::{MAX_THREADS, Round};
use subject::Subject;

const DEFAULT_SECONDS: f64 = 10.0;

/// A round takes milliseconds, so one that takes this long is stuck.
const WATCHDOG: Duration = Duration::from_secs(60);

/// The flags of `verify`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: flags::Common,
    /// Keep the collections in a store, and reopen it after each round. Each store is a new directory
    /// inside DIR, and is removed afterwards
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
}

/// Runs rounds until the time is up or one fails.
pub fn run(args: &Args) -> Result<Verdict> {
    let threads = args.common.threads.unwrap_or((3 * machine::cores()).min(MAX_THREADS));
    ensure!(threads <= MAX_THREADS, "verify takes at most {MAX_THREADS} threads, but --threads is {threads}");
    let (length, start) = (args.common.seconds_or(DEFAULT_SECONDS), Instant::now());
    let bar = progress("verify", length.as_millis() as u64);
    let mut report = Report { seed: args.common.seed, threads, ..Report::default() };

    while report.failure.is_none() && (report.rounds == 0 || start.elapsed() < length) {
        let seed = report.seed.wrapping_add(report.rounds);
        report.rounds += 1;
        let parent = args.store.clone();
        let history = watched(move || round(seed, threads, parent.as_deref()));
        let cause = match history {
            Ok(history) => report.add(&history?).err(),
            Err(cause) => Some(cause),
        };
        report.failure = cause.map(|cause| Failure { seed, cause });
        bar.set_position(start.elapsed().as_millis() as u64);
    }
    drop(bar);
    report.seconds = start.elapsed().as_secs_f64();
    report.passed = report.failure.is_none() && report.undecided_rounds < report.rounds;
    if args.common.json { print_json(&report) } else { print(&report) }?;
    Ok(Verdict::of(report.passed))
}

fn round(seed: u64, threads: usize, stores: Option<&Path>) -> Result<History> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mix = Mix::choose(&mut rng);
    let threads = mix.threads(threads);
    let Some(parent) = stores else {
        let subject = Subject::in_memory(mix.keys);
        return Ok(Round::run(&subject, &mix, threads, &mut rng).finish(&subject));
    };
    let directory = std::fs::create_dir_all(parent)
        .and_then(|()| tempfile::Builder::new().prefix("verify-").tempdir_in(parent))
        .with_context(|| format!("cannot make a directory in {}", parent.display()))?;
    let store = Store::open(directory.path())?;
    let subject = Subject::open(&store, mix.keys)?;
    let round = beside_syncs(&store, || Round::run(&subject, &mix, threads, &mut rng))?;
    drop(subject);
    store.close()?;

    // The last reads are of what reached the disk, so a lost or revived write is an anomaly like any other.
    let store = Store::open(directory.path())?;
    let history = round.finish(&Subject::open(&store, mix.keys)?);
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

/// Runs a round on a thread of its own, so that a panic or a hang in the library is a finding too.
fn watched<T: Send + 'static>(round: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(round()).is_ok());
    receiver.recv_timeout(WATCHDOG).map_err(|error| match error {
        RecvTimeoutError::Timeout => format!("the round did not finish within {WATCHDOG:?}"),
        RecvTimeoutError::Disconnected => "a thread panicked; its message is on standard error".to_owned(),
    })
}

#[derive(Default, Serialize)]
struct Report {
    passed: bool,
    seed: u64,
    threads: usize,
    seconds: f64,
    rounds: u64,
    /// Rounds without a cycle in which the search for a serial order reached its limit.
    undecided_rounds: u64,
    lone_operations: u64,
    commits: u64,
    rollbacks: u64,
    reruns: u64,
    failure: Option<Failure>,
}

#[derive(Serialize)]
struct Failure {
    /// The round's own seed: as `--seed`, it makes this round the first.
    seed: u64,
    cause: String,
}

impl Report {
    fn add(&mut self, history: &History) -> Result<(), String> {
        for (_, record) in history.records() {
            *match record.outcome {
                Outcome::Lone => &mut self.lone_operations,
                Outcome::Committed => &mut self.commits,
                Outcome::RolledBack => &mut self.rollbacks,
                Outcome::Rerun => &mut self.reruns,
            } += 1;
        }
        let verdict = check::check(history).map_err(|anomaly| anomaly.explain(history))?;
        self.undecided_rounds += u64::from(verdict == check::Verdict::Undecided);
        Ok(())
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Report { seed, threads, seconds, .. } = self;
        writeln!(
            f,
            "verify: {} rounds on {threads} threads in {seconds:.1} s, seed {seed}",
            count(self.rounds)
        )?;
        let [commits, rollbacks, reruns, lone] =
            [self.commits, self.rollbacks, self.reruns, self.lone_operations].map(count);
        writeln!(
            f,
            "{commits} commits, {rollbacks} rollbacks, {reruns} rerun attempts, {lone} lone operations"
        )?;
        if self.undecided_rounds > 0 {
            let undecided = count(self.undecided_rounds);
            writeln!(f, "{undecided} rounds had no cycle but too many orders to search; use fewer threads")?;
        }
        match &self.failure {
            Some(Failure { seed, cause }) => {
                writeln!(f, "FAILED in the round with seed {seed}: {}", cause.trim_end())?;
                write!(f, "`--seed {seed} --threads {threads}` repeats its operations, but not their timing")
            }
            None if self.passed => write!(f, "passed: strictly serializable, and every attempt was opaque"),
            None => write!(f, "FAILED: no round was decided"),
        }
    }
}
