//! `tpcc`: its flags, and what it prints.

use anyhow::Result;
use bench_harness::contender::{Contender, SKIP};
use bench_harness::{Length, Pace, Series, machine};
use bench_tpcc::{Config, METHOD, Mix, Origin, Scale, Stored, misfit, on_disk};

use crate::contenders;
use crate::flags::Common;
use crate::job::{self, Work};
use crate::lineup::Lineup;
use crate::output::count;
use crate::summary::present;
use crate::verdict::Verdict;

/// A generous size of a warehouse as loaded, in the largest contender.
const WAREHOUSE_BYTES: f64 = 160e6;
/// The default number of warehouses takes at most this share of the free memory, since a run adds rows.
const LOADED_SHARE: f64 = 0.25;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Transactions to run
    #[arg(long, value_enum, default_value_t = Mix::Paper)]
    mix: Mix,
    /// Map for the ordered tables and indexes; the others are hash maps [default: skip]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    #[arg(value_parser = contenders::map_parser(|map| misfit(map).is_none()))]
    index: Vec<Contender>,
    /// Warehouses [default: one for each thread, as memory allows]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    warehouses: Option<u16>,
    /// Load 1/N of the specification's items, customers and orders, for a quick trial [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=100))]
    shrink: Option<u16>,
    /// Run this many transactions, with no warm-up, in place of --seconds
    #[arg(long, value_name = "N", conflicts_with = "seconds", value_parser = clap::value_parser!(u64).range(1..))]
    transactions: Option<u64>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    lineup: Lineup,
}

pub fn run(args: &Args) -> Result<Verdict> {
    let Args { common, lineup, .. } = args;
    let counted = args.transactions.map(|transactions| Length::Counted { transactions, limit: None });
    let length = counted.unwrap_or(Length::Timed(common.seconds_or(3.0)));
    let pace = Pace { threads: common.threads_or_cores(), length };
    let indexes = if args.index.is_empty() { &[SKIP][..] } else { &args.index };
    let contenders = lineup.contenders(indexes, misfit)?;
    let mut config = Config { scale: scale(args, pace.threads)?, mix: args.mix, pace };

    // A lone durable run keeps its database for the next. Those of a comparison each start afresh.
    let results = match (&lineup.store, &contenders[..], lineup.repeats(&contenders)) {
        (Some(directory), &[contender], 1)
            if let Some(fresh) = Origin::new(config.scale, contender, common.seed) =>
        {
            let stored = Stored::open(directory, fresh)?;
            let origin = stored.origin();
            origin.agree(
                args.warehouses,
                args.shrink,
                args.index.first().and_then(|index| index.structure()),
            )?;
            config.scale = origin.scale;
            vec![Series::of_this_process(origin.index.stored(), on_disk(stored, &config, common.seed)?)]
        }
        _ => job::compete(&Work::Tpcc(config.clone()), &contenders, lineup, common.seed)?,
    };
    let title = match config.scale {
        Scale { warehouses: 1, shrink: 1 } => "1 warehouse".to_owned(),
        Scale { warehouses, shrink: 1 } => format!("{warehouses} warehouses"),
        Scale { warehouses, shrink } => format!("{warehouses} × 1/{shrink} of a warehouse"),
    };
    present(&format!("Derived from TPC-C: {title}; {METHOD}"), &config, &results, common.json)
}

fn scale(args: &Args, threads: usize) -> Result<Scale> {
    let shrink = args.shrink.unwrap_or(1);
    let each = WAREHOUSE_BYTES / f64::from(shrink);
    let affordable = machine::available_bytes().map_or(f64::MAX, |free| LOADED_SHARE * free as f64) / each;
    let warehouses = args.warehouses.unwrap_or(threads.min(affordable as usize).max(1) as u16);
    machine::ensure_fits(&format!("{} warehouses", count(warehouses.into())), each * f64::from(warehouses))?;
    Ok(Scale { warehouses, shrink })
}
