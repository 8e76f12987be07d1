//! The workloads, checkers and reports behind the `txmedley-bench` command.
//!
//! Each subcommand is a module with an `Args` type and a `run` function.

pub mod flags;
pub mod machine;
pub mod output;
mod verify;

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
    /// Describe this machine as reports do
    Machine(machine::Args),
    /// Check random concurrent work on every collection for strict serializability
    Verify(verify::Args),
}

impl Cli {
    /// Runs the chosen subcommand.
    pub fn run(self) -> anyhow::Result<Verdict> {
        match self.command {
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
