//! An order-entry workload derived from TPC-C, revision 5.11.

mod check;
mod load;
mod locked;
mod medley;
mod random;
mod resume;
mod schema;
mod survey;
mod tables;
mod terminal;
#[cfg(test)]
mod tests;
mod transactions;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use schema::Scale;

use self::locked::Locked;
use self::medley::{Handle, Skip, Tree};
use self::resume::{Origin, Stored};
use self::survey::Survey;
use self::tables::{Database, Tables};
use self::terminal::{Commits, Keyboard, Terminal};
use crate::contender::{Contender, Structure};
use crate::flags::Common;
use crate::harness::{self, Length, Lineup, Outcome, Pace, Series, drive};
use crate::job::{self, Work};
use crate::library::Manager;
use crate::output::count;
use crate::{Verdict, machine};

/// A generous size of a warehouse as loaded, in the largest contender.
const WAREHOUSE_BYTES: f64 = 160e6;
/// The default number of warehouses takes at most this share of the free memory, since a run adds rows.
const LOADED_SHARE: f64 = 0.25;

/// Goes beside every figure, since not every implementation of TPC-C does this.
pub const METHOD: &str = "W_YTD and D_YTD take commuting updates";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Transactions to run
    #[arg(long, value_enum, default_value_t = Mix::Paper)]
    mix: Mix,
    /// Map for the ordered tables and indexes; the others are hash maps [default: skip]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    index: Vec<IndexName>,
    /// Warehouses [default: one for each thread, as memory allows]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    warehouses: Option<u16>,
    /// Load 1/N of the specification's items, customers and orders, for a quick trial [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=100))]
    shrink: Option<u16>,
    /// Run this many transactions, with no warm-up, in place of --seconds
    #[arg(long, value_name = "N", conflicts_with = "seconds", value_parser = clap::value_parser!(u64).range(1..))]
    transactions: Option<u64>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    lineup: Lineup,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mix {
    /// newOrder and payment, 1:1, as in the Medley paper
    Paper,
    /// newOrder, payment, orderStatus, delivery and stockLevel, 45:43:4:4:4
    Full,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum IndexName {
    Skip,
    Tree,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub scale: Scale,
    pub mix: Mix,
    pub pace: Pace,
}

pub fn run(args: &Args) -> Result<Verdict> {
    let Args { common, lineup, .. } = args;
    let counted = args.transactions.map(|transactions| Length::Counted { transactions, limit: None });
    let length = counted.unwrap_or(Length::Timed(common.seconds_or(3.0)));
    let pace = Pace { threads: common.threads_or_cores(), length };
    let mut indexes: Vec<_> =
        args.index.iter().map(|&name| [Structure::Skip, Structure::Tree][name as usize]).collect();
    if indexes.is_empty() {
        indexes.push(Structure::Skip);
    }
    let contenders = lineup.contenders(&indexes, misfit)?;
    let mut config = Config { scale: scale(args, pace.threads)?, mix: args.mix, pace };

    // A lone durable run keeps its database for the next. Those of a comparison each start afresh.
    let results = match (&lineup.store, &contenders[..], lineup.repeats(&contenders)) {
        (Some(directory), &[contender], 1) if contender.is_durable() => {
            let stored = Stored::open(directory, Origin::new(config.scale, contender, common.seed))?;
            let origin = stored.origin();
            origin.agree(args.warehouses, args.shrink, args.index.first().map(|_| indexes[0]))?;
            config.scale = origin.scale;
            vec![Series::of_this_process(origin.index.stored(), on_disk(stored, &config, common.seed)?)]
        }
        _ => job::compete(&Work::Tpcc(config.clone()), &contenders, lineup, common.seed)?,
    };
    let title = match config.scale {
        Scale { warehouses: 1, shrink: 1 } => "1 warehouse".to_owned(),
        Scale { warehouses, shrink: 1 } => format!("{warehouses} warehouses"),
        Scale { warehouses, shrink } => format!("{warehouses} × 1/{shrink} of a warehouse"),
    };
    harness::present(&format!("Derived from TPC-C: {title}; {METHOD}"), &config, &results, common.json)
}

fn scale(args: &Args, threads: usize) -> Result<Scale> {
    let shrink = args.shrink.unwrap_or(1);
    let each = WAREHOUSE_BYTES / f64::from(shrink);
    let affordable = machine::available_bytes().map_or(f64::MAX, |free| LOADED_SHARE * free as f64) / each;
    let warehouses = args.warehouses.unwrap_or(threads.min(affordable as usize).max(1) as u16);
    machine::ensure_fits(&format!("{} warehouses", count(warehouses.into())), each * f64::from(warehouses))?;
    Ok(Scale { warehouses, shrink })
}

fn misfit(contender: Contender) -> Option<&'static str> {
    let locked = matches!(contender, Contender::MutexBtree | Contender::RwlockBtree);
    let fits = locked || contender.structure().is_some() && contender.is_ordered();
    (!fits).then_some("it runs on skip, tree, their stored forms, mutex-btree and rwlock-btree")
}

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    if let Some(directory) = directory {
        return on_disk(Stored::open(directory, Origin::new(config.scale, contender, seed))?, config, seed);
    }
    let database = match contender {
        Contender::MutexBtree => Locked::Mutex(Arc::new(Tables::open(&(), config.scale)?.into())),
        Contender::RwlockBtree => Locked::RwLock(Arc::new(Tables::open(&(), config.scale)?.into())),
        _ => return on_txmedley(Manager::open(None)?, contender, config, seed, None),
    };
    session(database, config, seed, None)
}

