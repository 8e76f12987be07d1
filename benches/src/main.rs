//! The driver's top layer: commands and reports. Nothing here is measured.
//!
//! Each subcommand is a module with an `Args` type and a `run` function. The driver exits with 1 when a check
//! fails, and 2 when it cannot do what was asked.

mod contenders;
mod everyday;
mod findings;
mod flags;
mod job;
mod lineup;
mod machine;
mod measure;
mod micro;
mod output;
mod pmwcas;
mod report;
mod summary;
mod tpcc;
mod verdict;
mod verify;
mod ycsb;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::output::printable;
use crate::verdict::Verdict;

/// Runs workloads on txmedley, checks their results and compares it with other maps.
#[derive(Debug, Parser)]
#[command(name = "txmedley-bench", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Load, run and check an order-entry workload derived from TPC-C
    Tpcc(tpcc::Args),
    /// Run the Medley paper's microbenchmark, or a job pipeline
    Micro(micro::Args),
    /// Run short transactions on small collections, beside one lock
    Everyday(everyday::Args),
    /// Run a YCSB workload
    Ycsb(ycsb::Args),
    /// Run named experiments, and print their figures
    Measure(measure::Args),
    /// Run the experiments, and write their tables and charts into a page
    Report(report::Args),
    #[command(hide = true)]
    Job(job::Args),
    /// Persistent multi-word CAS on a pool, beside the published algorithms
    Pmwcas(pmwcas::Args),
    /// Describe this machine as reports do
    Machine(machine::Args),
    /// Check random concurrent work on every collection for strict serializability
    Verify(verify::Args),
}

impl Cli {
    /// Runs the chosen subcommand.
    fn run(self) -> anyhow::Result<Verdict> {
        match self.command {
            Command::Tpcc(args) => tpcc::run(&args),
            Command::Micro(args) => micro::run(&args),
            Command::Everyday(args) => everyday::run(&args),
            Command::Ycsb(args) => ycsb::run(&args),
            Command::Measure(args) => measure::run(&args),
            Command::Report(args) => report::run(&args),
            Command::Job(args) => job::run(&args),
            Command::Pmwcas(args) => pmwcas::run(&args),
            Command::Machine(args) => machine::run(&args),
            Command::Verify(args) => verify::run(&args),
        }
    }
}

fn main() -> ExitCode {
    match Cli::parse().run() {
        Ok(Verdict::Passed) => ExitCode::SUCCESS,
        Ok(Verdict::Failed) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            ExitCode::from(2)
        }
    }
}
