//! Random programs give the results of a sequential model: alone, in nested transactions, and through panics.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::TxManager;

use crate::support::{FUSE, Kind, Subject, watched};

struct Program {
    tx: TxManager,
    kind: Kind,
    subject: Subject,
    /// A queue's keys count upwards.
    model: BTreeMap<u64, u64>,
    keys: u64,
    rng: SmallRng,
}

impl Program {
    fn shown(&self, (&key, &value): (&u64, &u64)) -> (u64, u64) {
        (if self.kind == Kind::Queue { 0 } else { key }, value)
    }

    fn point_operation(&mut self) {
        let (key, value) = (self.rng.random_range(0..self.keys), self.rng.random());
        let (front, back) = match self.kind {
            Kind::Queue => (
                self.model.keys().next().map_or(0, |first| *first),
                self.model.keys().last().map_or(0, |last| last + 1),
            ),
            _ => (key, key),
        };
        match self.rng.random_range(0..5) {
            0 => assert_eq!(self.subject.insert(key, value), self.model.insert(back, value)),
            1 => assert_eq!(
                self.subject.insert_if_absent(key, value),
                *self.model.entry(back).or_insert(value) == value
            ),
            2 | 3 => assert_eq!(self.subject.remove(key), self.model.remove(&front)),
            _ => assert_eq!(self.subject.get(key), self.model.get(&front).copied()),
        }
    }

    fn scan(&mut self) {
        assert_eq!(self.subject.pairs(), Vec::from_iter(self.model.iter().map(|pair| self.shown(pair))));
        let [from, to] = [(); 2].map(|()| {
            let key = self.rng.random_range(0..self.keys);
            [Included(key), Excluded(key), Unbounded][self.rng.random_range(0..3)]
        });
        if let Some(range) = self.subject.range(from, to) {
            let within =
                self.model.iter().filter(|(key, _)| std::ops::RangeBounds::contains(&(from, to), *key));
            assert!(range.eq(within.map(|pair| self.shown(pair))));
        }
    }

    /// In a transaction.
    fn write_while_iterating(&mut self) {
        let (subject, before, mut shown) = (self.subject.clone(), self.model.clone(), Vec::new());
        let (mut pairs, mut untouched) = (subject.iter(), before);
        for _ in 0..2 * self.keys {
            let pair = pairs.next();
            if self.kind == Kind::Queue {
                assert!(pair.is_none_or(
                    |(_, item)| self.model.values().any(|&other| other == item) && !shown.contains(&item)
                ));
            } else if self.kind.is_ordered() {
                let after = shown.last().map_or(Unbounded, |&last| Excluded(last));
                assert_eq!(pair, self.model.range((after, Unbounded)).next().map(|pair| self.shown(pair)));
            } else if let Some((key, value)) = pair {
                assert!(self.model.get(&key) == Some(&value) && !shown.contains(&key));
            }
            let Some((key, value)) = pair else {
                let was_shown =
                    |(key, value)| shown.contains(if self.kind == Kind::Queue { value } else { key });
                return assert!(untouched.iter().all(was_shown));
            };
            shown.push(if self.kind == Kind::Queue { value } else { key });
            for _ in 0..self.rng.random_range(0..3) {
                self.point_operation();
                untouched.retain(|key, value| {
                    self.model.get(key).is_some_and(|now| self.kind != Kind::Queue || now == value)
                });
            }
        }
    }

    /// The operation happens whole, or else panics and changes nothing.
    fn operation_with_a_fuse(&mut self) {
        FUSE.set(self.rng.random_range(1..8));
        let outcome = catch_unwind(AssertUnwindSafe(|| self.point_operation()));
        FUSE.set(0);
        assert!(outcome.err().is_none_or(|panic| panic.downcast_ref() == Some(&"the fuse has burnt down")));
    }

    fn transaction(&mut self, depth: u32) {
        let (tx, before, rng) = (self.tx.clone(), self.model.clone(), self.rng.clone());
        let outcome = tx.try_run(|| {
            // A rotating list's upkeep can cause a rerun.
            (self.model, self.rng) = (before.clone(), rng.clone());
            let length =
                if depth == 0 && self.rng.random_ratio(1, 20) { 300 } else { self.rng.random_range(0..6) };
            (0..length).for_each(|_| self.statement(depth + 1));
            if self.rng.random_ratio(1, 4) { Err(()) } else { Ok(()) }
        });
        if outcome.is_err() {
            self.model = before;
        }
    }

    fn statement(&mut self, depth: u32) {
        match self.rng.random_range(0..40) {
            0..6 if depth < 3 => self.transaction(depth),
            6..8 => self.scan(),
            8 if depth > 0 => self.write_while_iterating(),
            9..13 => self.operation_with_a_fuse(),
            _ => self.point_operation(),
        }
    }
}

fn follows_the_model(kind: Kind) {
    watched(move || {
        for seed in 0..24 {
            let (tx, rng) = (TxManager::new(), SmallRng::seed_from_u64(seed));
            let (subject, keys) = (kind.make(&tx), [3, 12, 60][seed as usize % 3]);
            let census = subject.census.clone();
            let mut program = Program { tx, kind, subject, model: BTreeMap::new(), keys, rng };
            (0..300).for_each(|_| program.statement(0));
            program.scan();
            drop(program);
            assert_eq!(
                std::sync::Arc::strong_count(&census),
                1,
                "seed {seed}: keys or values were not dropped once"
            );
        }
    });
}

#[test]
fn the_hash_map_follows_the_model() {
    follows_the_model(Kind::Hash);
    follows_the_model(Kind::OneBucket);
}

#[test]
fn frasers_list_follows_the_model() {
    follows_the_model(Kind::Fraser);
}

#[test]
fn the_rotating_list_follows_the_model() {
    follows_the_model(Kind::Rotating);
}

#[test]
fn the_tree_follows_the_model() {
    follows_the_model(Kind::Tree);
}

#[test]
fn the_queue_follows_the_model() {
    follows_the_model(Kind::Queue);
}
