//! An order-entry workload derived from TPC-C, revision 5.11, and its contenders.

pub mod check;
pub mod contenders;
pub mod load;
pub mod medley;
pub mod random;
mod resume;
pub mod schema;
mod session;
pub mod survey;
pub mod tables;
pub mod terminal;
pub mod transactions;

use std::path::Path;

use anyhow::{Context, Result};
use bench_harness::Outcome;
use bench_harness::contender::Contender;

pub use resume::{Origin, Stored};
pub use schema::Scale;
pub use session::Config;
pub use terminal::Mix;

use self::session::{Entry, Session};

/// Goes beside every figure, since not every implementation of TPC-C does this.
pub const METHOD: &str = "W_YTD and D_YTD take commuting updates";

fn entry(contender: Contender) -> Option<&'static Entry> {
    contenders::entries().into_iter().find(|entry| entry.contender.name == contender.name)
}

/// Why `contender` cannot run the workload, if it cannot.
pub fn misfit(contender: Contender) -> Option<&'static str> {
    entry(contender).is_none().then_some("it runs on txmedley's ordered maps, mutex-btree and rwlock-btree")
}

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    match directory.zip(Origin::new(config.scale, contender, seed)) {
        Some((directory, fresh)) => on_disk(Stored::open(directory, fresh)?, config, seed),
        None => start(contender, Session { config, seed, directory, stored: None }),
    }
}

/// Runs on a store that a later run can go on from.
pub fn on_disk(stored: Stored, config: &Config, seed: u64) -> Result<Outcome> {
    let session = Session { config, seed, directory: None, stored: Some(&stored) };
    let outcome = start(stored.origin().index.stored(), session)?;
    stored.close()?;
    Ok(outcome)
}

fn start(contender: Contender, session: Session) -> Result<Outcome> {
    (entry(contender).with_context(|| format!("{contender} cannot run this workload"))?.run)(session)
}
