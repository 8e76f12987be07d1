//! Flags that several subcommands share.

use std::time::Duration;

use bench_harness::{MAX_THREADS, machine};

/// The defaults of `everyday`, `measure` and `report`.
pub const DEFAULT_THREADS: usize = 2;
pub const DEFAULT_SECONDS: f64 = 0.25;

/// The flags of every workload. Each subcommand chooses its own defaults.
#[derive(Clone, Debug, clap::Args)]
pub struct Common {
    /// Worker threads
    #[arg(long, value_name = "N", value_parser = parse_threads)]
    pub threads: Option<usize>,
    /// How long each run lasts; fractions are allowed
    #[arg(long, value_name = "S", value_parser = parse_seconds)]
    pub seconds: Option<Duration>,
    /// Seed of every random choice
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

impl Common {
    /// `--threads`, or one for each core.
    pub fn threads_or_cores(&self) -> usize {
        self.threads.unwrap_or_else(|| machine::cores().min(MAX_THREADS))
    }

    /// `--seconds`, or `default` seconds.
    pub fn seconds_or(&self, default: f64) -> Duration {
        self.seconds.unwrap_or(Duration::from_secs_f64(default))
    }
}

/// Parses a thread count.
pub fn parse_threads(text: &str) -> Result<usize, String> {
    let threads = text.parse().ok().filter(|n| (1..=MAX_THREADS).contains(n));
    threads.ok_or_else(|| format!("expected a whole number from 1 to {MAX_THREADS}"))
}

/// Parses a run length.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|s| (0.001..=1e6).contains(s));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "expected seconds, from 0.001 to 1000000".to_owned())
}

/// Parses a number of repeats.
pub fn parse_repeats(text: &str) -> Result<usize, String> {
    let repeats = text.parse().ok().filter(|n| (1..=1000).contains(n));
    repeats.ok_or_else(|| "expected a whole number from 1 to 1000".to_owned())
}
