//! `ycsb`: its flags, and its workloads from YCSB's own property files or from the built-in A to F.

mod properties;
mod settings;
#[cfg(test)]
mod tests;
mod workload;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use bench_harness::contender::Structure;
use bench_harness::{Length, Pace};
use bench_maps::ycsb::Config;

use self::properties::Property;
use self::settings::Settings;
use crate::flags::Common;
use crate::job::{self, Work};
use crate::lineup::Lineup;
use crate::output::{count, printable};
use crate::summary::present;
use crate::verdict::Verdict;

const MAX_WARNINGS: usize = 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A built-in workload [default: a, unless there is a file]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    workload: Option<BuiltIn>,
    /// A YCSB workload file; a later one overrides an earlier
    #[arg(short = 'P', value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A property, which overrides the files
    #[arg(short = 'p', value_name = "KEY=VALUE", value_parser = parse_override)]
    overrides: Vec<Property>,
    /// Maps to run [default: hash, or skip if the workload scans]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    structure: Vec<Structure>,
    /// Operations in each transaction
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    ops_per_transaction: u32,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    lineup: Lineup,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum BuiltIn {
    /// Half reads, half updates
    A,
    /// 95% reads, 5% updates
    B,
    /// Reads only
    C,
    /// 95% reads of the latest records, 5% inserts
    D,
    /// 95% scans of up to 100 records, 5% inserts
    E,
    /// Half reads, half read-modify-writes
    F,
}

impl BuiltIn {
    fn properties(self) -> Result<Vec<Property>> {
        let common =
            "recordcount=100000 operationcount=1000000 requestdistribution=zipfian updateproportion=0";
        let own = match self {
            Self::A => "readproportion=0.5 updateproportion=0.5",
            Self::B => "readproportion=0.95 updateproportion=0.05",
            Self::C => "readproportion=1",
            Self::D => "readproportion=0.95 insertproportion=0.05 requestdistribution=latest",
            Self::E => "readproportion=0 scanproportion=0.95 insertproportion=0.05 maxscanlength=100",
            Self::F => "readproportion=0.5 readmodifywriteproportion=0.5",
        };
        properties::parse(&format!("{common} {own}").replace(' ', "\n"), "built-in workload")
    }
}

fn parse_override(text: &str) -> Result<Property, &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok(Property { key: key.trim().to_owned(), value: value.trim().to_owned(), origin: "-p".to_owned() })
}

pub fn run(args: &Args) -> Result<Verdict> {
    let Args { common, lineup, ops_per_transaction, .. } = args;
    let (name, properties) = gather(args)?;
    let settings = Settings::new(&properties);
    let workload = workload::read(&settings)?;
    let warnings = settings.warnings();
    warnings.iter().take(MAX_WARNINGS).for_each(|warning| eprintln!("warning: {}", printable(warning)));
    if warnings.len() > MAX_WARNINGS {
        eprintln!("warning: {} more unknown keys are ignored", warnings.len() - MAX_WARNINGS);
    }
    workload::validate(&workload, &settings)?;

    let limit = (workload.max_seconds > 0).then(|| Duration::from_secs(workload.max_seconds));
    let length = match (common.seconds, workload.operation_count, limit) {
        (Some(time), ..) | (None, 0, Some(time)) => Length::Timed(time),
        (None, 0, None) => {
            return Err(settings.error("operationcount", "the run needs that, maxexecutiontime or --seconds"));
        }
        (None, operations, limit) => {
            Length::Counted { transactions: operations.div_ceil((*ops_per_transaction).into()), limit }
        }
    };
    let threads = common.threads.or(workload.thread_count).unwrap_or_else(|| common.threads_or_cores());
    let scans = workload.scans();
    let title = format!("ycsb: {name}, {} records", count(workload.insert_count));
    let config =
        Config { workload, ops_per_transaction: *ops_per_transaction, pace: Pace { threads, length } };
    config.ensure_fits()?;

    let default = [if scans { Structure::Skip } else { Structure::Hash }];
    let structures = if args.structure.is_empty() { &default } else { &args.structure[..] };
    let structures: Vec<_> = structures.iter().map(|map| map.in_memory()).collect();
    let contenders = lineup.contenders(&structures, |contender| config.misfit(contender))?;
    let results = job::compete(&Work::Ycsb(config.clone()), &contenders, lineup, common.seed)?;
    present(&title, &config, &results, common.json)
}

/// A name for the workload, and its properties in rising order of precedence.
fn gather(args: &Args) -> Result<(String, Vec<Property>)> {
    let (mut names, mut all) = (Vec::new(), Vec::new());
    if let Some(built_in) = args.workload.or(args.files.is_empty().then_some(BuiltIn::A)) {
        names.push(format!("workload {built_in:?}"));
        all.extend(built_in.properties()?);
    }
    for file in &args.files {
        let name = file.display().to_string();
        let properties = properties::parse(&properties::read_text(file)?, &name)?;
        ensure!(!properties.is_empty(), "{name} sets no property");
        all.extend(properties);
        names.push(name);
    }
    all.extend_from_slice(&args.overrides);
    Ok((names.join(" + "), all))
}
