//! `TxCounter`: additions commute, and everything else about it is as strict as a cell.

use txmedley::{HashMap, TxCell, TxCounter, TxManager};

use crate::support::{THREADS, beside, in_parallel, interrupted, panic_message, rolled_back, watched};

fn counter_at(value: i64) -> (TxManager, TxCounter) {
    let tx = TxManager::new();
    let counter = TxCounter::new(&tx, value);
    (tx, counter)
}

#[test]
fn a_transaction_sees_its_own_additions_and_sets_in_order() {
    let (tx, counter) = counter_at(10);
    let seen = tx.run(|| {
        counter.add(5);
        let added = counter.get();
        counter.set(-2);
        counter.clone().add(-1);
        (added, counter.get())
    });
    assert_eq!(seen, (15, -3));
    assert_eq!(format!("{counter:?}"), "TxCounter(-3)");
}

#[test]
fn the_sum_wraps() {
    let (tx, counter) = counter_at(i64::MAX);
    counter.add(1);
    assert_eq!(counter.get(), i64::MIN);
    counter.set(i64::MAX);
    assert_eq!(counter.get(), i64::MAX);
    tx.run(|| [i64::MAX, i64::MAX, 3].map(|amount| counter.add(amount)));
    assert_eq!(counter.get(), i64::MIN);
}

#[test]
fn an_error_or_a_panic_undoes_additions_and_sets() {
    let (tx, counter) = counter_at(1);
    rolled_back(&tx, || counter.add(2));
    rolled_back(&tx, || counter.set(7));
    let add_and_panic = || {
        counter.add(4);
        panic!("planted");
    };
    assert_eq!(panic_message(|| tx.run(add_and_panic)), "planted");
    assert_eq!(counter.get(), 1);
}

#[test]
fn a_nested_failure_undoes_only_its_own_work() {
    let (tx, counter) = counter_at(0);
    tx.run(|| {
        rolled_back(&tx, || counter.add(1));
        counter.add(10);
        rolled_back(&tx, || counter.add(100));
        tx.run(|| counter.add(1000));
        rolled_back(&tx, || counter.set(-1));
        assert_eq!(counter.get(), 1010);
    });
    assert_eq!(counter.get(), 1010);
}

#[test]
fn an_addition_conflicts_with_neither_an_addition_nor_a_set() {
    let (tx, counter) = counter_at(0);
    let rival = || {
        counter.set(100);
        counter.add(10);
    };
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        counter.add(1);
        let_rival_run();
        counter.add(2);
    });
    assert_eq!((counter.get(), attempts), (113, 1));
}

#[test]
fn a_writer_that_got_or_set_the_sum_runs_again_after_an_addition() {
    let (tx, counter) = counter_at(0);
    let copy = TxCell::new(&tx, 0);
    let rival = || counter.add(5);
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        copy.set(counter.get());
        let_rival_run();
    });
    assert_eq!((copy.get(), attempts), (5, 2));
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        counter.set(1);
        let_rival_run();
    });
    assert_eq!((counter.get(), attempts), (1, 2));
}

#[test]
fn a_closure_that_only_reads_keeps_its_snapshot_and_runs_once() {
    let (tx, counter) = counter_at(3);
    let rival = || {
        (0..100).for_each(|_| counter.add(1));
        tx.collect();
    };
    let seen = interrupted(&tx, rival, |let_rival_run| {
        let before = counter.get();
        let_rival_run();
        (before, counter.get())
    });
    assert_eq!((seen, counter.get()), (((3, 3), 1), 103));
}

#[test]
fn threads_that_only_add_lose_nothing_and_never_run_again() {
    watched(|| {
        let (tx, counter) = counter_at(0);
        in_parallel(THREADS, &|_| {
            for _ in 0..2000 {
                counter.add(-1);
                tx.run(|| counter.add(3));
            }
        });
        assert_eq!((counter.get(), tx.stats().reruns.total()), (THREADS as i64 * 4000, 0));
    });
}

#[test]
fn the_sum_is_exact_beside_writers() {
    watched(|| {
        let (tx, counter) = counter_at(0);
        let map = HashMap::new(&tx);
        let toggle = |key: u8| {
            tx.run(|| {
                counter.add(if map.remove(&key).or_else(|| map.insert(key, ())).is_some() { -1 } else { 1 })
            });
        };
        beside(&|rng| toggle(rand::Rng::random(rng)), &|| {
            for _ in 0..500 {
                tx.run(|| assert_eq!(counter.get(), map.iter().count() as i64));
            }
        });
    });
}

#[test]
fn draining_with_set_loses_no_addition() {
    watched(|| {
        let (tx, counter) = counter_at(0);
        let drained = TxCounter::new(&tx, 0);
        in_parallel(THREADS, &|thread| {
            for _ in 0..1000 {
                match thread {
                    0 => tx.run(|| {
                        drained.add(counter.get());
                        counter.set(0);
                    }),
                    _ => counter.add(1),
                }
            }
        });
        assert_eq!(counter.get() + drained.get(), (THREADS as i64 - 1) * 1000);
    });
}
