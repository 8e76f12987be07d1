//! A login table with `String` keys: each user's one session, indexed by name, by token and by age.
//!
//! Each thread logs a user in and checks a user's session, by turns.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use parking_lot::{Mutex, RwLock};
use txmedley::{HashMap, TreeMap, TxManager};

use super::lock::Lock;
use super::race::{Race, Request};
use bench_harness::contender::{Contender, HASH, MUTEX_HASH, RWLOCK_HASH};
use bench_harness::{Check, Outcome, System, scramble};

const USERS: u32 = 10_000;

trait Logins: System + Sync {
    /// Replaces the user's session, and returns whether the old one was in every index.
    fn log_in(&self, name: &str, began: u64, token: &str) -> bool;
    /// Whether the indexes lead from the name to a session, its token, and the name again.
    fn is_valid(&self, name: &str) -> bool;
    fn sizes(&self) -> [usize; 3];
}

pub fn execute(race: Race, contender: Contender) -> Result<Outcome> {
    match contender {
        HASH => {
            let tx = TxManager::new();
            run(
                race,
                &Ours {
                    by_name: HashMap::new(&tx),
                    by_token: HashMap::new(&tx),
                    by_age: TreeMap::new(&tx),
                    tx,
                },
            )
        }
        MUTEX_HASH => run(race, &Mutex::<Plain>::default()),
        RWLOCK_HASH => run(race, &RwLock::<Plain>::default()),
        _ => bail!("{contender} cannot run {}", race.task),
    }
}

fn run(race: Race, table: &impl Logins) -> Result<Outcome> {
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

struct Ours {
    tx: TxManager,
    by_name: HashMap<String, u64>,
    by_token: HashMap<String, String>,
    by_age: TreeMap<u64, String>,
}

impl System for Ours {
    fn reruns(&self) -> Option<u64> {
        Some(self.tx.stats().reruns.total())
    }
}

impl Logins for Ours {
    fn log_in(&self, name: &str, began: u64, token: &str) -> bool {
        self.tx.run(|| {
            let old = self.by_name.insert(name.to_owned(), began);
            let owner = old.and_then(|old| self.by_token.remove(&self.by_age.remove(&old)?));
            self.by_token.insert(token.to_owned(), name.to_owned());
            self.by_age.insert(began, token.to_owned());
            owner.is_some_and(|owner| owner == name)
        })
    }

    fn is_valid(&self, name: &str) -> bool {
        let owns = |token: &String| self.by_token.read(token, |owner| owner == name);
        self.tx.run(|| self.by_age.read(&self.by_name.get(name)?, owns)?) == Some(true)
    }

    fn sizes(&self) -> [usize; 3] {
        [self.by_name.len(), self.by_token.len(), self.by_age.len()]
    }
}

#[derive(Default)]
struct Plain {
    by_name: foldhash::HashMap<String, u64>,
    by_token: foldhash::HashMap<String, String>,
    by_age: BTreeMap<u64, String>,
}

impl<L: Lock<Plain>> Logins for L {
    /// Strings are made outside the lock.
    fn log_in(&self, name: &str, began: u64, token: &str) -> bool {
        let [key, owner, token, copy] = [name, name, token, token].map(str::to_owned);
        let owner = self.exclusive(|plain| {
            let old = plain.by_name.insert(key, began);
            let old_owner = old.and_then(|old| plain.by_token.remove(&plain.by_age.remove(&old)?));
            plain.by_token.insert(token, owner);
            plain.by_age.insert(began, copy);
            old_owner
        });
        owner.is_some_and(|owner| owner == name)
    }

    fn is_valid(&self, name: &str) -> bool {
        self.shared(|plain| Some(plain.by_token.get(plain.by_age.get(plain.by_name.get(name)?)?)? == name))
            == Some(true)
    }

    fn sizes(&self) -> [usize; 3] {
        self.shared(|plain| [plain.by_name.len(), plain.by_token.len(), plain.by_age.len()])
    }
}
