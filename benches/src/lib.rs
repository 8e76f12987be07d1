//! The workloads, checkers and reports behind the `txmedley-bench` command.
//!
//! Each subcommand is a module with an `Args` type and a `run` function.

mod contender;
mod everyday;
pub mod flags;
mod harness;
mod job;
mod library;
pub mod machine;
mod maps;
mod measure;
mod micro;
pub mod output;
pub mod pmwcas;
mod report;
mod tpcc;
mod verify;
mod ycsb;

use clap::{Parser, Subcommand};

/// Runs workloads on txmedley, checks their results and compares it with other maps.
#[derive(Debug, Parser)]
#[command(name = "txmedley-bench", version)]
pub struct Cli {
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
    pub fn run(self) -> anyhow::Result<Verdict> {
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

/// Whether the checks of a finished command held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Every check held.
    Passed,
    /// A check failed, and the output says which.
    Failed,
}

impl Verdict {
    /// `Passed` if `held`.
    pub fn of(held: bool) -> Self {
        if held { Self::Passed } else { Self::Failed }
    }
}
