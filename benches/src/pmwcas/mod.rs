//! `pmwcas`: its flags, and the cases that it runs.

mod reopen;
mod report;
mod transactions;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use txmedley::pool::FlushMode;

use bench_harness::{MAX_THREADS, machine};
use bench_pmwcas::{Contender, Kind, MAX_WIDTH, Plan, Shape, WORD_BYTES, kinds, suite};

use self::report::{Case, Report};
use crate::verdict::Verdict;
use crate::{flags, output};

/// Past this, picking distinct words from a small array takes too many tries.
const MAX_SKEW: f64 = 2.0;

/// Flags of `pmwcas`.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "With neither --threads nor --skew, runs one thread for each core at skews 0 and 1, and four \
    for each core at skew 1. Temporary files are removed."
)]
pub struct Args {
    #[command(flatten)]
    common: flags::Common,
    /// Also run the algorithms of Wang, Sugiura and Pavlovic
    #[arg(long)]
    compare: bool,
    /// Also run PHyTM and Pavlovic's HTM form on emulated HTM, for their steps and aborts but not their speed
    #[arg(long, conflicts_with = "reopen")]
    emulated: bool,
    /// Words that each operation changes
    #[arg(short, long, value_name = "K", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=MAX_WIDTH as i64))]
    k: u8,
    /// Zipf skew of the choice of words, from 0 (uniform) to 2
    #[arg(long, value_name = "A", value_parser = parse_skew)]
    skew: Option<f64>,
    /// Words to choose from
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    words: u32,
    /// Bytes of the block that each word is alone in: a multiple of 16, up to 4096
    #[arg(long, value_name = "BYTES", default_value_t = 256, value_parser = parse_block_size)]
    block_size: usize,
    /// How changes are made durable
    #[arg(long, value_enum, value_name = "MODE", default_value_t = Flush::DEFAULT)]
    flush: Flush,
    /// Interleaved runs of each algorithm, of which the median is reported
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=1000))]
    repeats: u16,
    /// Where to put temporary files [default: the system's temporary directory]
    #[arg(long, value_name = "PATH")]
    dir: Option<PathBuf>,
    /// Instead, time the opening of two pools after a SIGKILL, one ten times as large and as full
    #[arg(long, conflicts_with_all = ["compare", "k", "skew", "words", "block_size", "threads", "seconds"])]
    reopen: bool,
    /// Instead, measure Pool::run and BwTree against a descriptor, PHyTM, the skip list and redb, on 2 threads by default
    #[arg(long, conflicts_with_all = ["compare", "emulated", "k", "skew", "words", "block_size", "flush", "reopen"])]
    transactions: bool,
    /// With --transactions, divide every number of words and keys by this, for a quick run
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(suite::MAX_SHRINK)))]
    shrink: Option<u32>,
    /// Work on this pool until killed (the child of --reopen)
    #[arg(long, hide = true, value_name = "PATH")]
    churn: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Flush {
    /// Cache-line write-back on an ordinary mapping, as the papers emulate persistent memory
    WriteBack,
    /// msync on an ordinary file
    Msync,
    /// Cache-line write-back on persistent memory; needs --dir on a DAX file system
    Dax,
}

impl Flush {
    const DEFAULT: Self = if cfg!(target_arch = "x86_64") { Self::WriteBack } else { Self::Msync };

    fn mode(self) -> FlushMode {
        match self {
            Self::WriteBack => FlushMode::WriteBack,
            Self::Msync => FlushMode::Msync,
            Self::Dax => FlushMode::Dax,
        }
    }
}

fn parse_skew(text: &str) -> Result<f64, String> {
    let skew = text.parse().ok().filter(|skew| (0.0..=MAX_SKEW).contains(skew));
    skew.ok_or_else(|| format!("expected a number from 0 to {MAX_SKEW}"))
}

fn parse_block_size(text: &str) -> Result<usize, String> {
    let bytes = text
        .parse()
        .ok()
        .filter(|bytes: &usize| (1..=4096).contains(bytes) && bytes.is_multiple_of(WORD_BYTES));
    bytes.ok_or_else(|| format!("expected a multiple of {WORD_BYTES}, up to 4096"))
}

impl Args {
    fn dir(&self) -> PathBuf {
        self.dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// The threads and the skew of each case.
    fn cases(&self) -> Vec<(usize, f64)> {
        let threads = self.common.threads_or_cores();
        match (self.common.threads, self.skew) {
            (_, Some(skew)) => vec![(threads, skew)],
            (Some(_), None) => vec![(threads, 0.0), (threads, 1.0)],
            (None, None) => {
                vec![(threads, 0.0), (threads, 1.0), ((4 * threads).min(MAX_THREADS), 1.0)]
            }
        }
    }

    fn kinds(&self) -> Vec<Kind> {
        let wanted = kinds::all().into_iter().take(if self.compare { usize::MAX } else { 1 });
        let wanted = wanted.chain(kinds::emulated().into_iter().filter(|_| self.emulated));
        wanted.filter(|kind| usize::from(self.k) <= kind.max_width).collect()
    }
}

/// Runs the benchmark, and checks that every word holds the number of operations that chose it.
pub fn run(args: &Args) -> Result<Verdict> {
    if let Some(path) = &args.churn {
        let busy = || output::print("busy");
        match bench_pmwcas::reopen::churn(path, args.flush.mode(), args.common.seed, &busy)? {}
    }
    if args.transactions {
        return transactions::run(args);
    }
    ensure!(args.shrink.is_none(), "--shrink needs --transactions");
    if args.reopen {
        return reopen::run(args);
    }
    ensure!(args.words >= u32::from(args.k), "--words must be at least -k, which is {}", args.k);
    let (kinds, cases) = (args.kinds(), args.cases());
    let bytes = kinds.len() as f64 * f64::from(args.words) * (args.block_size + 8) as f64;
    machine::ensure_fits("the words", bytes)?;

    let length = args.common.seconds_or(if args.compare { 0.2 } else { 0.5 });
    let mut report = Report::new(args, length)?;
    for (threads, skew) in cases {
        let shape = Shape { words: args.words as usize, block_bytes: args.block_size, threads };
        let plan = Plan::new(shape, args.k.into(), skew, args.common.seed)?;
        let create = |&kind| Contender::create(kind, &plan, &args.dir(), args.flush.mode());
        let mut contenders = kinds.iter().map(create).collect::<Result<Vec<_>>>()?;
        for _ in 0..args.repeats {
            contenders.iter_mut().try_for_each(|contender| contender.time(&plan, length))?;
        }
        let counting = length.min(Duration::from_millis(100));
        let rows = contenders.into_iter().map(|contender| contender.finish(&plan, counting));
        report.add(Case { threads, skew, algorithms: rows.collect::<Result<_>>()? });
    }
    if args.common.json { output::print_json(&report) } else { output::print(&report) }?;
    Ok(Verdict::of(report.passed))
}
