//! Named experiments, and their figures.

mod hazards;
mod maps;
mod orders;
mod sizes;
mod store;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;
use serde_json::json;

use bench_harness::contender::Contender;
use bench_harness::machine::{self, Machine};
use bench_harness::{Pace, Series};
use bench_maps::everyday::Task;
use bench_maps::probes::Probe;

use crate::findings::Findings;
use crate::flags::{Common, DEFAULT_SECONDS, DEFAULT_THREADS, parse_repeats};
use crate::job::{self, Job, Work};
use crate::verdict::Verdict;
use crate::{everyday, output};

/// The most that an experiment takes at full size: `upgrade`, with two maps of ten million pairs.
const PEAK_BYTES: f64 = 3e9;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Experiments to run [default: all]
    #[arg(value_name = "EXPERIMENT")]
    experiments: Vec<Experiment>,
    /// Runs of each contender
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = parse_repeats)]
    repeats: usize,
    /// Divide every size by N, for a quick trial
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    shrink: u32,
    /// Make temporary stores under this directory, which should be on a real disk
    #[arg(long, value_name = "DIR", default_value = ".")]
    store: PathBuf,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Experiment {
    /// Short transactions on small collections, against one lock
    Everyday,
    /// HashMap against locks, concurrent maps and transactional crates
    HashMap,
    /// SkipMap and TreeMap against locks and crossbeam-skiplist
    OrderedMaps,
    /// The paper's four maps as published, against their untransformed forms and the built-in maps
    Published,
    /// Operations in transactions against the same operations alone
    Alone,
    /// One thread, and more threads than cores
    Threads,
    /// Zipfian keys
    Skew,
    /// String keys and 100-byte values
    Strings,
    /// Ten million keys
    Large,
    /// The workload derived from TPC-C
    Tpcc,
    /// Lone pushes and pops, and the job pipeline
    Queue,
    /// A million inserts in one transaction
    BulkInsert,
    /// Filling a TreeMap in ascending, descending and random order
    FillOrder,
    /// A snapshot scan beside a writer
    Scan,
    /// The longest insert while a HashMap grows
    Growth,
    /// Bytes for a pair
    Memory,
    /// Bytes for an empty collection
    Empty,
    /// Bytes for a map of 1, 20 and 200 pairs, against std's
    SmallMaps,
    /// The cost of idle threads, open iterators and a backlog of garbage
    Reclamation,
    /// Large values that wait to be freed, and a transaction that rereads its keys
    HeldMemory,
    /// What a large commit and a starving transaction cost other threads
    Waits,
    /// What sleepers cost a writer, how many a push wakes, and how fast
    Sleepers,
    /// Stored maps against maps in memory and durable peers
    Store,
    /// One transaction and its sync, against a bare fdatasync
    Sync,
    /// Reopening a store
    Reopen,
    /// Upgrading a collection, against opening it
    Upgrade,
    /// Opening many collections, against few
    Collections,
    /// A store's size under steady overwrites
    DiskSize,
    /// What an idle store does
    Idle,
}

impl Experiment {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no variant is skipped").get_name().to_owned()
    }

    pub fn run(self, args: &Args) -> Result<Findings> {
        let experiment = match self {
            Self::Everyday => everyday,
            Self::HashMap => maps::hash_map,
            Self::OrderedMaps => maps::ordered_maps,
            Self::Published => maps::published,
            Self::Alone => maps::alone,
            Self::Threads => maps::threads,
            Self::Skew => maps::skew,
            Self::Strings => maps::strings,
            Self::Large => maps::large,
            Self::Tpcc => orders::tpcc,
            Self::Queue => orders::queue,
            Self::BulkInsert => sizes::bulk_insert,
            Self::FillOrder => sizes::fill_order,
            Self::Scan => sizes::scan,
            Self::Growth => sizes::growth,
            Self::Memory => sizes::memory,
            Self::Empty => sizes::empty,
            Self::SmallMaps => sizes::small_maps,
            Self::Reclamation => hazards::reclamation,
            Self::HeldMemory => hazards::held_memory,
            Self::Waits => hazards::waits,
            Self::Sleepers => hazards::sleepers,
            Self::Store => store::throughput,
            Self::Sync => store::sync,
            Self::Reopen => store::reopen,
            Self::Upgrade => store::upgrade,
            Self::Collections => store::collections,
            Self::DiskSize => store::disk_size,
            Self::Idle => store::idle,
        };
        let mut lab = Lab { args, name: self.name(), findings: Findings::default() };
        experiment(&mut lab)?;
        Ok(lab.findings)
    }
}

