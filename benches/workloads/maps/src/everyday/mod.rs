//! Short transactions on small collections, beside one lock around std's collections.
//!
//! Each work is compiled for each contender, so its measured loop makes no virtual call.

mod accounts;
mod jobs;
mod lock;
mod logins;
#[cfg(feature = "peers")]
mod peers;
mod race;

use std::fmt;

use anyhow::Result;
use bench_harness::contender::{Contender, HASH, MUTEX_HASH, RWLOCK_HASH};
use bench_harness::{Outcome, Pace};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub use race::Setting;

use self::race::Race;
use crate::contenders::peers::{SCC, TXMAPS};

/// One of the works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Task {
    /// Two updates among 1,000 accounts
    Transfer,
    /// The same among 100,000
    TransferLarge,
    /// A lone get among 10,000 keys
    Get,
    /// Submit a job (push, insert), then take one (pop, remove)
    Jobs,
    /// Insert among 10,000 keys, and add 1 to one shared cell
    Counter,
    /// Log in and check sessions, with String keys and three indexes
    Logins,
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().expect("no variant is skipped").get_name())
    }
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Config {
    pub task: Task,
    /// Of the runs that have several threads.
    pub pace: Pace,
}

impl Task {
    /// A peer's transaction, if it has any, covers one map.
    pub fn fits(self, contender: Contender) -> bool {
        let is_peer = contender == SCC || TXMAPS.contains(&contender);
        matches!(contender, HASH | MUTEX_HASH | RWLOCK_HASH)
            || is_peer && !matches!(self, Self::Jobs | Self::Logins)
    }
}

pub fn execute(&Config { task, pace }: &Config, contender: Contender, seed: u64) -> Result<Outcome> {
    let race = Race { task, pace, seed };
    match task {
        Task::Transfer => accounts::execute(race, contender, accounts::Use::Transfer, 1000),
        Task::TransferLarge => accounts::execute(race, contender, accounts::Use::Transfer, 100_000),
        Task::Get => accounts::execute(race, contender, accounts::Use::Get, 10_000),
        Task::Counter => accounts::execute(race, contender, accounts::Use::CountedInsert, 10_000),
        Task::Jobs => jobs::execute(race, contender),
        Task::Logins => logins::execute(race, contender),
    }
}