fn on_disk(stored: Stored, config: &Config, seed: u64) -> Result<Outcome> {
    let outcome = on_txmedley(stored.manager(), stored.origin().index.stored(), config, seed, Some(&stored))?;
    stored.close()?;
    Ok(outcome)
}

fn on_txmedley(
    manager: Manager,
    index: Contender,
    config: &Config,
    seed: u64,
    stored: Option<&Stored>,
) -> Result<Outcome> {
    match index.structure() {
        Some(Structure::Tree) => session(Handle::<Tree>::open(manager, config.scale)?, config, seed, stored),
        _ => session(Handle::<Skip>::open(manager, config.scale)?, config, seed, stored),
    }
}

/// Loads or recovers the database, runs the terminals, and checks the result.
fn session<D: Database>(
    mut database: D,
    &Config { scale, mix, pace }: &Config,
    seed: u64,
    stored: Option<&Stored>,
) -> Result<Outcome> {
    let began = stored.map_or_else(Instant::now, |stored| stored.opened_at);
    let origin = stored.map(Stored::origin);
    let recovered = origin.is_some_and(|origin| origin.loaded);
    if !recovered {
        load::load(&database, scale, origin.map_or(seed, |origin| origin.seed));
        stored.map_or(Ok(()), Stored::mark_loaded)?;
    }
    let (verb, seconds) = (if recovered { "Recovered" } else { "Loaded" }, began.elapsed().as_secs_f64());
    let before = database.alone(|tables| Survey::of(tables, scale));
    let mut outcome = Outcome::default()
        .with_figure(if recovered { "recovery_seconds" } else { "load_seconds" }, seconds)
        .with_figure("orders_before", before.rows.order as f64);
    outcome.notes.push(format!("{verb} {} orders in {seconds:.1} s.", count(before.rows.order)));
    if recovered {
        let checks = check::consistency(&before, scale);
        if checks.iter().any(|check| check.failure.is_some()) {
            outcome
                .notes
                .push("The recovered database is inconsistent, so nothing was run on it.".to_owned());
            return Ok(Outcome { checks, ..outcome });
        }
        outcome
            .notes
            .push(format!("The recovered database passed all {} checks of its state.", checks.len()));
    }
    let rows_before = before.rows;
    drop(before);

    let label = match mix {
        Mix::Paper => "newOrder:payment 1:1",
        Mix::Full => "all five transactions, 45:43:4:4:4",
    };
    let (run, terminals) = drive(label, pace, &database, |thread| {
        Terminal::new(database.clone(), Keyboard::new(scale, mix, seed, thread, pace.threads))
    })?;
    let mut commits = Commits::default();
    terminals.into_iter().for_each(|terminal| commits += terminal.commits);
    outcome.runs.push(run);
    outcome.notes.push(format!(
        "In all, {} newOrders committed and {} rolled back.",
        count(commits.orders),
        count(commits.rolled_back)
    ));

    let after = database.alone(|tables| Survey::of(tables, scale));
    outcome.checks = check::consistency(&after, scale);
    outcome.checks.push(check::growth(rows_before, after.rows, commits));
    harness::keep_until_exit(database);
    let balances = after.customers.values().map(|customer| customer.balance.unsigned_abs() as f64);
    Ok(outcome
        .with_figure("orders_after", after.rows.order as f64)
        .with_figure("rolled_back", commits.rolled_back as f64)
        .with_figure("absolute_balances_cents", balances.sum())
        .with_figure("quantity_ordered", after.taken.quantity as f64))
}
