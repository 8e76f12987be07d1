//! The commit protocol, through the public API.

use loom::sync::Arc;
use loom::sync::atomic::{AtomicBool, Ordering};

use super::{outcomes_are, race};
use crate::TxManager;
use crate::nbtc::{Cells, Swap};

const X: usize = 0;
const Y: usize = 1;

/// Two cells that start at 0.
#[derive(Clone)]
struct Pair {
    tx: TxManager,
    cells: Cells,
}

impl Pair {
    fn new() -> Self {
        let tx = TxManager::new();
        Self { cells: Cells::new(&tx, [0, 0]), tx }
    }

    fn swap(&self, index: usize, old: u64, new: u64) -> bool {
        self.cells.compare_and_swap(&[Swap { index, old, new }])
    }

    /// Only inside a transaction, which sees the same value twice.
    fn change(&self, index: usize, change: impl Fn(u64) -> u64) {
        let old = self.cells.load(index);
        assert!(self.swap(index, old, change(old)));
    }

    fn both(&self) -> (u64, u64) {
        (self.cells.load(X), self.cells.load(Y))
    }

    fn race<A: 'static, B: 'static>(
        &self,
        a: impl FnOnce(&Self) -> A + 'static,
        b: impl FnOnce(&Self) -> B + 'static,
    ) -> (A, B) {
        let (first, second) = (self.clone(), self.clone());
        race(move || a(&first), move || b(&second))
    }
}

#[test]
fn two_writers_in_opposite_order_take_effect_one_after_the_other() {
    outcomes_are([(12, 12), (21, 21)], || {
        let pair = Pair::new();
        let append = |pair: &Pair, order: [usize; 2], digit| {
            pair.tx.run(|| order.into_iter().for_each(|cell| pair.change(cell, |old| old * 10 + digit)));
        };
        pair.race(move |pair| append(pair, [X, Y], 1), move |pair| append(pair, [Y, X], 2));
        pair.both()
    });
}

#[test]
fn write_skew_lets_exactly_one_side_write() {
    outcomes_are([(0, 1), (1, 0)], || {
        let pair = Pair::new();
        let claim =
            |pair: &Pair, own, other| pair.tx.run(|| pair.cells.load(other) == 0 && pair.swap(own, 0, 1));
        pair.race(move |pair| claim(pair, X, Y), move |pair| claim(pair, Y, X));
        pair.both()
    });
}

#[test]
fn lone_reads_never_see_half_of_a_commit() {
    // X is read first, so (0, 1) is a commit in between, and (1, 0) would be half of one.
    outcomes_are([(0, 0), (0, 1), (1, 1)], || {
        let write = |pair: &Pair| pair.tx.run(|| pair.swap(X, 0, 1) && pair.swap(Y, 0, 1));
        Pair::new().race(write, Pair::both).1
    });
}

#[test]
fn a_lone_read_does_not_pass_through_a_commit_that_has_validated() {
    // If the transaction saw Y at 0 it comes before the write to Y, and so before the read of X.
    outcomes_are([(false, 0), (true, 1)], || {
        Pair::new().race(
            |pair| pair.tx.run(|| pair.cells.load(Y) == 0 && pair.swap(X, 0, 1)),
            |pair| {
                assert!(pair.swap(Y, 0, 1));
                pair.cells.load(X)
            },
        )
    });
}

#[test]
fn a_lone_operation_and_a_transaction_lose_no_update() {
    outcomes_are([(false, 10), (true, 11)], || {
        let pair = Pair::new();
        let (swapped, ()) =
            pair.race(|pair| pair.swap(X, 0, 1), |pair| pair.tx.run(|| pair.change(X, |old| old + 10)));
        (swapped, pair.cells.load(X))
    });
}

#[test]
fn a_reader_runs_once_and_takes_old_values_from_history() {
    outcomes_are([(0, 0), (1, 1), (2, 2)], || {
        let write = |pair: &Pair| {
            for old in 0..2 {
                assert!(pair.cells.compare_and_swap(&[X, Y].map(|index| Swap { index, old, new: old + 1 })));
            }
        };
        let read = |pair: &Pair| {
            let mut runs = 0;
            let seen = pair.tx.run(|| {
                runs += 1;
                pair.both()
            });
            assert_eq!(runs, 1);
            seen
        };
        Pair::new().race(write, read).1
    });
}

#[test]
fn a_snapshot_includes_every_write_that_has_returned() {
    // The reader depends on X, which changes again, so its snapshot cannot move to repair a missed Y.
    outcomes_are([(false, 0), (false, 1), (true, 1)], || {
        let returned = Arc::new(AtomicBool::new(false));
        let announce = Arc::clone(&returned);
        let write = move |pair: &Pair| {
            assert!(pair.swap(Y, 0, 1));
            announce.store(true, Ordering::Release);
            assert!(pair.swap(X, 0, 1));
        };
        let read = move |pair: &Pair| (returned.load(Ordering::Acquire), pair.tx.run(|| pair.both().1));
        Pair::new().race(write, read).1
    });
}

/// In a model, a commit of two cells is large enough to be passed.
#[test]
fn a_reader_passes_a_commit_only_until_it_takes_its_stamp() {
    // If the transaction saw Z at 0 it comes before the write to Z, and so before the read of X.
    const Z: usize = 2;
    outcomes_are([(false, 0), (true, 1)], || {
        let tx = TxManager::new();
        Pair { cells: Cells::new(&tx, [0; 3]), tx }.race(
            |pair| pair.tx.run(|| pair.cells.load(Z) == 0 && pair.swap(X, 0, 1) && pair.swap(Y, 0, 1)),
            |pair| {
                assert!(pair.swap(Z, 0, 1));
                pair.cells.load(X)
            },
        )
    });
}

#[test]
fn a_snapshot_that_has_passed_a_commit_sees_none_of_it() {
    outcomes_are([(0, 0), (1, 1)], || {
        let write = |pair: &Pair| pair.tx.run(|| pair.swap(X, 0, 1) && pair.swap(Y, 0, 1));
        Pair::new().race(write, |pair| pair.tx.run(|| pair.both())).1
    });
}
