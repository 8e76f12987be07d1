//! `machine`: describes this machine as reports do.

use anyhow::Result;
use bench_harness::machine::Machine;

use crate::output;
use crate::verdict::Verdict;

/// Flags of `machine`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Prints the description.
pub fn run(args: &Args) -> Result<Verdict> {
    let machine = Machine::this();
    if args.json { output::print_json(&machine) } else { output::print(&machine) }?;
    Ok(Verdict::Passed)
}
