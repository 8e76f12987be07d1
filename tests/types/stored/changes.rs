//! Upgrading, migrating and renaming whole collections.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

use txmedley::store::{Error, Phase, offline};
use txmedley::{HashMap, HashSet, MultiMap, Queue, SkipMap, Store, TreeMap, TreeSet, TxCell, TxCounter};

use crate::support::{contents, numbers, scratch, small_store, watched};

type Numbers = HashMap<u64, u64>;

fn double(store: &Store, name: &str, label: &str) {
    store.migrate::<Numbers, Numbers>(name, label, |(key, value)| Ok((key, 2 * value))).unwrap();
}

fn names(store: &Store) -> Vec<String> {
    store.collections().into_iter().map(|collection| collection.name).collect()
}

/// Checks the store as it is, and after it has been compacted and reopened.
fn now_and_later(store: Store, path: &Path, check: impl Fn(&Store)) {
    check(&store);
    store.close().unwrap();
    let store = Store::open(path).unwrap();
    store.compact().unwrap();
    store.close().unwrap();
    offline::check(path, |_| {}).unwrap();
    check(&Store::open(path).unwrap());
}

#[test]
fn every_kind_is_upgraded_and_a_queue_keeps_its_order() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    HashMap::open(&store, "map").unwrap().extend([(2_u8, 20_u8), (1, 10)]);
    HashSet::open(&store, "set").unwrap().extend([2_u8, 1]);
    MultiMap::open(&store, "multi").unwrap().extend([(1_u8, 2_u8), (1, 3)]);
    TxCell::open(&store, "cell", 7_u8).unwrap();
    TxCounter::open(&store, "counter", 8).unwrap();
    let queue = Queue::open(&store, "queue").unwrap();
    (0..100_000_u32).for_each(|item| queue.push(item));
    queue.pop();
    drop(queue);

    store.upgrade::<SkipMap<u8, u8>>("map").unwrap();
    store.upgrade::<TreeMap<u16, i64>>("map").unwrap();
    store.upgrade::<TreeSet<i32>>("set").unwrap();
    store.upgrade::<MultiMap<u16, u32>>("multi").unwrap();
    store.upgrade::<TxCell<Option<u32>>>("cell").unwrap();
    store.upgrade::<TxCounter>("counter").unwrap();
    store.upgrade::<Queue<u64>>("queue").unwrap();
    store.open_existing::<Queue<u64>>("queue").unwrap().push(100_000);
    now_and_later(store, &path, |store| {
        assert!(store.open_existing::<TreeMap<u16, i64>>("map").unwrap().iter().eq([(1, 10), (2, 20)]));
        assert!(store.open_existing::<TreeSet<i32>>("set").unwrap().iter().eq([1, 2]));
        assert!(store.open_existing::<MultiMap<u16, u32>>("multi").unwrap().iter().eq([(1, 2), (1, 3)]));
        assert_eq!(store.open_existing::<TxCell<Option<u32>>>("cell").unwrap().get(), Some(7));
        assert_eq!(store.open_existing::<TxCounter>("counter").unwrap().get(), 8);
        assert!(store.open_existing::<Queue<u64>>("queue").unwrap().iter().eq(1..=100_000));
    });
}

#[test]
fn a_collection_that_is_current_or_absent_is_left_alone() {
    let (_dir, path) = scratch();
    small_store(&path);
    let (before, store) = (contents(&path), Store::open(&path).unwrap());
    let _open = numbers(&store, "numbers");
    store.upgrade::<Numbers>("numbers").unwrap();
    store.upgrade::<Numbers>("absent").unwrap();
    assert!(matches!(store.open_existing::<TxCell<u8>>("absent"), Err(Error::NoSuchCollection { .. })));
    assert!(!store.rename_collection("absent", "other").unwrap());
    let message = store.upgrade::<Queue<u64>>("numbers").unwrap_err().to_string();
    assert!(message.contains("Store::migrate"), "{message}");
    store.close().unwrap();
    assert_eq!(contents(&path), before);
}

