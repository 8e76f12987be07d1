//! Opening, syncing, backing up and closing.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use txmedley::store::{CollectionKind, Error, Phase, offline};
use txmedley::{HashMap, Queue, SkipMap, Store, TreeMap, TxCell};

use crate::support::{contents, eventually, numbers, scratch, small_store, watched};

#[test]
fn every_kind_survives_reopening_in_order() {
    let (_dir, path) = scratch();
    let (mut pairs, mut items) = (std::collections::BTreeMap::new(), std::collections::VecDeque::new());
    for round in 0..4_u64 {
        let store = Store::open(&path).unwrap();
        let hash = numbers(&store, "hash");
        let skip = SkipMap::<u64, u64>::open(&store, "skip").unwrap();
        let tree = TreeMap::<u64, u64>::open(&store, "tree").unwrap();
        let queue = Queue::<u64>::open(&store, "queue").unwrap();
        let cell = TxCell::open(&store, "cell", round * 100).unwrap();

        assert_eq!(hash.iter().collect::<std::collections::BTreeMap<_, _>>(), pairs);
        assert!(
            skip.iter().eq(pairs.clone()) && tree.iter().eq(pairs.clone()) && queue.iter().eq(items.clone())
        );
        assert_eq!([hash.len(), skip.len(), tree.len()], [pairs.len(); 3]);
        assert_eq!((queue.len(), cell.replace(round + 1)), (items.len(), round));

        // Enough for tables to grow, trees to rotate, and recovery to use its threads.
        for step in 0..30_000 {
            let key = (step * 7919 + round * 13) % 40_000;
            if step % 5 == 4 {
                assert_eq!(
                    [hash.remove(&key), skip.remove(&key), tree.remove(&key)],
                    [pairs.remove(&key); 3]
                );
                assert_eq!(queue.pop(), items.pop_front());
            } else {
                let old = [hash.insert(key, step), skip.insert(key, step), tree.insert(key, step)];
                assert_eq!(old, [pairs.insert(key, step); 3]);
                queue.push(key);
                items.push_back(key);
            }
        }
    }
}

#[test]
fn a_queue_keeps_the_order_of_pushes_from_several_threads() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let queue = Queue::<u64>::open(&store, "queue").unwrap();
    thread::scope(|scope| {
        for base in [0, 10_000, 20_000] {
            let queue = &queue;
            scope.spawn(move || (base..base + 3000).for_each(|item| queue.push(item)));
        }
    });
    store.close().unwrap();
    assert!(Queue::<u64>::open(&Store::open(&path).unwrap(), "queue").unwrap().iter().eq(queue.iter()));
}

#[test]
fn durable_and_in_memory_collections_commit_and_roll_back_together() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let (durable, cache) = (numbers(&store, "numbers"), HashMap::<u64, u64>::new(store.manager()));
    let write = |key| (durable.insert(key, 1), cache.insert(key, 1));
    store.run(|| write(1)).unwrap();
    assert!(
        store.try_run(|| Err::<(), Box<dyn std::error::Error>>(format!("{:?}", write(2)).into())).is_err()
    );
    assert!(catch_unwind(AssertUnwindSafe(|| store.run(|| panic!("{:?}", write(3))))).is_err());
    store.close().unwrap();
    assert!(matches!(store.run(|| write(4)), Err(Error::Closed)));

    assert_eq!(cache.iter().collect::<Vec<_>>(), [(1, 1)]);
    assert_eq!(numbers(&Store::open(&path).unwrap(), "numbers").iter().collect::<Vec<_>>(), [(1, 1)]);
}

#[test]
fn the_last_handle_of_any_kind_syncs_and_unlocks() {
    let (_dir, path) = scratch();
    let map = numbers(&Store::builder().flush_interval(Duration::MAX).open(&path).unwrap(), "numbers");
    map.insert(1, 2);
    assert!(matches!(Store::open(&path), Err(Error::Locked { .. })));
    drop(map);
    assert!(offline::stat(&path, |_| {}).unwrap().sealed);
    assert_eq!(numbers(&Store::open(&path).unwrap(), "numbers").get(&1), Some(2));
}

