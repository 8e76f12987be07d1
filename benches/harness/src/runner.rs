//! Runs clients on threads, and times them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use super::{Latency, Run};
use crate::{machine, text};

/// More threads than this measure the scheduler, and may exhaust the process's mappings.
pub const MAX_THREADS: usize = 1024;

/// A thread times about one transaction in this long, so reading the clock costs well under 1% of a run.
const SAMPLE_INTERVAL: Duration = Duration::from_micros(40);
/// A counted run times about this many transactions on each thread, or all if it has fewer.
const COUNTED_SAMPLES: u64 = 20_000;
const MAX_STRIDE: u64 = 256;
const MAX_WARM_UP: Duration = Duration::from_millis(500);
const WATCH_INTERVAL: Duration = Duration::from_millis(100);
/// A run stops when the machine has less memory than this left, and a quarter of what the process holds:
/// room for a table to grow, and for the checks.
const RESERVE_BYTES: u64 = 128 << 20;

/// One thread's share of a workload.
pub trait Client {
    /// Names for the kinds of transaction that `prepare` returns.
    const KINDS: &[&str];

    /// Chooses the next transaction and returns its kind. This counts in throughput, but not in latency.
    fn prepare(&mut self) -> usize;

    /// Runs the chosen transaction.
    fn execute(&mut self) -> Result<()>;
}

/// What the clients work on.
pub trait System {
    /// Attempts that have been run again so far, if it counts them.
    fn reruns(&self) -> Option<u64> {
        None
    }

    /// Finishes work that commits have left behind. A run's time includes this.
    fn settle(&self) -> Result<()> {
        Ok(())
    }
}

impl System for () {}
impl<T> System for parking_lot::Mutex<T> {}
impl<T> System for parking_lot::RwLock<T> {}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Length {
    /// This long, after a warm-up of a fifth as much.
    Timed(Duration),
    /// This many transactions over all threads, with no warm-up, unless `limit` passes first.
    Counted { transactions: u64, limit: Option<Duration> },
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Pace {
    pub threads: usize,
    pub length: Length,
}

impl Pace {
    pub fn timed(threads: usize, time: Duration) -> Self {
        Self { threads, length: Length::Timed(time) }
    }

    /// `1 thread`, or `2 threads`.
    pub fn describe_threads(self) -> String {
        if self.threads == 1 { "1 thread".to_owned() } else { format!("{} threads", self.threads) }
    }

    fn warm_up(self) -> Duration {
        match self.length {
            Length::Timed(time) => (time / 5).min(MAX_WARM_UP),
            Length::Counted { .. } => Duration::ZERO,
        }
    }

    /// The time from the start of the warm-up to the end of the run.
    fn deadline(self) -> Duration {
        match self.length {
            Length::Timed(time) => self.warm_up() + time,
            Length::Counted { limit, .. } => limit.unwrap_or(Duration::MAX),
        }
    }

