//! `pmwcas --transactions`: what it prints.

use anyhow::Result;
use bench_harness::machine::{self, Machine};
use bench_pmwcas::suite::{Figures, Settings, measure};

use super::Args;
use crate::flags::{DEFAULT_SECONDS, DEFAULT_THREADS};
use crate::output::{self, Table};
use crate::verdict::Verdict;

pub fn run(args: &Args) -> Result<Verdict> {
    let settings = Settings {
        dir: args.dir(),
        threads: args.common.threads.unwrap_or(DEFAULT_THREADS),
        repeats: args.repeats.into(),
        length: args.common.seconds_or(DEFAULT_SECONDS),
        seed: args.common.seed,
        shrink: args.shrink.unwrap_or(1),
    };
    machine::ensure_fits("the records", settings.bytes())?;
    let figures = measure(&settings)?;
    let mut sides = figures.comparisons.iter().flat_map(|comparison| &comparison.sides);
    let passed = sides.all(|side| side.data_is_right) && figures.barriers.iter().all(|row| row.data_is_right);
    let Settings { threads, repeats, shrink, .. } = settings;
    let (machine, seconds) = (Machine::this(), settings.length.as_secs_f64());
    if args.common.json {
        output::print_json(&serde_json::json!({
            "machine": machine, "threads": threads, "repeats": repeats, "seconds": seconds, "shrink": shrink,
            "comparisons": figures.comparisons, "barriers": figures.barriers, "footprints": figures.footprints,
            "passed": passed,
        }))?;
    } else {
        output::print(format!(
            "the pool's transactions and tree; threads: {threads}; flush mode: write-back unless noted\n\
            machine: {machine}\nmedian of {repeats} runs of {seconds} s; a ratio is over the last of its workload\n\n{}",
            tables(&figures)
        ))?;
        if !cfg!(feature = "peers") {
            output::print(
                "\nthis build lacks `--features peers`, so the transfers have no redb to compare with",
            )?;
        }
    }
    Ok(Verdict::of(passed))
}

fn tables(figures: &Figures) -> String {
    let check = |is_right| if is_right { "ok" } else { "WRONG" }.to_owned();
    let mut rates = Table::new(&["workload", "keys", "contender", "ops/s", "ratio", "data"]);
    for comparison in &figures.comparisons {
        for side in &comparison.sides {
            rates.row([
                comparison.workload.to_owned(),
                output::count(comparison.keys.into()),
                side.name.to_owned(),
                side.operations_per_second.show(output::si),
                side.ratio.map_or_else(String::new, |ratio| ratio.show(|ratio| format!("{ratio:.2}"))),
                check(side.data_is_right),
            ]);
        }
    }
    let mut barriers = Table::new(&["words in a lone transaction", "barriers", "data"]);
    for row in &figures.barriers {
        let count = format!("{:.2}", row.barriers_per_transaction);
        barriers.row([output::count(row.words as u64), count, check(row.data_is_right)]);
    }
    let mut sizes = Table::new(&["map", "bytes for a key"]);
    for row in &figures.footprints {
        sizes.row([row.name.to_owned(), format!("{:.1}", row.bytes_per_key)]);
    }
    format!("{rates}\n\n{barriers}\n\n{sizes}")
}
