//! Lock-based objects in transactions.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use rand::prelude::*;
use txmedley::nbtc::{Boosted, Conflict};
use txmedley::{TxCell, TxManager, outside};

use crate::support::{
    THREADS, beside, elsewhere, in_parallel, interrupted, panic_message, rng, rolled_back, watched,
};

const KEYS: usize = 6;

struct Numbers(Boosted<[AtomicI64; KEYS]>);

impl Numbers {
    fn new(tx: &TxManager) -> Self {
        Self(Boosted::new(tx, Default::default()))
    }

    fn get(&self, key: usize) -> Result<i64, Conflict> {
        self.0.with(&key, |numbers, _| numbers[key].load(SeqCst))
    }

    /// Its inverses do not commute, so their order shows.
    fn set(&self, key: usize, new: i64) -> Result<(), Conflict> {
        self.0.with(&key, |numbers, inverses| {
            let old = numbers[key].swap(new, SeqCst);
            inverses.push(move |numbers| numbers[key].store(old, SeqCst));
        })
    }
}

#[test]
fn inverses_run_newest_first_after_an_error_or_a_panic_and_the_locks_are_freed() {
    watched(|| {
        let tx = TxManager::new();
        let numbers = Numbers::new(&tx);
        numbers.set(0, 1).unwrap();
        let change = || [2, 3].map(|new| numbers.set(0, new).unwrap());
        rolled_back(&tx, change);
        assert_eq!(elsewhere(|| numbers.get(0)), Ok(1));
        assert_eq!(panic_message(|| tx.run(|| (change(), panic!("no")).0[0])), "no");
        assert_eq!(elsewhere(|| numbers.get(0)), Ok(1));
        tx.run(change);
        assert_eq!(elsewhere(|| numbers.get(0)), Ok(3));
    });
}

#[test]
fn a_nested_rollback_runs_only_its_own_inverses() {
    let tx = TxManager::new();
    let numbers = Numbers::new(&tx);
    tx.run(|| {
        numbers.set(0, 1).unwrap();
        rolled_back(&tx, || (numbers.set(0, 2), tx.run(|| numbers.set(1, 2))));
        let panics_midway =
            |numbers: &[AtomicI64; KEYS], inverses: &txmedley::nbtc::Inverses<'_, [AtomicI64; KEYS]>| {
                numbers[2].store(9, SeqCst);
                inverses.push(|numbers| numbers[2].store(0, SeqCst));
                panic!("midway")
            };
        assert_eq!(panic_message(|| numbers.0.with(&2_usize, panics_midway).unwrap()), "midway");
        assert_eq!([0, 1, 2].map(|key| numbers.get(key)), [Ok(1), Ok(0), Ok(0)]);
    });
    assert_eq!(numbers.get(0), Ok(1));
}

#[test]
fn a_rerun_undoes_the_attempt_before_it() {
    let tx = TxManager::new();
    let (numbers, cell) = (Numbers::new(&tx), TxCell::new(&tx, 0));
    let (_, attempts) = interrupted(
        &tx,
        || cell.set(5),
        |rival| {
            numbers.set(0, numbers.get(0).unwrap() + 1).unwrap();
            cell.update(|n| n + 1);
            rival();
        },
    );
    assert_eq!((attempts, numbers.get(0), cell.get()), (2, Ok(1), 6));
}

#[test]
fn a_reader_never_sees_the_object_ahead_of_the_cells() {
    let tx = TxManager::new();
    let (numbers, cell) = (Numbers::new(&tx), TxCell::new(&tx, 0));
    let mut seen = Vec::new();
    let change_both = || tx.run(|| (cell.set(1), numbers.set(0, 1).unwrap()).0);
    interrupted(&tx, change_both, |rival| {
        let before = cell.get();
        rival();
        seen.push((before, numbers.get(0)));
    });
    assert_eq!(seen, [(0, Err(Conflict)), (1, Ok(1))]);
}