#[test]
fn a_collection_is_refused_while_it_has_a_handle() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let map = numbers(&store, "map");
    map.set(1, 2);
    let upgrade = || store.upgrade::<TreeMap<u64, u64>>("map");
    assert!(matches!(upgrade(), Err(Error::InUse { .. })));
    assert!(matches!(store.migrate::<Numbers, Numbers>("map", "same", Ok), Err(Error::InUse { .. })));
    assert!(matches!(store.run(upgrade), Ok(Err(Error::InsideTransaction { .. }))));
    map.set(3, 4);
    drop(map);
    upgrade().unwrap();
    assert!(TreeMap::open(&store, "map").unwrap().iter().eq([(1_u64, 2_u64), (3, 4)]));
}

#[test]
fn a_transaction_that_has_dropped_the_last_handle_keeps_the_collection_in_use() {
    let (_dir, path) = scratch();
    let (store, gate) = (Store::open(&path).unwrap(), Barrier::new(2));
    let mut map = Some(numbers(&store, "map"));
    let upgrade = || store.upgrade::<TreeMap<u64, u64>>("map");
    thread::scope(|scope| {
        scope.spawn(|| store.run(|| (map.take().map(|map| map.set(1, 2)), gate.wait(), gate.wait())));
        gate.wait();
        let refusal = upgrade();
        gate.wait();
        assert!(matches!(refusal, Err(Error::InUse { .. })));
    });
    upgrade().unwrap();
    assert!(TreeMap::open(&store, "map").unwrap().iter().eq([(1_u64, 2_u64)]));
}

#[test]
fn each_migration_of_a_chain_runs_once() {
    let (_dir, path) = scratch();
    small_store(&path);
    for (start, chain) in [&["a"][..], &["a", "b", "c"], &["a", "b", "c"]].into_iter().enumerate() {
        let store = Store::open(&path).unwrap();
        chain.iter().for_each(|label| double(&store, "numbers", label));
        assert_eq!(numbers(&store, "numbers").get(&1), Some(1 << chain.len()), "start {start}");
        store.compact().unwrap();
    }
}

#[test]
fn a_collection_that_is_made_after_a_migration_is_never_converted_by_it() {
    let (_dir, path) = scratch();
    double(&Store::open(&path).unwrap(), "map", "a");
    for _ in 0..2 {
        numbers(&Store::open(&path).unwrap(), "map").set(1, 1);
        let store = Store::open(&path).unwrap();
        double(&store, "map", "a");
        assert_eq!(numbers(&store, "map").get(&1), Some(1));
        assert!(store.delete_collection("map").unwrap() && names(&store).is_empty());
    }
}

#[test]
fn a_migration_changes_keys_kinds_and_types_in_the_old_order() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    TreeMap::open(&store, "a").unwrap().extend([(3_u8, 'c'), (1, 'a'), (2, 'b')]);
    let counter = TxCounter::open(&store, "b", 4).unwrap();
    thread::scope(|scope| _ = store.run(|| scope.spawn(|| counter.add(1)).join().unwrap()));
    drop(counter);
    // The old type need only be one that the stored one upgrades to.
    store
        .migrate::<SkipMap<u32, String>, Queue<String>>("a", "1", |(key, text)| Ok(format!("{key}{text}")))
        .unwrap();
    store.migrate::<TxCounter, TxCell<String>>("b", "1", |sum| Ok(sum.to_string())).unwrap();
    now_and_later(store, &path, |store| {
        assert!(Queue::<String>::open(store, "a").unwrap().iter().eq(["1a", "2b", "3c"]));
        assert_eq!(TxCell::open(store, "b", String::new()).unwrap().get(), "5");
    });
}

