//! txmedley's own collections.

use bench_harness::System;
use bench_harness::contender::HASH;
use txmedley::{HashMap, Queue, TreeMap, TxCell, TxManager};

use crate::everyday::{Accounts, Entry, Jobs, Logins, entry};

pub const ENTRIES: &[Entry] = &[entry!(HASH, OurAccounts::new(), OurJobs::new(), OurLogins::new())];

macro_rules! systems {
    ($($system:ty),*) => {$(
        impl System for $system {
            fn reruns(&self) -> Option<u64> {
                Some(self.tx.stats().reruns.total())
            }
        }
    )*};
}

systems!(OurAccounts, OurJobs, OurLogins);

struct OurAccounts {
    tx: TxManager,
    map: HashMap<u64, u64>,
    count: TxCell<u64>,
}

impl OurAccounts {
    fn new() -> Self {
        let tx = TxManager::new();
        Self { map: HashMap::new(&tx), count: TxCell::new(&tx, 0), tx }
    }
}

impl Accounts for OurAccounts {
    fn insert(&self, key: u64, value: u64) {
        self.map.insert(key, value);
    }

    #[inline]
    fn get(&self, key: u64) -> Option<u64> {
        self.map.get(&key)
    }

    fn transfer(&self) -> impl Fn(u64, u64) {
        |from, to| {
            self.tx.run(|| {
                self.map.update(&from, |balance| balance - 1);
                self.map.update(&to, |balance| balance + 1);
            });
        }
    }

    fn counted_insert(&self) -> impl Fn(u64, u64) -> Option<u64> {
        |key, value| {
            self.tx.run(|| {
                let old = self.map.insert(key, value);
                self.count.update(|count| count + 1);
                old
            })
        }
    }

    fn count(&self) -> u64 {
        self.count.get()
    }
}

struct OurJobs {
    tx: TxManager,
    waiting: Queue<u64>,
    inputs: HashMap<u64, u64>,
}

impl OurJobs {
    fn new() -> Self {
        let tx = TxManager::new();
        Self { waiting: Queue::new(&tx), inputs: HashMap::new(&tx), tx }
    }
}

impl Jobs for OurJobs {
    #[inline]
    fn submit(&self, job: u64, input: u64) {
        self.tx.run(|| {
            self.waiting.push(job);
            self.inputs.insert(job, input);
        });
    }

    #[inline]
    fn take(&self) -> Option<u64> {
        self.tx.run(|| self.inputs.remove(&self.waiting.pop()?))
    }

    fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.inputs.is_empty()
    }
}

struct OurLogins {
    tx: TxManager,
    by_name: HashMap<String, u64>,
    by_token: HashMap<String, String>,
    by_age: TreeMap<u64, String>,
}

impl OurLogins {
    fn new() -> Self {
        let tx = TxManager::new();
        Self { by_name: HashMap::new(&tx), by_token: HashMap::new(&tx), by_age: TreeMap::new(&tx), tx }
    }
}

impl Logins for OurLogins {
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