#[test]
fn transactions_that_lock_in_opposite_orders_both_finish() {
    watched(|| {
        let tx = TxManager::new();
        let (numbers, both_have_one) = (Numbers::new(&tx), Barrier::new(2));
        in_parallel(2, &|thread| {
            let mut is_first = true;
            let outcome = tx.try_run(|| {
                numbers.set(thread, numbers.get(thread)? + 1)?;
                std::mem::take(&mut is_first).then(|| both_have_one.wait());
                numbers.set(1 - thread, numbers.get(1 - thread)? + 10)
            });
            assert_eq!(outcome, Ok(()));
        });
        assert_eq!((numbers.get(0), numbers.get(1), tx.stats().reruns.total()), (Ok(11), Ok(11), 1));
    });
}

#[test]
fn a_lock_holds_up_no_other_key() {
    watched(|| {
        let tx = TxManager::new();
        let numbers = Numbers::new(&tx);
        tx.run(|| (numbers.set(0, 1), elsewhere(|| (1..KEYS).try_for_each(|key| numbers.set(key, 2)))).1)
            .unwrap();
        assert_eq!([0, 1].map(|key| numbers.get(key)), [Ok(1), Ok(2)]);
    });
}

#[test]
fn random_transfers_between_objects_and_cells_keep_their_sum() {
    watched(|| {
        let tx = TxManager::new();
        let (objects, cell) = ([Numbers::new(&tx), Numbers::new(&tx)], TxCell::new(&tx, 0));
        let audit = || {
            let before = cell.get();
            let mut numbers = objects.iter().flat_map(|object| (0..KEYS).map(|key| object.get(key)));
            numbers.try_fold(before, |sum, number| Ok(sum + number?)).map(|sum| assert_eq!(sum, 0))
        };
        in_parallel(THREADS, &|thread| {
            let mut rng = rng(thread);
            for turn in 0..2_000 {
                let places = [(); 3].map(|()| (&objects[rng.random_range(0..2)], rng.random_range(0..KEYS)));
                let outcome = tx.try_run(|| {
                    cell.update(|sum| sum - 3);
                    places.iter().try_for_each(|&(object, key)| object.set(key, object.get(key)? + 1))?;
                    if turn % 10 == 0 { audit() } else { Ok(()) }
                });
                assert_eq!(
                    outcome.and_then(|()| if turn % 10 == 5 { tx.run(audit) } else { Ok(()) }),
                    Ok(())
                );
            }
        });
        assert_eq!((tx.run(audit), cell.get()), (Ok(()), -3 * 2_000 * THREADS as i64));
    });
}

#[test]
fn a_slow_transaction_finishes_against_writers_of_its_cell_and_its_key() {
    watched(|| {
        let tx = TxManager::new();
        let (numbers, cell) = (Numbers::new(&tx), TxCell::new(&tx, 0));
        let write = || tx.try_run(|| numbers.set(0, cell.update(|n| n + 1))).unwrap();
        beside(&|_| write(), &|| {
            for _ in 0..5 {
                let both = tx.run(|| {
                    let before = cell.get();
                    std::thread::sleep(Duration::from_millis(2));
                    numbers.get(0).map(|number| number - before)
                });
                assert_eq!(both, Ok(0));
            }
        });
    });
}

#[test]
fn hooks_and_sleeps_come_after_the_locks_are_freed() {
    watched(|| {
        let tx = TxManager::new();
        let (numbers, hooked) = (Arc::new(Numbers::new(&tx)), Arc::new(Mutex::new(None)));
        tx.run(|| {
            numbers.set(0, 1).unwrap();
            let (numbers, hooked) = (numbers.clone(), hooked.clone());
            tx.on_commit(move || *hooked.lock().unwrap() = Some(elsewhere(|| numbers.get(0))));
        });
        assert_eq!(*hooked.lock().unwrap(), Some(Ok(1)));
        assert_eq!(
            tx.wait_timeout(Duration::from_millis(1), || numbers.set(0, 2).ok().and(None::<()>)),
            None
        );
        assert_eq!(elsewhere(|| numbers.get(0)), Ok(1));
    });
}

#[test]
fn a_use_that_could_deadlock_with_its_own_thread_panics() {
    let tx = TxManager::new();
    let numbers = Numbers::new(&tx);
    let message = panic_message(|| _ = tx.run(|| (numbers.set(0, 1), outside(|| numbers.get(0)))));
    assert!(message.contains("could deadlock"), "{message}");
    assert_eq!(numbers.get(0), Ok(0));
}