impl Args {
    /// The experiments to run, unless they cannot fit in memory.
    pub fn experiments(&self) -> Result<&[Experiment]> {
        machine::ensure_fits(
            "the experiments, without a larger --shrink,",
            PEAK_BYTES / f64::from(self.shrink),
        )?;
        Ok(if self.experiments.is_empty() { Experiment::value_variants() } else { &self.experiments })
    }

    /// The settings that a reader needs to repeat a run.
    pub fn describe(&self) -> String {
        let (threads, seconds) = (self.threads(), self.common.seconds_or(DEFAULT_SECONDS).as_secs_f64());
        let shrink = if self.shrink > 1 { format!(" --shrink {}", self.shrink) } else { String::new() };
        format!(
            "--threads {threads} --seconds {seconds} --repeats {} --seed {}{shrink}",
            self.repeats, self.common.seed
        )
    }

    fn threads(&self) -> usize {
        self.common.threads.unwrap_or(DEFAULT_THREADS)
    }
}

/// What an experiment works with.
struct Lab<'a> {
    args: &'a Args,
    name: String,
    findings: Findings,
}

impl Lab<'_> {
    fn time(&self) -> Duration {
        self.args.common.seconds_or(DEFAULT_SECONDS)
    }

    fn pace(&self) -> Pace {
        Pace::timed(self.args.threads(), self.time())
    }

    fn size(&self, full: u32) -> u32 {
        full / self.args.shrink
    }

    /// Runs the jobs interleaved, leaving out contenders that this build lacks.
    fn run(&mut self, jobs: impl IntoIterator<Item = (Contender, Work)>) -> Result<Vec<Series>> {
        self.run_times(self.args.repeats, jobs)
    }

    fn run_times(
        &mut self,
        repeats: usize,
        jobs: impl IntoIterator<Item = (Contender, Work)>,
    ) -> Result<Vec<Series>> {
        let jobs = jobs.into_iter().filter(|(contender, _)| contender.is_built);
        let jobs: Vec<_> =
            jobs.map(|(contender, work)| Job { contender, work, seed: self.args.common.seed }).collect();
        let results = job::interleave(&self.name, &jobs, repeats, Some(&self.args.store))?;
        self.findings.results.extend_from_slice(&results);
        Ok(results)
    }

    fn probe(&mut self, contender: Contender, probe: Probe) -> Result<Series> {
        Ok(self.run([(contender, Work::Probe(probe))])?.remove(0))
    }
}

fn everyday(lab: &mut Lab) -> Result<()> {
    let Args { repeats, common, .. } = lab.args;
    lab.findings = everyday::compare(Task::value_variants(), &[], lab.pace(), *repeats, common.seed)?;
    Ok(())
}

pub fn run(args: &Args) -> Result<Verdict> {
    run_each(args, |_, _| Ok(()))
}

/// Runs the experiments and prints their findings, handing each to `keep` too. Only a failed check fails the command.
pub fn run_each(args: &Args, mut keep: impl FnMut(Experiment, &Findings) -> Result<()>) -> Result<Verdict> {
    let (mut all, mut passed) = (serde_json::Map::new(), true);
    for &experiment in args.experiments()? {
        let findings = experiment.run(args)?;
        keep(experiment, &findings)?;
        passed &= findings.problems().is_empty();
        if args.common.json {
            all.insert(experiment.name(), serde_json::to_value(findings)?);
        } else {
            output::print(format_args!("== {} ==\n\n{findings}", experiment.name()))?;
        }
    }
    if args.common.json {
        let (machine, settings) = (Machine::this(), args.describe());
        output::print_json(
            &json!({ "machine": machine, "settings": settings, "passed": passed, "experiments": all }),
        )?;
    }
    Ok(Verdict::of(passed))
}
