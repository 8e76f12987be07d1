//! How much memory the library takes, and whether it gives it back.
//!
//! The heap is counted exactly, by the global allocator. Node pools map their own memory, so they show
//! only in the resident size, which these tests read from Linux. Each test runs in a process of its own.

#![cfg(target_os = "linux")]

mod meter;

use std::sync::Barrier;
use std::thread;

use meter::{MIB, allocations, heap_bytes, resident_bytes};
use txmedley::{HashMap, Queue, SkipMap, TreeMap, TxCell, TxManager};

/// A structure as a function from keys to values. The queue and the cell keep what they can.
trait Table<V>: Send + Sync {
    fn add(&self, key: u64, value: V);
    fn discard(&self, key: u64);
    fn has(&self, key: u64) -> bool;
}

macro_rules! map_tables {
    ($($map:ident),+) => {$(
        impl<V: Clone + Send + Sync + 'static> Table<V> for $map<u64, V> {
            fn add(&self, key: u64, value: V) {
                self.insert(key, value);
            }

            fn discard(&self, key: u64) {
                self.remove(&key);
            }

            fn has(&self, key: u64) -> bool {
                self.contains_key(&key) && !self.is_empty()
            }
        }
    )+};
}
map_tables!(HashMap, SkipMap, TreeMap);

impl<V: Clone + Send + Sync + 'static> Table<V> for Queue<V> {
    fn add(&self, _: u64, value: V) {
        self.push(value);
    }

    fn discard(&self, _: u64) {
        self.pop();
    }

    fn has(&self, _: u64) -> bool {
        self.iter().nth(1).is_some()
    }
}

impl<V: Clone + Send + Sync + 'static> Table<V> for TxCell<Option<V>> {
    fn add(&self, _: u64, value: V) {
        self.set(Some(value));
    }

    fn discard(&self, _: u64) {
        self.set(None);
    }

    fn has(&self, _: u64) -> bool {
        self.read(Option::is_some)
    }
}

type Make<V> = fn(&TxManager) -> Box<dyn Table<V>>;

/// Turns each function into one test for each of the named structures.
macro_rules! test_on {
    ($structures:tt: $($test:ident),+ $(,)?) => {
        $(mod $test { test_on!(@each $test $structures); })+
    };
    (@each $test:ident [$($name:ident),+]) => {
        $(#[test]
        fn $name() {
            crate::meter::in_own_process(|| super::$test(|tx| Box::new(test_on!(@new $name tx))));
        })+
    };
    (@new hash_map $tx:ident) => { txmedley::HashMap::new($tx) };
    (@new skip_map $tx:ident) => { txmedley::SkipMap::new($tx) };
    (@new tree_map $tx:ident) => { txmedley::TreeMap::new($tx) };
    (@new queue $tx:ident) => { txmedley::Queue::new($tx) };
    (@new tx_cell $tx:ident) => { txmedley::TxCell::new($tx, None) };
}

test_on!([hash_map, skip_map, tree_map, queue, tx_cell]:
    a_steady_transaction_allocates_nothing_but_its_nodes,
    overwriting_levels_off_and_recedes_after_a_parked_reader_leaves,
    ten_thousand_managers_leave_nothing_behind,
    an_empty_collection_takes_at_most_four_kibibytes,
    reading_the_same_keys_again_and_again_takes_no_more_memory,
);
test_on!([hash_map, skip_map, tree_map, queue]:
    memory_returns_when_the_data_goes,
    memory_returns_after_a_huge_transaction,
    nodes_freed_by_one_thread_are_reused_by_another,
);
test_on!([hash_map, skip_map, tree_map]: a_huge_transaction_frees_the_nodes_that_it_replaces);
test_on!([hash_map, queue]:
    ten_thousand_short_threads_leave_nothing_behind,
    three_hundred_live_threads_cost_little_each,
);

/// The process's memory at one moment.
struct Baseline {
    heap: usize,
    resident: usize,
}

