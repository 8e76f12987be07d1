//! Short transactions on small collections, beside one lock around std's collections.
//!
//! Each work is compiled for each contender, so its measured loop makes no virtual call.

mod accounts;
mod compare;
mod jobs;
mod lock;
mod logins;
#[cfg(feature = "peers")]
mod peers;
mod race;

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use compare::compare;

use self::race::Race;
use crate::contender::Contender;
use crate::flags::Common;
use crate::harness::{Outcome, Pace, parse_repeats};
use crate::machine::Machine;
use crate::measure::{DEFAULT_SECONDS, DEFAULT_THREADS};
use crate::{Verdict, output};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Works to run [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    work: Vec<Task>,
    /// Run just these contenders, such as hash,mutex-hash
    #[arg(long, value_name = "NAMES", value_delimiter = ',', hide_possible_values = true)]
    only: Vec<Contender>,
    /// Runs of each contender
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = parse_repeats)]
    repeats: usize,
    #[command(flatten)]
    common: Common,
}

/// One of the works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Task {
    /// Two updates among 1,000 accounts
    Transfer,
    /// The same among 100,000
    TransferLarge,
    /// A lone get among 10,000 keys
    Get,
    /// Submit a job (push, insert), then take one (pop, remove)
    Jobs,
    /// Insert among 10,000 keys, and add 1 to one shared cell
    Counter,
    /// Log in and check sessions, with String keys and three indexes
    Logins,
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().expect("no variant is skipped").get_name())
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Config {
    task: Task,
    /// Of the runs that have several threads.
    pace: Pace,
}

pub fn run(args: &Args) -> Result<Verdict> {
    let Args { work, only, repeats, common } = args;
    let chosen = |task: &Task| work.is_empty() || work.contains(task);
    let tasks: Vec<_> = Task::value_variants().iter().copied().filter(chosen).collect();
    let pace = Pace::timed(common.threads.unwrap_or(DEFAULT_THREADS), common.seconds_or(DEFAULT_SECONDS));
    let findings = compare(&tasks, only, pace, *repeats, common.seed)?;
    let passed = findings.problems().is_empty();
    if common.json {
        output::print_json(&json!({
            "workload": "everyday",
            "settings": { "works": tasks, "pace": pace, "repeats": repeats, "seed": common.seed },
            "machine": Machine::this(),
            "passed": passed,
            "panels": findings.panels,
            "figures": findings.figures,
            "results": findings.results,
        }))?;
    } else {
        output::print(format_args!(
            "Medians of {repeats} interleaved runs, ± half their range.\n\n{findings}"
        ))?;
    }
    Ok(Verdict::of(passed))
}

pub fn execute(&Config { task, pace }: &Config, contender: Contender, seed: u64) -> Result<Outcome> {
    let race = Race { task, pace, seed };
    match task {
        Task::Transfer => accounts::execute(race, contender, accounts::Use::Transfer, 1000),
        Task::TransferLarge => accounts::execute(race, contender, accounts::Use::Transfer, 100_000),
        Task::Get => accounts::execute(race, contender, accounts::Use::Get, 10_000),
        Task::Counter => accounts::execute(race, contender, accounts::Use::CountedInsert, 10_000),
        Task::Jobs => jobs::execute(race, contender),
        Task::Logins => logins::execute(race, contender),
    }
}
