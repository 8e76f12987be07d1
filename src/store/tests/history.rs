//! A workload over every kind of collection, whose whole state can be read and compared.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::archive::Archive;
use crate::store::{Error, Store};
use crate::{HashMap, Queue, SkipMap, TreeMap, TxCell};

const KEYS: u64 = 6;

#[derive(Clone)]
pub struct Bank {
    accounts: HashMap<u64, i64>,
    notes: SkipMap<u64, String>,
    pub ranks: TreeMap<u64, u64>,
    jobs: Queue<u64>,
    count: TxCell<u64>,
    archive: Option<Archive>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    accounts: Vec<(u64, i64)>,
    notes: Vec<(u64, String)>,
    pub ranks: Vec<(u64, u64)>,
    jobs: Vec<u64>,
    count: u64,
    pub archive: Option<Archive>,
}

impl Bank {
    pub const RANKS: &str = "ranks";

    pub fn open(store: &Store) -> Result<Self, Error> {
        Ok(Self {
            accounts: HashMap::open(store, "accounts")?,
            notes: SkipMap::open(store, "notes")?,
            ranks: TreeMap::open(store, Self::RANKS)?,
            jobs: Queue::open(store, "jobs")?,
            count: TxCell::open(store, "count", 0)?,
            archive: Archive::read(store)?,
        })
    }

    /// Commits one transaction, which `seed` chooses.
    pub fn transact(&self, store: &Store, seed: u64) -> Result<(), Error> {
        store.run(|| {
            let mut rng = SmallRng::seed_from_u64(seed);
            self.count.update(|count| count + 1);
            for _ in 0..rng.random_range(1..5) {
                self.change(store, &mut rng);
            }
        })
    }

    fn change(&self, store: &Store, rng: &mut SmallRng) {
        let (key, value) = (rng.random_range(0..KEYS), rng.random_range(0..1000));
        match rng.random_range(0..20) {
            0..3 => drop(self.accounts.insert(key, value as i64 - 500)),
            3 => drop(self.accounts.update(&key, |balance| balance + 1)),
            4 => drop(self.accounts.remove(&key)),
            5..8 => drop(self.notes.insert(key, "n".repeat(value as usize / 8))),
            8 => drop(self.notes.pop_first()),
            9..12 => drop(self.ranks.insert(key, value)),
            12 => drop(self.ranks.remove(&key)),
            13..15 => self.jobs.push(value),
            15..17 => drop(self.jobs.pop()),
            17 if value < 250 => self.accounts.clear(),
            17 if value < 500 => self.notes.clear(),
            17 if value < 750 => self.ranks.clear(),
            17 => self.jobs.clear(),
            _ => drop(store.manager().try_run(|| {
                self.change(store, rng);
                Err::<(), ()>(())
            })),
        }
    }

    pub fn clear(&self) {
        self.accounts.clear();
        self.notes.clear();
        self.ranks.clear();
        self.jobs.clear();
        self.count.set(0);
    }

    pub fn state(&self) -> State {
        let mut accounts: Vec<_> = self.accounts.iter().collect();
        accounts.sort_unstable();
        let (notes, ranks, jobs) =
            (self.notes.iter().collect(), self.ranks.iter().collect(), self.jobs.iter().collect());
        State { accounts, notes, ranks, jobs, count: self.count.get(), archive: self.archive.clone() }
    }
}
