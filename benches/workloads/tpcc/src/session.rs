//! One run: loads or recovers the database, runs the terminals, and checks the result.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use bench_harness::contender::Contender;
use bench_harness::manager::Manager;
use bench_harness::text::count;
use bench_harness::{Outcome, Pace, drive, keep_until_exit};
use serde::{Deserialize, Serialize};

use crate::resume::Stored;
use crate::schema::Scale;
use crate::survey::Survey;
use crate::tables::Database;
use crate::terminal::{Commits, Keyboard, Mix, Terminal};
use crate::{check, load};

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub scale: Scale,
    pub mix: Mix,
    pub pace: Pace,
}

/// A contender, and how to run a session on it.
pub struct Entry {
    pub contender: Contender,
    pub run: fn(Session) -> Result<Outcome>,
}

#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub config: &'a Config,
    pub seed: u64,
    /// Where a durable contender makes its store, unless it is given one.
    pub directory: Option<&'a Path>,
    pub stored: Option<&'a Stored>,
}

impl Session<'_> {
    pub fn manager(self) -> Result<Manager> {
        self.stored.map_or_else(|| Manager::open(self.directory), |stored| Ok(stored.manager()))
    }

    pub fn run(self, mut database: impl Database) -> Result<Outcome> {
        let Self { config: &Config { scale, mix, pace }, seed, stored, .. } = self;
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
        keep_until_exit(database);
        let balances = after.customers.values().map(|customer| customer.balance.unsigned_abs() as f64);
        Ok(outcome
            .with_figure("orders_after", after.rows.order as f64)
            .with_figure("rolled_back", commits.rolled_back as f64)
            .with_figure("absolute_balances_cents", balances.sum())
            .with_figure("quantity_ordered", after.taken.quantity as f64))
    }
}
