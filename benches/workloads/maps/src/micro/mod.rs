//! The microbenchmark of the Medley paper: short random transactions on a half-full map.

mod client;

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use anyhow::Result;
use bench_harness::contender::Contender;
use bench_harness::{Outcome, Pace, machine, text};
use serde::{Deserialize, Serialize};

pub use client::Numbered;

use crate::contenders::misfit;
use crate::map::{Commit, Numbers, Records};

pub const DEFAULT_KEYS: u32 = 1_000_000;
pub const DEFAULT_MAX_OPS: u32 = 10;
pub const DEFAULT_ZIPF: f64 = 0.99;

/// Proportions of gets, inserts and removes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct Mix([u16; 3]);

impl Mix {
    pub const PAPER: [Self; 3] = [Self([0, 1, 1]), Self([2, 1, 1]), Self([18, 1, 1])];
}

impl FromStr for Mix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts: Option<Vec<u16>> = text.split(':').map(|part| part.trim().parse().ok()).collect();
        let parts = parts.and_then(|parts| parts.try_into().ok()).filter(|parts| *parts != [0; 3]);
        parts.map(Self).ok_or("expected get:insert:remove, such as 2:1:1, each below 65536 and not all zero")
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.0[0], self.0[1], self.0[2])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pairs {
    /// u64 keys and values
    Numbers,
    /// String keys of 16 bytes, and values of 100
    Strings,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub keys: u32,
    pub max_ops: u32,
    pub zipf: Option<f64>,
    pub pairs: Pairs,
    /// Run one after another on the same map.
    pub phases: Vec<Phase>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Phase {
    pub mix: Mix,
    pub commit: Commit,
    pub pace: Pace,
}

impl Config {
    /// Why `contender` cannot run this, if it cannot.
    pub fn misfit(&self, contender: Contender) -> Option<&'static str> {
        match self.pairs {
            Pairs::Numbers => misfit::<Numbers>(contender),
            Pairs::Strings => misfit::<Records>(contender),
        }
    }

    pub fn ensure_fits(&self) -> Result<()> {
        // Generous sizes of a pair in the largest contender.
        let pair_bytes = if self.pairs == Pairs::Numbers { 130.0 } else { 330.0 };
        let grows = self.phases.iter().any(|Phase { mix: Mix([_, insert, remove]), .. }| insert > remove);
        let keys = f64::from(self.keys);
        let bytes = keys * (4.0 + pair_bytes * if grows { 1.0 } else { 0.5 });
        machine::ensure_fits(&format!("{} keys", text::count(self.keys.into())), bytes)
    }
}

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    match config.pairs {
        Pairs::Numbers => client::execute::<Numbers>(config, contender, seed, directory),
        Pairs::Strings => client::execute::<Records>(config, contender, seed, directory),
    }
}