#[test]
fn a_migration_that_fails_or_panics_changes_nothing_and_runs_again() {
    let (_dir, path) = scratch();
    small_store(&path);
    let (before, store) = (contents(&path), Store::open(&path).unwrap());
    let migrate = |convert: &dyn Fn(u64) -> Result<u64, &'static str>| {
        store.migrate::<Numbers, Numbers>("numbers", "a", |(key, value)| Ok((convert(key)?, value)))
    };
    let message = migrate(&|key| if key == 7 { Err("unlucky\n") } else { Ok(key) }).unwrap_err().to_string();
    assert!(message.ends_with(r"the key 7: unlucky\n"), "{message}");
    assert!(migrate(&|key| Ok(key / 2)).unwrap_err().to_string().contains("two keys"));
    assert!(catch_unwind(AssertUnwindSafe(|| migrate(&|_| panic!("no")))).is_err());
    let reentry = migrate(&|key| Numbers::open(&store, "numbers").map(|_| key).map_err(|_| "in use"));
    assert!(reentry.unwrap_err().to_string().ends_with("in use"));
    assert!(matches!(
        store.migrate::<Numbers, Numbers>("numbers", &"a".repeat(1025), Ok),
        Err(Error::TooLarge { .. })
    ));
    store.close().unwrap();
    assert_eq!(contents(&path), before);

    let store = Store::open(&path).unwrap();
    double(&store, "numbers", "a");
    assert_eq!(numbers(&store, "numbers").get(&7), Some(14));
}

#[test]
fn a_migration_may_use_other_collections_and_another_thread_waits_for_it() {
    watched(|| {
        let (_dir, path) = scratch();
        small_store(&path);
        let store = Store::open(&path).unwrap();
        thread::scope(|scope| {
            let mut opener = None;
            let convert = |(key, value)| {
                opener.get_or_insert_with(|| scope.spawn(|| numbers(&store, "numbers").get(&1)));
                numbers(&store, "seen").set(key, value);
                store.compact()?;
                Ok((key, value + 1))
            };
            store.migrate::<Numbers, Numbers>("numbers", "a", convert).unwrap();
            assert_eq!(opener.unwrap().join().unwrap(), Some(2));
        });
        assert_eq!(numbers(&store, "seen").len(), 20);
    });
}

#[test]
fn both_report_their_progress_to_the_end() {
    let (_dir, path) = scratch();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let observer = Arc::clone(&seen);
    let store = Store::builder().progress(move |at| observer.lock().unwrap().push(at)).open(&path).unwrap();
    HashMap::open(&store, "map").unwrap().extend((0..100_000_u32).map(|key| (key, key)));
    let changes: [&dyn Fn(); 2] =
        [&|| store.upgrade::<Numbers>("map").unwrap(), &|| double(&store, "map", "a")];
    for change in changes {
        change();
        let reports: Vec<_> =
            seen.lock().unwrap().drain(..).filter(|at| at.phase == Phase::Converting).collect();
        assert!(reports.len() > 1 && reports.is_sorted_by_key(|at| at.done_bytes), "{reports:?}");
        assert!(reports.last().is_some_and(|at| at.done_bytes == at.total_bytes));
    }
}

#[test]
fn a_renamed_collection_keeps_its_entries_its_handles_and_its_labels() {
    let (_dir, path) = scratch();
    small_store(&path);
    let store = Store::open(&path).unwrap();
    double(&store, "numbers", "a");
    let map = numbers(&store, "numbers");
    assert!(
        store.rename_collection("numbers", "other").unwrap()
            && store.rename_collection("other", "last").unwrap()
    );
    map.set(20, 40);
    numbers(&store, "numbers").set(0, 0);
    assert!(matches!(store.rename_collection("last", "numbers"), Err(Error::NameTaken { .. })));
    now_and_later(store, &path, |store| {
        double(store, "last", "a");
        assert_eq!(names(store), ["last", "numbers"]);
        assert_eq!(numbers(store, "last").values().sum::<u64>(), 420);
    });
    let store = Store::open(&path).unwrap();
    assert!(store.delete_collection("last").unwrap());
    now_and_later(store, &path, |store| assert_eq!(names(store), ["numbers"]));
}

#[test]
#[ignore = "it writes 3 GiB"]
fn a_collection_past_the_limit_on_a_transaction_is_upgraded() {
    let (_dir, path) = scratch();
    let (store, text) = (Store::open(&path).unwrap(), "x".repeat(1 << 20));
    Queue::open(&store, "queue").unwrap().extend((0..1100_u16).map(|index| (index, text.clone())));
    store.upgrade::<Queue<(u64, String)>>("queue").unwrap();
    store.close().unwrap();
    let queue = Queue::<(u64, String)>::open(&Store::open(&path).unwrap(), "queue").unwrap();
    assert!(queue.iter().eq((0..1100).map(|index| (index, text.clone()))));
}
