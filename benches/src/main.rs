//! The workload driver. Exits with 1 when a check fails, and 2 when it cannot do what was asked.

use std::process::ExitCode;

use clap::Parser;
use txmedley_bench::output::printable;
use txmedley_bench::{Cli, Verdict};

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