#[test]
fn closing_under_writers_keeps_exactly_the_commits_that_succeeded() {
    watched(|| {
        let (_dir, path) = scratch();
        let mut total = 0;
        for _ in 0..20 {
            let store = Store::open(&path).unwrap();
            let cell = TxCell::open(&store, "count", 0_usize).unwrap();
            assert_eq!(cell.get(), total);
            let write = || {
                std::iter::repeat_with(|| store.run(|| cell.update(|n| n + 1)))
                    .take_while(Result::is_ok)
                    .count()
            };
            total += thread::scope(|scope| {
                let writers = [scope.spawn(write), scope.spawn(write)];
                eventually(|| cell.get() > total + 10);
                store.close().unwrap();
                writers.map(|writer| writer.join().unwrap()).iter().sum::<usize>()
            });
        }
    });
}

#[test]
fn commits_reach_the_disk_with_no_sync() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let map = numbers(&store, "numbers");
    for round in 1..=3 {
        map.insert(round, round);
        eventually(|| store.stats().flushes == round);
    }
}

#[test]
fn sync_async_makes_commits_durable_on_an_executor() {
    watched(|| {
        let (_dir, path) = scratch();
        let store = Store::builder().flush_interval(Duration::MAX).open(&path).unwrap();
        let map = numbers(&store, "numbers");
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for round in 1..=20 {
            map.insert(round, round);
            runtime.block_on(runtime.spawn(store.sync_async())).unwrap().unwrap();
            assert_eq!(store.stats().flushes, round);
        }
    });
}

#[test]
fn calls_that_wait_for_the_disk_fail_at_once_inside_a_closure() {
    watched(|| {
        let (dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let map = numbers(&store, "numbers");
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let errors = store.run(|| {
            map.insert(1, 1);
            txmedley::outside(|| store.sync()).unwrap();
            [
                store.sync().err(),
                runtime.block_on(store.sync_async()).err(),
                store.close().err(),
                store.compact().err(),
                store.backup(dir.path().join("copy")).err(),
                store.delete_collection("numbers").err(),
                HashMap::<u64, u64>::open(&store, "other").err(),
            ]
        });
        assert!(errors.unwrap().iter().all(|error| matches!(error, Some(Error::InsideTransaction { .. }))));
        assert_eq!(map.get(&1), Some(1));
        store.close().unwrap();
    });
}

#[test]
fn a_long_transaction_finishes_against_writers_that_keep_syncing() {
    watched(|| {
        const KEYS: u64 = 100_000;
        let (_dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let (map, done) = (numbers(&store, "numbers"), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    map.insert(KEYS, 0);
                    store.sync().unwrap();
                }
            });
            store.run(|| (0..KEYS).filter(|&key| map.insert(key, 1).is_none()).count()).unwrap();
            store
                .run(|| map.insert(KEYS + 1, map.iter().filter(|&(key, _)| key < KEYS).count() as u64))
                .unwrap();
            done.store(true, SeqCst);
        });
        store.close().unwrap();
        assert_eq!(numbers(&Store::open(&path).unwrap(), "numbers").get(&(KEYS + 1)), Some(KEYS));
    });
}

