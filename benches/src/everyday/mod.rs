//! `everyday`: its flags, and what it prints.

mod compare;

use anyhow::Result;
use bench_harness::Pace;
use bench_harness::contender::Contender;
use bench_harness::machine::Machine;
use bench_maps::everyday::Task;
use clap::ValueEnum;
use serde_json::json;

pub use compare::compare;

use crate::flags::{Common, DEFAULT_SECONDS, DEFAULT_THREADS, parse_repeats};
use crate::verdict::Verdict;
use crate::{contenders, output};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Works to run [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    work: Vec<Task>,
    /// Run just these contenders, such as hash,mutex-hash
    #[arg(long, value_name = "NAMES", value_delimiter = ',', hide_possible_values = true)]
    #[arg(value_parser = contenders::parser())]
    only: Vec<Contender>,
    /// Runs of each contender
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = parse_repeats)]
    repeats: usize,
    #[command(flatten)]
    common: Common,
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
