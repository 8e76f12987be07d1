//! The microbenchmark of the Medley paper: short random transactions on a half-full map.

mod client;
pub mod pipeline;

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

pub use client::Numbered;

use crate::contender::{Contender, Structure};
use crate::flags::Common;
use crate::harness::{self, Lineup, Outcome, Pace, Series, Spread};
use crate::job::{self, Work};
use crate::maps::{Commit, Numbers, Records};
use crate::output::{self, Table};
use crate::{Verdict, machine};

pub const DEFAULT_KEYS: u32 = 1_000_000;
pub const DEFAULT_MAX_OPS: u32 = 10;
pub const DEFAULT_ZIPF: f64 = 0.99;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Maps to run
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_value = "hash")]
    structure: Vec<Structure>,
    /// Proportions of get:insert:remove
    #[arg(long, value_name = "G:I:R", value_delimiter = ',', default_value = "0:1:1,2:1:1,18:1:1")]
    mix: Vec<Mix>,
    /// Size of the key space, of which half is loaded first
    #[arg(long, value_name = "N", default_value_t = DEFAULT_KEYS)]
    #[arg(value_parser = clap::value_parser!(u32).range(2..))]
    keys: u32,
    /// Each transaction has from 1 to this many operations
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_OPS)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100_000))]
    max_ops: u32,
    /// Draw keys from a Zipfian distribution with this exponent [default: uniform; 0.99 if bare]
    #[arg(long, value_name = "EXPONENT", num_args = 0..=1, default_missing_value = "0.99")]
    zipf: Option<f64>,
    /// Types of the keys and values
    #[arg(long, value_enum, default_value_t = Pairs::Numbers)]
    pairs: Pairs,
    /// Also run the same operations outside transactions, and compare
    #[arg(long)]
    alone: bool,
    /// Wait for the disk after every transaction
    #[arg(long, requires = "store", conflicts_with = "alone")]
    sync: bool,
    /// Run a job pipeline of two queues and a status map instead
    #[arg(long, conflicts_with_all = ["mix", "keys", "max_ops", "zipf", "pairs", "alone", "sync"])]
    pipeline: bool,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    lineup: Lineup,
}

/// Proportions of gets, inserts and removes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Mix([u16; 3]);

impl Mix {
    pub const PAPER: [Self; 3] = [Self([0, 1, 1]), Self([2, 1, 1]), Self([18, 1, 1])];
}

impl FromStr for Mix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts: Option<Vec<u16>> = text.split(':').map(|part| part.trim().parse().ok()).collect();
        let parts = parts.and_then(|parts| parts.try_into().ok()).filter(|parts| *parts != [0; 3]);
        parts.map(Self).ok_or("expected get:insert:remove, such as 2:1:1, each below 65536 and not all zero")
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.0[0], self.0[1], self.0[2])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pairs {
    /// u64 keys and values
    Numbers,
    /// String keys of 16 bytes, and values of 100
    Strings,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub keys: u32,
    pub max_ops: u32,
    pub zipf: Option<f64>,
    pub pairs: Pairs,
    /// Run one after another on the same map.
    pub phases: Vec<Phase>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Phase {
    pub mix: Mix,
    pub commit: Commit,
    pub pace: Pace,
}

impl Config {
    pub fn ensure_fits(&self) -> Result<()> {
        // Generous sizes of a pair in the largest contender.
        let pair_bytes = if self.pairs == Pairs::Numbers { 130.0 } else { 330.0 };
        let grows = self.phases.iter().any(|Phase { mix: Mix([_, insert, remove]), .. }| insert > remove);
        let keys = f64::from(self.keys);
        let bytes = keys * (4.0 + pair_bytes * if grows { 1.0 } else { 0.5 });
        machine::ensure_fits(&format!("{} keys", output::count(self.keys.into())), bytes)
    }
}

pub fn run(args: &Args) -> Result<Verdict> {
    let pace = Pace::timed(args.common.threads_or_cores(), args.common.seconds_or(1.0));
    if args.pipeline {
        return pipeline::run(pace, &args.structure, &args.common, &args.lineup);
    }
    ensure!(args.zipf.is_none_or(|s| s > 0.0 && s <= 10.0), "--zipf must be above 0, and at most 10");
    let commits: &[Commit] = match (args.alone, args.sync) {
        (true, _) => &[Commit::Together, Commit::Alone],
        (_, true) => &[Commit::Synced],
        _ => &[Commit::Together],
    };
    let phases =
        args.mix.iter().flat_map(|&mix| commits.iter().map(move |&commit| Phase { mix, commit, pace }));
    let Args { keys, max_ops, zipf, pairs, .. } = *args;
    let config = Config { keys, max_ops, zipf, pairs, phases: phases.collect() };
    config.ensure_fits()?;

    let contenders = args.lineup.contenders(&args.structure, |_| None)?;
    let results = job::compete(&Work::Micro(config.clone()), &contenders, &args.lineup, args.common.seed)?;
    let title = format!(
        "micro: {} of {} keys loaded, {}, 1 to {max_ops} operations a transaction",
        output::count((keys / 2).into()),
        output::count(keys.into()),
        zipf.map_or("uniform".to_owned(), |exponent| format!("Zipf {exponent}")),
    );
    let verdict = harness::present(&title, &config, &results, args.common.json)?;
    if args.alone && !args.common.json {
        output::print(format!("\nTime in transactions ÷ time alone\n{}", overheads(&args.mix, &results)))?;
    }
    Ok(verdict)
}

/// For runs that alternate between transactions and the same operations alone.
fn overheads(mixes: &[Mix], results: &[Series]) -> Table {
    let names: Vec<_> = mixes.iter().map(Mix::to_string).collect();
    let mut table =
        Table::new(&["contender"].into_iter().chain(names.iter().map(|n| &**n)).collect::<Vec<_>>());
    for series in results.iter().filter(|series| series.contender.structure().is_some()) {
        let ratio = |mix: usize| Spread::of_ratios(&series.rates(2 * mix + 1), &series.rates(2 * mix));
        let ratios = (0..mixes.len()).map(|mix| format!("{:.2}×", ratio(mix).median));
        table.row([series.contender.to_string()].into_iter().chain(ratios));
    }
    table
}

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    match config.pairs {
        Pairs::Numbers => client::execute::<Numbers>(config, contender, seed, directory),
        Pairs::Strings => client::execute::<Records>(config, contender, seed, directory),
    }
}