#[test]
fn a_backup_beside_writers_and_compaction_holds_one_instant() {
    watched(|| {
        let (dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let (map, done) = (numbers(&store, "numbers"), AtomicBool::new(false));
        let advance =
            |key| store.run(|| [key, 2].map(|key| map.insert(key, map.get(&key).unwrap_or(0) + 1))).unwrap();
        let copies = thread::scope(|scope| {
            let repeat = |work: fn(&dyn Fn(u64), &Store)| {
                let (done, store) = (&done, &store);
                scope.spawn(move || {
                    while !done.load(SeqCst) {
                        work(&|key| _ = advance(key), store);
                    }
                })
            };
            repeat(|advance, _| advance(0));
            repeat(|advance, store| (advance(1), store.compact().unwrap()).1);
            let copies = [0, 1, 2, 3, 4].map(|index| {
                let (copy, at_least) = (dir.path().join(index.to_string()), map.get(&2));
                (store.backup(&copy), copy, at_least)
            });
            done.store(true, SeqCst);
            copies
        });
        for (result, copy, at_least) in copies {
            result.unwrap();
            let map = numbers(&Store::open(copy).unwrap(), "numbers");
            let [a, b, total] = [0, 1, 2].map(|key| map.get(&key).unwrap_or(0));
            assert!(a + b == total && total >= at_least.unwrap_or(0), "{a} + {b} against {total}");
        }
    });
}

#[test]
fn a_backup_overwrites_nothing_and_its_failure_does_not_stop_the_store() {
    let (dir, path) = scratch();
    let (other, file) = (dir.path().join("other"), dir.path().join("file"));
    small_store(&other);
    std::fs::write(&file, "mine").unwrap();
    let before = contents(&other);
    let store = Store::open(&path).unwrap();
    for taken in [&other, &file] {
        assert!(matches!(store.backup(taken), Err(Error::DestinationExists { .. })));
    }
    for impossible in [file.join("below"), path.clone(), path.join("inside")] {
        assert!(matches!(store.backup(impossible), Err(Error::Io { .. })));
    }
    assert_eq!(contents(&other), before);
    numbers(&store, "numbers").insert(1, 1);
    store.close().unwrap();
}

#[test]
fn opening_a_name_twice_gives_one_collection() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    numbers(&store, "numbers").insert(1, 2);
    assert_eq!(numbers(&store, "numbers").get(&1), Some(2));
}

#[test]
fn a_deleted_collection_is_gone_for_good_and_frees_its_name() {
    let (_dir, path) = scratch();
    small_store(&path);
    let store = Store::open(&path).unwrap();
    let old = numbers(&store, "numbers");
    assert!(store.delete_collection("numbers").unwrap() && !store.delete_collection("numbers").unwrap());
    assert!(matches!(store.run(|| old.insert(1, 1)), Err(Error::Deleted { .. })));
    assert!(matches!(store.run(|| old.remove(&1)), Err(Error::Deleted { .. })));
    assert_eq!(old.len(), 20);
    Queue::open(&store, "numbers").unwrap().push('x');
    store.close().unwrap();

    let store = Store::open(&path).unwrap();
    let listed: Vec<_> = store.collections().into_iter().map(|info| (info.name, info.kind)).collect();
    assert_eq!(listed, [("numbers".to_owned(), CollectionKind::Queue)]);
    assert_eq!(Queue::<char>::open(&store, "numbers").unwrap().iter().collect::<String>(), "x");
}

#[test]
fn recovery_reports_progress_to_the_end_of_each_phase() {
    let (_dir, path) = scratch();
    let map = numbers(&Store::open(&path).unwrap(), "numbers");
    (0..200_000).for_each(|key| _ = map.insert(key, key));
    drop(map);

    let reports = Arc::new(Mutex::new(Vec::new()));
    let builder = Store::builder().recovery_threads(NonZeroUsize::new(3).unwrap()).progress({
        let reports = Arc::clone(&reports);
        move |progress| reports.lock().unwrap().push(progress)
    });
    assert_eq!(numbers(&builder.open(&path).unwrap(), "numbers").len(), 200_000);
    let reports = reports.lock().unwrap();
    let phases: Vec<_> = reports.chunk_by(|a, b| a.phase == b.phase).collect();
    assert!(phases.iter().map(|phase| phase[0].phase).eq([
        Phase::Verifying,
        Phase::Counting,
        Phase::Loading
    ]));
    for phase in phases {
        assert!(phase.is_sorted_by_key(|progress| progress.done_bytes));
        assert_eq!(phase.last().unwrap().done_bytes, phase[0].total_bytes);
    }
}