    fn quota(self, thread: usize) -> u64 {
        let Length::Counted { transactions, .. } = self.length else { return u64::MAX };
        let threads = self.threads as u64;
        transactions / threads + u64::from((thread as u64) < transactions % threads)
    }
}

/// Aligned so that the flag, which every step reads, shares its cache line with nothing busy.
#[derive(Default)]
#[repr(align(128))]
struct Signals {
    start: OnceLock<Instant>,
    stop: AtomicBool,
    /// The transactions of thread 0, updated now and then, for the progress bar of a counted run.
    progress: AtomicU64,
}

struct Log {
    began: Instant,
    /// The count and the sampled times of each kind.
    kinds: Vec<(u64, Histogram<u64>)>,
}

/// Runs one client on each thread. Returns them too, for what they counted, warm-up included.
pub fn drive<C: Client + Send>(
    label: &str,
    pace: Pace,
    system: &dyn System,
    client: impl Fn(usize) -> C + Sync,
) -> Result<(Run, Vec<C>)> {
    drive_keeping(label, pace, system, client, |client| client)
}

/// As `drive`, for clients that cannot leave their threads: returns what `keep` takes from each.
pub fn drive_keeping<C: Client, T: Send>(
    label: &str,
    pace: Pace,
    system: &dyn System,
    client: impl Fn(usize) -> C + Sync,
    keep: fn(C) -> T,
) -> Result<(Run, Vec<T>)> {
    let kept: Vec<_> = (0..pace.threads).map(|_| Mutex::new(None)).collect();
    let run = on_threads(label, pace, system, C::KINDS, &|thread, signals| {
        let mut client = client(thread);
        let log = work(&mut client, thread, pace, signals)?;
        *kept[thread].lock().unwrap_or_else(PoisonError::into_inner) = Some(keep(client));
        Ok(log)
    })?;
    Ok((run, kept.into_iter().filter_map(|share| share.into_inner().ok()?).collect()))
}

/// Not generic, so that only the measured loop is compiled for each client.
fn on_threads(
    label: &str,
    pace: Pace,
    system: &dyn System,
    kinds: &[&str],
    share: &(dyn Fn(usize, &Signals) -> Result<Log> + Sync),
) -> Result<Run> {
    let signals = Signals::default();
    thread::scope(|scope| {
        let (alive, all_done) = mpsc::channel::<()>();
        let spawn = |index| {
            let (alive, signals) = (alive.clone(), &signals);
            thread::Builder::new().spawn_scoped(scope, move || {
                let _alive = alive;
                share(index, signals).inspect_err(|_| signals.stop.store(true, Relaxed))
            })
        };
        let threads: std::io::Result<Vec<_>> = (0..pace.threads).map(spawn).collect();
        drop(alive);
        signals.stop.store(threads.is_err(), Relaxed);
        let start = *signals.start.get_or_init(Instant::now);
        let threads = threads.with_context(|| format!("cannot start {} threads", pace.threads))?;

        thread::sleep(pace.warm_up());
        let earlier_reruns = if pace.warm_up().is_zero() { None } else { system.reruns() };
        let cut_short = watch(label, pace, start, &signals, &all_done);
        let joined = threads.into_iter().map(|t| t.join().unwrap_or_else(|p| std::panic::resume_unwind(p)));
        let logs: Vec<Log> = joined.collect::<Result<_>>()?;
        system.settle()?;

        let mut run = merge(label, kinds, &logs);
        run.reruns = system.reruns().map(|reruns| reruns - earlier_reruns.unwrap_or(0));
        run.cut_short = cut_short;
        Ok(run)
    })
}

fn work<C: Client>(client: &mut C, thread: usize, pace: Pace, signals: &Signals) -> Result<Log> {
    let mut kinds = vec![(0, histogram()); C::KINDS.len()];
    let start = *signals.start.wait();
    let (warm_up, deadline, quota) = (pace.warm_up(), pace.deadline(), pace.quota(thread));

    let mut warm_steps = 0;
    while start.elapsed() < warm_up {
        client.prepare();
        client.execute()?;
        warm_steps += 1;
    }
    let stride = match pace.length {
        Length::Timed(_) => (warm_steps as f64 * SAMPLE_INTERVAL.div_duration_f64(warm_up)) as u64,
        Length::Counted { .. } => quota / COUNTED_SAMPLES,
    };
    let stride = stride.clamp(1, MAX_STRIDE);

    let began = Instant::now();
    let mut until_sample = 0;
    for step in 0..quota {
        let (count, times) = &mut kinds[client.prepare()];
        *count += 1;
        if until_sample > 0 {
            client.execute()?;
        } else {
            let before = Instant::now();
            client.execute()?;
            let after = Instant::now();
            times.record((after - before).as_nanos() as u64)?;
            if after - start >= deadline {
                break;
            }
            if thread == 0 && quota != u64::MAX {
                signals.progress.store(step, Relaxed);
            }
            until_sample = stride;
        }
        until_sample -= 1;
        if signals.stop.load(Relaxed) {
            break;
        }
    }
    Ok(Log { began, kinds })
}

/// Shows progress until the clients end. Returns whether it stopped them for want of memory.
fn watch(label: &str, pace: Pace, start: Instant, signals: &Signals, all_done: &mpsc::Receiver<()>) -> bool {
    let bar = text::progress(label, 1000);
    let mut cut_short = false;
    while all_done.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
        let time_share = start.elapsed().div_duration_f64(pace.deadline());
        let count_share = signals.progress.load(Relaxed) as f64 / pace.quota(0) as f64;
        bar.set_position((1000.0 * time_share.max(count_share)) as u64);
        let reserve = RESERVE_BYTES + machine::resident_bytes().unwrap_or(0) / 4;
        cut_short |= machine::available_bytes().is_some_and(|available| available < reserve);
        if cut_short || time_share >= 1.0 {
            signals.stop.store(true, Relaxed);
        }
    }
    cut_short
}

fn merge(label: &str, names: &[&str], logs: &[Log]) -> Run {
    let seconds = logs.iter().map(|log| log.began.elapsed()).max().unwrap_or_default().as_secs_f64();
    let mut all = histogram();
    let mut kinds = Vec::new();
    for (kind, name) in names.iter().enumerate() {
        let (mut count, mut times) = (0, histogram());
        for log in logs {
            count += log.kinds[kind].0;
            times += &log.kinds[kind].1;
        }
        all += &times;
        if count > 0 {
            kinds.push(((*name).to_owned(), count, Latency::of(&times)));
        }
    }
    let counts = logs.iter().map(|log| log.kinds.iter().map(|(count, _)| count).sum::<u64>());
    let transactions: u64 = counts.clone().sum();
    Run {
        label: label.to_owned(),
        threads: logs.len(),
        transactions,
        seconds,
        latency: Latency::of(&all),
        kinds,
        reruns: None,
        slowest_thread_share: counts.min().unwrap_or(0) as f64 * logs.len() as f64 / transactions as f64,
        cut_short: false,
    }
}

/// Two significant figures, and any range.
fn histogram() -> Histogram<u64> {
    Histogram::new(2).expect("the precision is valid")
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Counter {
        done: u64,
        fails_at: u64,
    }

    impl Client for Counter {
        const KINDS: &[&str] = &["even", "odd"];

        fn prepare(&mut self) -> usize {
            self.done as usize % 2
        }

        fn execute(&mut self) -> Result<()> {
            self.done += 1;
            anyhow::ensure!(self.done != self.fails_at, "disk full");
            Ok(())
        }
    }

    #[test]
    fn a_counted_run_does_exactly_its_transactions_though_threads_do_not_divide_them() {
        let pace = Pace { threads: 3, length: Length::Counted { transactions: 100, limit: None } };
        let (run, clients) = drive("", pace, &(), |_| Counter { done: 0, fails_at: 0 }).unwrap();
        assert_eq!(clients.iter().map(|client| client.done).collect::<Vec<_>>(), [34, 33, 33]);
        assert_eq!((run.transactions, run.latency.samples), (100, 100));
        assert_eq!((run.kinds[0].1, run.kinds[1].1), (51, 49));
    }

    #[test]
    fn one_client_s_error_stops_the_others_and_is_returned() {
        let limit = Some(Duration::from_secs(60));
        let pace = Pace { threads: 2, length: Length::Counted { transactions: u64::MAX, limit } };
        let result = drive("", pace, &(), |thread| Counter { done: 0, fails_at: 10 * thread as u64 });
        assert_eq!(result.err().unwrap().to_string(), "disk full");
    }
}