impl Baseline {
    fn now() -> Baseline {
        Baseline { heap: heap_bytes(), resident: resident_bytes() }
    }

    fn resident_growth(&self) -> usize {
        resident_bytes().saturating_sub(self.resident)
    }

    #[track_caller]
    fn assert_growth_within(&self, heap_limit: usize, resident_limit: usize) {
        let (heap, resident) = (heap_bytes().saturating_sub(self.heap), self.resident_growth());
        assert!(heap <= heap_limit && resident <= resident_limit, "heap +{heap}, resident +{resident} bytes");
    }
}

fn replace<V>(tx: &TxManager, table: &dyn Table<V>, key: u64, value: impl Fn() -> V) {
    tx.run(|| {
        table.discard(key);
        table.add(key, value());
    });
}

fn a_steady_transaction_allocates_nothing_but_its_nodes(make: Make<u64>) {
    const TRANSACTIONS: u64 = 20_000;
    let tx = TxManager::new();
    let table = make(&tx);
    (0..1_000).for_each(|key| table.add(key, 0));
    let work = || {
        for round in 0..TRANSACTIONS {
            tx.run(|| {
                (0..4).for_each(|step| replace(&tx, &*table, (round * 7 + step * 250) % 1_000, || round))
            });
        }
    };
    work();
    let before = allocations();
    work();
    // Reclamation allocates a little for each batch of many transactions.
    let made = allocations() - before;
    assert!(made < TRANSACTIONS as usize / 10, "{made} allocations in {TRANSACTIONS} transactions");
}

fn overwriting_levels_off_and_recedes_after_a_parked_reader_leaves(make: Make<Vec<u8>>) {
    let tx = TxManager::new();
    let table = make(&tx);
    (0..1_000).for_each(|key| table.add(key, vec![1; 4096]));
    let overwrite =
        |times: u64| (0..times).for_each(|key| replace(&tx, &*table, key % 1_000, || vec![1; 4096]));
    let baseline = Baseline::now();
    for _ in 0..10 {
        overwrite(10_000);
        baseline.assert_growth_within(16 * MIB, 32 * MIB);
    }

    let (parked, released) = (Barrier::new(2), Barrier::new(2));
    let held = thread::scope(|scope| {
        scope.spawn(|| tx.run(|| (parked.wait(), released.wait())));
        parked.wait();
        overwrite(20_000);
        let held = heap_bytes() - baseline.heap;
        released.wait();
        held
    });
    assert!(held > 64 * MIB, "the reader held back only {held} bytes, so this test shows nothing");
    overwrite(20_000);
    baseline.assert_growth_within(16 * MIB, 32 * MIB);
}

fn ten_thousand_managers_leave_nothing_behind(make: Make<u64>) {
    let cycle = || {
        let tx = TxManager::new();
        let table = make(&tx);
        (0..4).for_each(|key| replace(&tx, &*table, key % 2, || key));
    };
    cycle();
    let baseline = Baseline::now();
    (0..10_000).for_each(|_| cycle());
    baseline.assert_growth_within(MIB / 4, 4 * MIB);
}

fn an_empty_collection_takes_at_most_four_kibibytes(make: Make<u64>) {
    const COUNT: usize = 10_000;
    let tx = TxManager::new();
    let baseline = Baseline::now();
    let _tables: Vec<_> = (0..COUNT).map(|_| make(&tx)).collect();
    baseline.assert_growth_within(COUNT * 4096, COUNT * 4096);
}

fn reading_the_same_keys_again_and_again_takes_no_more_memory(make: Make<u64>) {
    let tx = TxManager::new();
    let table = make(&tx);
    (0..100).for_each(|key| table.add(key, key));
    let baseline = Baseline::now();
    tx.run(|| {
        assert!((0..50_000).all(|round| table.has(round % 100)));
        assert!((0..50_000).all(|round| tx.try_run(|| Err::<(), _>(table.has(round % 100))) == Err(true)));
        baseline.assert_growth_within(MIB / 2, 2 * MIB);
    });
}

