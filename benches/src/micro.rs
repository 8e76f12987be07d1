//! `micro`: its flags, and what it prints.

use anyhow::{Result, ensure};
use bench_harness::contender::{Class, Contender};
use bench_harness::{Pace, Series, Spread};
use bench_maps::map::Commit;
use bench_maps::micro::{Config, DEFAULT_KEYS, DEFAULT_MAX_OPS, Mix, Pairs, Phase};
use bench_maps::pipeline;

use crate::contenders;
use crate::flags::Common;
use crate::job::{self, Work};
use crate::lineup::Lineup;
use crate::output::{self, Table};
use crate::summary::present;
use crate::verdict::Verdict;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Maps to run
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_value = "hash")]
    #[arg(value_parser = contenders::map_parser(|_| true))]
    structure: Vec<Contender>,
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

pub fn run(args: &Args) -> Result<Verdict> {
    let pace = Pace::timed(args.common.threads_or_cores(), args.common.seconds_or(1.0));
    if args.pipeline {
        return run_pipeline(pace, args);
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

    let contenders = args.lineup.contenders(&args.structure, |contender| config.misfit(contender))?;
    let results = job::compete(&Work::Micro(config.clone()), &contenders, &args.lineup, args.common.seed)?;
    let title = format!(
        "micro: {} of {} keys loaded, {}, 1 to {max_ops} operations a transaction",
        output::count((keys / 2).into()),
        output::count(keys.into()),
        zipf.map_or("uniform".to_owned(), |exponent| format!("Zipf {exponent}")),
    );
    let verdict = present(&title, &config, &results, args.common.json)?;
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
    for series in results.iter().filter(|series| series.contender.class == Class::Txmedley) {
        let ratio = |mix: usize| Spread::of_ratios(&series.rates(2 * mix + 1), &series.rates(2 * mix));
        let ratios = (0..mixes.len()).map(|mix| format!("{:.2}×", ratio(mix).median));
        table.row([series.contender.to_string()].into_iter().chain(ratios));
    }
    table
}

fn run_pipeline(pace: Pace, Args { structure, common, lineup, .. }: &Args) -> Result<Verdict> {
    let contenders = lineup.contenders(structure, pipeline::misfit)?;
    let config = pipeline::Config { pace };
    let results = job::compete(&Work::Pipeline(config.clone()), &contenders, lineup, common.seed)?;
    present("micro: jobs pass through two queues and a status map", &config, &results, common.json)
}
