//! `verify`: its flags, its rounds, and what it prints.

use std::fmt::{self, Display};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bench_harness::machine;
use bench_verify::history::{History, Outcome};
use bench_verify::subject::Roster;
use bench_verify::{MAX_THREADS, check, round, subjects};
use serde::Serialize;

use crate::flags;
use crate::output::{count, print, print_json, progress};
use crate::verdict::Verdict;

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
        let roster = Roster::choose(&subjects::entries(), seed);
        let queue = roster.queue_name();
        let history = watched(move || round(&roster, seed, threads, parent.as_deref()));
        let cause = match history {
            Ok(history) => report.add(&history?).err(),
            Err(cause) => Some(cause),
        };
        report.failure = cause.map(|cause| Failure { seed, queue, cause });
        bar.set_position(start.elapsed().as_millis() as u64);
    }
    drop(bar);
    report.seconds = start.elapsed().as_secs_f64();
    report.passed = report.failure.is_none() && report.undecided_rounds < report.rounds;
    if args.common.json { print_json(&report) } else { print(&report) }?;
    Ok(Verdict::of(report.passed))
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
    /// Which queue the round had.
    queue: &'static str,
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
            Some(Failure { seed, queue, cause }) => {
                writeln!(f, "FAILED in the round with seed {seed}: {}", cause.trim_end())?;
                writeln!(f, "The round's queue was `{queue}`.")?;
                write!(f, "`--seed {seed} --threads {threads}` repeats its operations, but not their timing")
            }
            None if self.passed => write!(f, "passed: strictly serializable, and every attempt was opaque"),
            None => write!(f, "FAILED: no round was decided"),
        }
    }
}
