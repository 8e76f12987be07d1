//! Short transactions on small collections, beside one lock around std's collections.
//!
//! Each work is compiled for each contender, so its measured loop makes no virtual call.

mod accounts;
pub mod contenders;
mod jobs;
mod logins;
mod race;

use std::fmt;

use anyhow::{Context, Result};
use bench_harness::contender::Contender;
use bench_harness::{Outcome, Pace};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

pub use race::Setting;

use self::race::Race;
use self::{accounts::Accounts, jobs::Jobs, logins::Logins};

type Run = fn(Race) -> Result<Outcome>;

/// A contender, and its works. One whose transaction covers a single map has only the first kind.
pub struct Entry {
    pub contender: Contender,
    accounts: Run,
    jobs: Option<Run>,
    logins: Option<Run>,
}

/// Takes a contender, an expression that makes its [`Accounts`], and perhaps those for its [`Jobs`] and [`Logins`].
macro_rules! entry {
    ($contender:expr, $accounts:expr) => {
        $crate::everyday::Entry {
            contender: $contender,
            accounts: |race| $crate::everyday::accounts::run(race, &$accounts),
            jobs: None,
            logins: None,
        }
    };
    ($contender:expr, $accounts:expr, $jobs:expr, $logins:expr) => {
        $crate::everyday::Entry {
            jobs: Some(|race| $crate::everyday::jobs::run(race, &$jobs)),
            logins: Some(|race| $crate::everyday::logins::run(race, &$logins)),
            ..entry!($contender, $accounts)
        }
    };
}
use entry;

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
    fn runner(self, contender: Contender) -> Option<Run> {
        let entry = contenders::entries().into_iter().find(|entry| entry.contender == contender)?;
        match self {
            Self::Jobs => entry.jobs,
            Self::Logins => entry.logins,
            _ => Some(entry.accounts),
        }
    }

    pub fn fits(self, contender: Contender) -> bool {
        self.runner(contender).is_some()
    }
}

pub fn execute(&Config { task, pace }: &Config, contender: Contender, seed: u64) -> Result<Outcome> {
    task.runner(contender).with_context(|| format!("{contender} cannot run {task}"))?(Race {
        task,
        pace,
        seed,
    })
}