fn memory_returns_when_the_data_goes(make: Make<u64>) {
    const KEYS: u64 = 500_000;
    let tx = TxManager::new();
    let table = make(&tx);
    let baseline = Baseline::now();
    (0..KEYS).for_each(|key| table.add(key, key));
    let full = baseline.resident_growth();
    assert!(full > 16 * KEYS as usize);
    (0..KEYS).for_each(|key| table.discard(key));
    tx.collect();
    baseline.assert_growth_within(MIB, full / 3);
}

fn memory_returns_after_a_huge_transaction(make: Make<u64>) {
    const KEYS: u64 = 100_000;
    let tx = TxManager::new();
    let table = make(&tx);
    let baseline = Baseline::now();
    tx.run(|| (0..KEYS).for_each(|key| table.add(key, key)));
    tx.run(|| (0..KEYS).for_each(|key| table.discard(key)));
    let _ = tx.try_run(|| {
        (0..KEYS).for_each(|key| table.add(key, key));
        Err::<(), _>("rolled back")
    });
    (0..1_000).for_each(|key| replace(&tx, &*table, 0, || key));
    tx.collect();
    baseline.assert_growth_within(MIB, 8 * MIB);
}

fn a_huge_transaction_frees_the_nodes_that_it_replaces(make: Make<u64>) {
    const KEYS: u64 = 400_000;
    let tx = TxManager::new();
    let table = make(&tx);
    let baseline = Baseline::now();
    let growth = tx.run(|| {
        let add = |key: u64| table.add(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), key);
        (0..KEYS / 2).for_each(add);
        (KEYS / 2..KEYS).step_by(1_000).for_each(|first| tx.run(|| (first..first + 1_000).for_each(add)));
        baseline.resident_growth()
    });
    assert!(growth < 100 * KEYS as usize, "resident +{growth} bytes");
}

/// The threads take turns, because one that is preempted in an operation delays reclamation.
fn nodes_freed_by_one_thread_are_reused_by_another(make: Make<u64>) {
    let tx = TxManager::new();
    let (table, turn) = (make(&tx), Barrier::new(2));
    let baseline = Baseline::now();
    let peak = thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..100 {
                turn.wait();
                (0..5_000).for_each(|key| table.discard(key));
                turn.wait();
            }
        });
        let wave = |_| {
            (0..5_000).for_each(|key| table.add(key, key));
            turn.wait();
            turn.wait();
            baseline.resident_growth()
        };
        (0..100).map(wave).max().unwrap()
    });
    assert!(peak < 10 * MIB, "resident +{peak} bytes");
}

fn ten_thousand_short_threads_leave_nothing_behind(make: Make<u64>) {
    let tx = TxManager::new();
    let table = make(&tx);
    let wave = || {
        thread::scope(|scope| {
            let (tx, table) = (&tx, &*table);
            let workers = [0, 1, 2, 3].map(|key| scope.spawn(move || replace(tx, table, key, || key)));
            workers.into_iter().for_each(|worker| worker.join().unwrap());
        });
    };
    wave();
    let baseline = Baseline::now();
    (0..2_500).for_each(|_| wave());
    baseline.assert_growth_within(2 * MIB, 8 * MIB);
}

fn three_hundred_live_threads_cost_little_each(make: Make<u64>) {
    const CROWD: usize = 300;
    let tx = TxManager::new();
    let (table, turn) = (make(&tx), Barrier::new(CROWD + 1));
    let baseline = Baseline::now();
    let growth = thread::scope(|scope| {
        for key in 0..CROWD as u64 {
            let (tx, table, turn) = (&tx, &*table, &turn);
            scope.spawn(move || (replace(tx, table, key, || key), turn.wait(), turn.wait()));
        }
        turn.wait();
        (baseline.resident_growth(), turn.wait()).0
    });
    // Besides its stack, a thread takes a 32 KiB page for each size of block that it allocates.
    assert!(growth < CROWD * 256 * 1024, "resident +{growth} bytes");
}
