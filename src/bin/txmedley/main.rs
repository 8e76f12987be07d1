//! `txmedley`: examines, checks, dumps, compacts, copies and salvages stores; examines and checks pools.

mod output;
#[cfg(all(unix, target_pointer_width = "64", target_endian = "little"))]
mod pool;
mod store;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::output::{Failure, Outcome};
// Where there are no pools, a file is just not a store.
#[cfg(not(all(unix, target_pointer_width = "64", target_endian = "little")))]
use crate::store as pool;

const EXIT_CODES: &str = "\
Exit codes:
  0  done, and nothing is wrong
  1  the store or pool is damaged
  2  the command line is wrong
  3  the store or pool is in use
  4  any other failure: not a store or pool, another format version, an I/O error, the destination exists
  5  salvage wrote its copy, but the source is damaged";

const DUMP_FORM: &str = "\
A line has \"collection\", and then \"key\" and \"value\". A set has no value; a cell or a counter no key; a queue has
\"position\" for the key, and is in order. Values are as serde_json writes them, but:
  bytes                                 an array of numbers
  a 128-bit number                      a string of its digits
  NaN and the infinities                \"NaN\", \"inf\" and \"-inf\"
  a map with a key that is no string    an array of [key, value] pairs";

/// Examines and maintains txmedley stores, and examines pools. A store may be in use, except to compact or salvage it; a pool may not.
#[derive(Parser)]
#[command(name = "txmedley", version, after_help = EXIT_CODES)]
struct Cli {
    /// Print one JSON object instead of text, also for an error other than a wrong command line
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the size and the collections or roots; changes nothing
    Stat {
        /// A store's directory, or a pool's file
        path: PathBuf,
    },
    /// Verify every checksum, record, key and value of a store, or the structure of a pool; changes nothing
    Check {
        /// A store's directory, or a pool's file
        path: PathBuf,
    },
    /// Print each entry of a store as a line of JSON; changes nothing
    #[command(after_help = DUMP_FORM)]
    Dump {
        /// The store's directory
        path: PathBuf,
        /// Only this collection
        collection: Option<String>,
    },
    /// Rewrite the store without its garbage
    Compact {
        /// The store's directory
        path: PathBuf,
    },
    /// Copy a sound store; changes nothing in the source
    Backup {
        /// The store's directory
        from: PathBuf,
        /// A directory that is absent or empty
        to: PathBuf,
    },
    /// Copy the longest sound prefix of a damaged store, and say what was lost; changes nothing in the source
    Salvage {
        /// Keep every sound entry, also after the damage, and say which may be missing or stale
        #[arg(long)]
        all: bool,
        /// The store's directory
        from: PathBuf,
        /// A directory that is absent or empty
        to: PathBuf,
    },
}

fn run(command: &Command) -> Result<Outcome, Failure> {
    match command {
        Command::Stat { path } if path.is_file() => pool::stat(path),
        Command::Check { path } if path.is_file() => pool::check(path),
        Command::Stat { path } => store::stat(path),
        Command::Check { path } => store::check(path),
        Command::Compact { path } => store::compact(path),
        Command::Backup { from, to } => store::backup(from, to),
        Command::Dump { path, collection } => store::dump(path, collection.as_deref()),
        Command::Salvage { all: false, from, to } => store::salvage(from, to),
        Command::Salvage { all: true, from, to } => store::salvage_all(from, to),
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    output::print(run(&cli.command), cli.json)
}
