//! The results of runs.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::contender::Contender;

/// Percentiles of the sampled times from a transaction's first attempt to its commit.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Latency {
    pub p50_ns: u64,
    pub p99_ns: u64,
    pub p999_ns: u64,
    pub samples: u64,
}

impl Latency {
    pub fn of(times: &Histogram<u64>) -> Self {
        let [p50_ns, p99_ns, p999_ns] = [0.5, 0.99, 0.999].map(|quantile| times.value_at_quantile(quantile));
        Self { p50_ns, p99_ns, p999_ns, samples: times.len() }
    }
}

/// One timed stretch of work.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Run {
    pub label: String,
    pub threads: usize,
    pub transactions: u64,
    pub seconds: f64,
    pub latency: Latency,
    /// Name, count and latency of each kind of transaction that ran.
    pub kinds: Vec<(String, u64, Latency)>,
    /// Attempts that were run again, where the contender counts them.
    pub reruns: Option<u64>,
    /// The slowest thread's transactions, as a share of the mean.
    pub slowest_thread_share: f64,
    /// Whether the run ended early because the machine was running out of memory.
    pub cut_short: bool,
}

impl Run {
    /// Transactions a second.
    pub fn rate(&self) -> f64 {
        self.transactions as f64 / self.seconds
    }
}

/// A statement about the data that must hold after a run.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Check {
    pub name: String,
    /// The first counterexample.
    pub failure: Option<String>,
}

impl Check {
    pub fn equal<T: PartialEq + std::fmt::Debug>(name: &str, found: T, expected: T) -> Self {
        let failure = (found != expected).then(|| format!("found {found:?}, expected {expected:?}"));
        Self { name: name.to_owned(), failure }
    }
}

/// What one contender did with one job.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Outcome {
    pub runs: Vec<Run>,
    pub checks: Vec<Check>,
    /// Other measurements, each named with its unit.
    pub figures: BTreeMap<String, f64>,
    pub notes: Vec<String>,
    /// The most resident memory of the process, where the system tells.
    pub peak_bytes: Option<u64>,
}

impl Outcome {
    pub fn with_check(mut self, check: Check) -> Self {
        self.checks.push(check);
        self
    }

    pub fn with_figure(mut self, name: &str, value: f64) -> Self {
        self.figures.insert(name.to_owned(), value);
        self
    }
}

/// The repeats of one job.
#[derive(Clone, Debug, Serialize)]
pub struct Series {
    pub contender: Contender,
    pub guarantee: &'static str,
    pub repeats: Vec<Outcome>,
}

impl Series {
    pub fn new(contender: Contender, repeats: Vec<Outcome>) -> Self {
        Self { contender, guarantee: contender.guarantee, repeats }
    }

    /// The one outcome of this process, with its peak memory.
    pub fn of_this_process(contender: Contender, outcome: Outcome) -> Self {
        Self::new(contender, vec![Outcome { peak_bytes: crate::machine::peak_resident_bytes(), ..outcome }])
    }

    /// The rate of run number `run`, in each repeat.
    pub fn rates(&self, run: usize) -> Vec<f64> {
        self.each_run(run, Run::rate)
    }

    pub fn each_run(&self, run: usize, figure: impl Fn(&Run) -> f64) -> Vec<f64> {
        self.repeats.iter().map(|outcome| figure(&outcome.runs[run])).collect()
    }

    pub fn figures(&self, name: &str) -> Vec<f64> {
        self.repeats.iter().map(|outcome| outcome.figures[name]).collect()
    }
}

/// The median of some repeats, and their extremes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
}

impl Spread {
    /// Of one value or more.
    pub fn of(values: &[f64]) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        let median = f64::midpoint(sorted[last / 2], sorted[last.div_ceil(2)]);
        Self { median, least: sorted[0], most: sorted[last] }
    }

    /// Of the ratios taken repeat by repeat, so that a slow spell of the machine falls on both sides.
    pub fn of_ratios(over: &[f64], under: &[f64]) -> Self {
        Self::of(&over.iter().zip(under).map(|(over, under)| over / under).collect::<Vec<_>>())
    }

    /// The median, with half the range as a percentage of it.
    pub fn show(self, number: impl Fn(f64) -> String) -> String {
        if self.least == self.most || self.median == 0.0 {
            return number(self.median);
        }
        format!("{} ±{:.0}%", number(self.median), 50.0 * (self.most - self.least) / self.median)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratios_pair_repeats_before_taking_the_median() {
        let spread = Spread::of_ratios(&[2.0, 30.0, 8.0], &[1.0, 10.0, 8.0]);
        assert_eq!(spread, Spread { median: 2.0, least: 1.0, most: 3.0 });
        assert_eq!(spread.show(|ratio| format!("{ratio}")), "2 ±50%");
        assert_eq!(Spread::of(&[4.0, 1.0, 2.0, 9.0]).median, 3.0);
    }
}
