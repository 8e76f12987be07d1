//! One lock around std's collections.

use std::collections::{BTreeMap, VecDeque};

use bench_harness::System;
use bench_harness::contender::{MUTEX_HASH, RWLOCK_HASH};
use parking_lot::{Mutex, RwLock};

use crate::everyday::{Accounts, Entry, Jobs, Logins, entry};

pub const ENTRIES: &[Entry] = &[
    entry!(
        MUTEX_HASH,
        Mutex::<PlainAccounts>::default(),
        Mutex::<PlainJobs>::default(),
        Mutex::<PlainLogins>::default()
    ),
    entry!(
        RWLOCK_HASH,
        RwLock::<PlainAccounts>::default(),
        RwLock::<PlainJobs>::default(),
        RwLock::<PlainLogins>::default()
    ),
];

/// Either of parking_lot's locks, so that each work's baseline is written once.
pub trait Lock<T>: System + Sync {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R;
    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R;
}

impl<T: Send> Lock<T> for Mutex<T> {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.lock())
    }

    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R {
        write(&mut self.lock())
    }
}

impl<T: Send + Sync> Lock<T> for RwLock<T> {
    fn shared<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        read(&self.read())
    }

    fn exclusive<R>(&self, write: impl FnOnce(&mut T) -> R) -> R {
        write(&mut self.write())
    }
}

#[derive(Default)]
pub struct PlainAccounts {
    map: foldhash::HashMap<u64, u64>,
    count: u64,
}

impl<L: Lock<PlainAccounts>> Accounts for L {
    fn insert(&self, key: u64, value: u64) {
        self.exclusive(|plain| plain.map.insert(key, value));
    }

    #[inline]
    fn get(&self, key: u64) -> Option<u64> {
        self.shared(|plain| plain.map.get(&key).copied())
    }

    fn transfer(&self) -> impl Fn(u64, u64) {
        |from, to| {
            self.exclusive(|plain| {
                if let Some(balance) = plain.map.get_mut(&from) {
                    *balance -= 1;
                }
                if let Some(balance) = plain.map.get_mut(&to) {
                    *balance += 1;
                }
            });
        }
    }

    fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64> {
        |key, value| {
            self.exclusive(|plain| {
                plain.count += 1;
                plain.map.insert(key, value)
            })
        }
    }

    fn count(&self) -> u64 {
        self.shared(|plain| plain.count)
    }
}

#[derive(Default)]
struct PlainJobs {
    waiting: VecDeque<u64>,
    inputs: foldhash::HashMap<u64, u64>,
}

impl<L: Lock<PlainJobs>> Jobs for L {
    #[inline]
    fn submit(&self, job: u64, input: u64) {
        self.exclusive(|plain| {
            plain.waiting.push_back(job);
            plain.inputs.insert(job, input);
        });
    }

    #[inline]
    fn take(&self) -> Option<u64> {
        self.exclusive(|plain| plain.inputs.remove(&plain.waiting.pop_front()?))
    }

    fn is_empty(&self) -> bool {
        self.shared(|plain| plain.waiting.is_empty() && plain.inputs.is_empty())
    }
}

#[derive(Default)]
struct PlainLogins {
    by_name: foldhash::HashMap<String, u64>,
    by_token: foldhash::HashMap<String, String>,
    by_age: BTreeMap<u64, String>,
}

impl<L: Lock<PlainLogins>> Logins for L {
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
