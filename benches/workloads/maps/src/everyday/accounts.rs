//! The works on one map of numbers: transfers, lone gets, and inserts that a shared cell counts.

use std::num::Wrapping;

use anyhow::{Result, bail};

use super::Task;
use super::race::{Race, Request};
use bench_harness::{Check, Outcome, System};

/// More than a run can take from an account.
const OPENING_BALANCE: u64 = 1 << 48;

#[derive(Clone, Copy)]
enum Use {
    Transfer,
    Get,
    CountedInsert,
}

/// A transaction comes as a closure, which a contender can prepare once for each thread.
pub trait Accounts: System + Sync {
    fn insert(&self, key: u64, value: u64);
    fn get(&self, key: u64) -> Option<u64>;
    /// Moves 1 from the first account to the second.
    fn transfer(&self) -> impl Fn(u64, u64);
    /// Inserts a pair, adds 1 to the count, and returns the old value.
    fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64>;
    fn count(&self) -> u64;
}

pub fn run(race: Race, accounts: &impl Accounts) -> Result<Outcome> {
    let (usage, keys) = match race.task {
        Task::Transfer => (Use::Transfer, 1000),
        Task::TransferLarge => (Use::Transfer, 100_000),
        Task::Get => (Use::Get, 10_000),
        Task::Counter => (Use::CountedInsert, 10_000),
        Task::Jobs | Task::Logins => bail!("{} is not a work on one map", race.task),
    };
    let opening = |key| OPENING_BALANCE + key;
    (0..keys.into()).for_each(|key| accounts.insert(key, opening(key)));
    // The sum of every account's change, each times its weight.
    let change = |weight: fn(u64) -> u64| -> Wrapping<u64> {
        let of = |key| Wrapping(accounts.get(key).unwrap_or(0)) - Wrapping(opening(key));
        (0..keys.into()).map(|key| of(key) * Wrapping(weight(key))).sum()
    };
    Ok(match usage {
        Use::Transfer => {
            let (outcome, totals) = race.run(accounts, || {
                let transfer = accounts.transfer();
                move |request: Request| {
                    let [from, to] = request.draws(keys);
                    transfer(from, to);
                    to.wrapping_sub(from)
                }
            })?;
            outcome
                .with_check(Check::equal("the balances add up", change(|_| 1), Wrapping(0)))
                .with_check(Check::equal("the money went where it was sent", change(|key| key), totals.sum))
        }
        Use::Get => {
            let (outcome, totals) = race.run(accounts, || {
                move |request: Request| {
                    let [key, _] = request.draws(keys);
                    u64::from(accounts.get(key) != Some(opening(key)))
                }
            })?;
            outcome.with_check(Check::equal("no get returned a wrong value", totals.sum.0, 0))
        }
        Use::CountedInsert => {
            let (outcome, totals) = race.run(accounts, || {
                let insert = accounts.counted_insert();
                move |request: Request| {
                    let [key, value] = request.draws(keys);
                    value.wrapping_sub(insert(key, value).unwrap_or(0))
                }
            })?;
            outcome
                .with_check(Check::equal("every insert was counted", accounts.count(), totals.transactions))
                .with_check(Check::equal("each insert returned what it replaced", change(|_| 1), totals.sum))
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::everyday::contenders::locked::PlainAccounts;
    use bench_harness::{Length, Pace};
    use parking_lot::Mutex;

    /// Loses the credit of a transfer and the whole of a counted insert, and holds every value off by one.
    struct Faulty(Mutex<PlainAccounts>);

    impl System for Faulty {}

    impl Accounts for Faulty {
        fn insert(&self, key: u64, value: u64) {
            self.0.insert(key, value + 1);
        }

        fn get(&self, key: u64) -> Option<u64> {
            self.0.get(key)
        }

        fn transfer(&self) -> impl Fn(u64, u64) {
            |from, _| self.0.transfer()(from, u64::MAX)
        }

        fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64> {
            |key, _| self.get(key)
        }

        fn count(&self) -> u64 {
            self.0.count()
        }
    }

    #[test]
    fn every_check_fails_on_a_map_that_loses_writes() {
        let pace = Pace { threads: 1, length: Length::Counted { transactions: 100, limit: None } };
        let failures = [Task::Transfer, Task::Get, Task::Counter].map(|task| {
            let outcome = run(Race { task, pace, seed: 1 }, &Faulty(Mutex::default())).unwrap();
            outcome.checks.iter().filter(|check| check.failure.is_some()).count()
        });
        assert_eq!(failures, [2, 1, 2]);
    }
}
