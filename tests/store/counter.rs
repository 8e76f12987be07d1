//! Durable counters.

use std::path::Path;
use std::sync::Barrier;
use std::thread;

use txmedley::store::{Error, offline};
use txmedley::{Store, TxCounter};

use crate::support::{numbers, scratch, size_on_disk, watched};

fn hits(store: &Store) -> TxCounter {
    TxCounter::open(store, "hits", 100).unwrap()
}

fn reopened(path: &Path) -> i64 {
    hits(&Store::open(path).unwrap()).get()
}

/// Adds each amount on its own thread, with all the transactions open at once. A rerun would hang.
fn add_together(store: &Store, amounts: &[i64]) {
    let (counter, all_added) = (&hits(store), &Barrier::new(amounts.len()));
    thread::scope(|scope| {
        for &amount in amounts {
            let add = move || {
                counter.add(amount);
                all_added.wait();
            };
            scope.spawn(move || store.run(add).unwrap());
        }
    });
}

#[test]
fn a_counter_keeps_its_first_value_and_each_change_across_reopening() {
    let (_dir, path) = scratch();
    assert_eq!(TxCounter::open(&Store::open(&path).unwrap(), "hits", 7).unwrap().get(), 7);
    assert_eq!(reopened(&path), 7);
    hits(&Store::open(&path).unwrap()).add(-10);
    assert_eq!(reopened(&path), -3);
    hits(&Store::open(&path).unwrap()).set(i64::MAX);
    assert_eq!(reopened(&path), i64::MAX);
    hits(&Store::open(&path).unwrap()).add(1);
    assert_eq!(reopened(&path), i64::MIN);
}

#[test]
fn what_is_rolled_back_is_not_stored() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let counter = hits(&store);
    let undo = |work: &dyn Fn()| {
        let failed = store.manager().try_run(|| {
            work();
            Err::<(), ()>(())
        });
        failed.unwrap_err();
    };
    undo(&|| counter.add(1));
    let nested = || {
        counter.add(2);
        undo(&|| counter.set(0));
        counter.add(4);
    };
    store.run(nested).unwrap();
    store.close().unwrap();
    assert_eq!((counter.get(), reopened(&path)), (106, 106));
}

#[test]
fn durable_additions_never_conflict_and_reopening_adds_no_shares() {
    watched(|| {
        let (_dir, path) = scratch();
        for (threads, sum) in [(40, 140), (3, 143), (40, 183)] {
            let store = Store::open(&path).unwrap();
            add_together(&store, &vec![1; threads]);
            assert_eq!(store.manager().stats().reruns.total(), 0);
            store.close().unwrap();
            assert_eq!(reopened(&path), sum);
            assert!(offline::check(&path, |_| {}).unwrap().collections[0].entries <= 41);
        }
    });
}

#[test]
fn a_backup_beside_writers_and_compaction_has_the_sum_of_whole_transactions() {
    watched(|| {
        let (dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let (counter, map) = (hits(&store), numbers(&store, "numbers"));
        let copies = ["a", "b", "c"].map(|name| dir.path().join(name));
        let count = |key| store.run(|| counter.add(map.insert_if_absent(key, 0).into())).unwrap();
        thread::scope(|scope| {
            for thread in 0..6 {
                scope.spawn(move || (0..2000).for_each(|key| count(key * 6 + thread)));
            }
            for copy in &copies {
                store.compact().unwrap();
                store.backup(copy).unwrap();
            }
        });
        store.close().unwrap();
        assert_eq!(reopened(&path), 12_100);
        for copy in copies {
            let store = Store::open(copy).unwrap();
            assert_eq!(hits(&store).get(), 100 + numbers(&store, "numbers").len() as i64);
        }
    });
}

#[test]
fn compaction_drops_old_shares_and_keeps_the_sum() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    for _ in 0..50 {
        hits(&store).add(1);
        store.sync().unwrap();
    }
    store.close().unwrap();
    let (before, store) = (size_on_disk(&path), Store::open(&path).unwrap());
    store.compact().unwrap();
    hits(&store).add(1);
    store.close().unwrap();
    assert!(size_on_disk(&path) < before / 2);
    assert_eq!(reopened(&path), 151);
}

#[test]
fn a_deleted_counter_refuses_writes_and_its_name_starts_afresh() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let old = hits(&store);
    old.add(5);
    assert!(store.delete_collection("hits").unwrap());
    assert!(matches!(store.run(|| old.add(1)), Err(Error::Deleted { .. })));
    assert!(matches!(store.run(|| old.set(1)), Err(Error::Deleted { .. })));
    assert_eq!((old.get(), hits(&store).get()), (105, 100));
    store.close().unwrap();
    assert_eq!(reopened(&path), 100);
}
