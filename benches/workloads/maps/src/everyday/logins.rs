//! A login table with `String` keys: each user's one session, indexed by name, by token and by age.
//!
//! Each thread logs a user in and checks a user's session, by turns.

use anyhow::Result;

use super::race::{Race, Request};
use bench_harness::{Check, Outcome, System, scramble};

const USERS: u32 = 10_000;

pub trait Logins: System + Sync {
    /// Replaces the user's session, and returns whether the old one was in every index.
    fn log_in(&self, name: &str, began: u64, token: &str) -> bool;
    /// Whether the indexes lead from the name to a session, its token, and the name again.
    fn is_valid(&self, name: &str) -> bool;
    fn sizes(&self) -> [usize; 3];
}

pub fn run(race: Race, table: &impl Logins) -> Result<Outcome> {
    let log_in = |name: &str, began| table.log_in(name, began, itoa::Buffer::new().format(scramble(began)));
    let names: &[String] = &(0..USERS).map(|user| format!("user{user}@example.com")).collect::<Vec<_>>();
    for (began, name) in (0..).zip(names) {
        log_in(name, began);
    }
    let (outcome, totals) = race.run(table, || {
        move |request: Request| {
            let name = &names[request.draws(USERS)[0] as usize];
            let whole = if request.turn.is_multiple_of(2) {
                table.is_valid(name)
            } else {
                log_in(name, request.serial())
            };
            u64::from(!whole)
        }
    })?;
    Ok(outcome
        .with_check(Check::equal("no transaction saw part of a session", totals.sum.0, 0))
        .with_check(Check::equal("each index holds one session a user", table.sizes(), [names.len(); 3])))
}
