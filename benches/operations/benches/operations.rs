//! The time of each operation, alone and uncontended, and of commits of several sizes.

use std::cell::Cell;
use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use txmedley::nbtc::{Cells, Swap};
use txmedley::{HashMap, Queue, SkipMap, TreeMap, TxCell, TxManager};

/// Few enough to stay in cache, so that these show the cost of the code and not of the memory.
const PAIRS: u64 = 1 << 12;

/// Visits every even key below `2 * PAIRS` in a scattered order.
fn even_keys() -> impl Fn() -> u64 {
    let last = Cell::new(0);
    move || {
        last.set((last.get() + 1237) % PAIRS);
        2 * last.get()
    }
}

macro_rules! map_benches {
    ($criterion:ident, $map:ident $(, $more:ident)?) => {{
        let (tx, key) = (TxManager::new(), even_keys());
        let map = $map::<u64, u64>::new(&tx);
        (0..PAIRS).for_each(|_| _ = map.insert(key(), 0));
        let mut group = $criterion.benchmark_group(stringify!($map));
        group.bench_function("get", |b| b.iter(|| map.get(&key())));
        group.bench_function("get, absent", |b| b.iter(|| map.get(&(key() + 1))));
        group.bench_function("get, in a transaction", |b| b.iter(|| tx.run(|| map.get(&key()))));
        group.bench_function("contains_key", |b| b.iter(|| map.contains_key(&key())));
        group.bench_function("read", |b| b.iter(|| map.read(&key(), |value| value + 1)));
        group.bench_function("insert, present", |b| b.iter(|| map.insert(key(), 1)));
        group.bench_function("insert_if_absent, present", |b| b.iter(|| map.insert_if_absent(key(), 1)));
        group.bench_function("get_or_insert_with, present", |b| b.iter(|| map.get_or_insert_with(key(), || 1)));
        group.bench_function("update", |b| b.iter(|| map.update(&key(), |value| value + 1)));
        group.bench_function("insert and remove", |b| {
            b.iter(|| {
                let key = key() + 1;
                (map.insert(key, 1), map.remove(&key))
            })
        });
        group.bench_function("len", |b| b.iter(|| map.len()));
        group.bench_function("iter, 4096 pairs", |b| b.iter(|| map.iter().map(black_box).count()));
        $($more!(group, map, key);)?
    }};
}

macro_rules! ordered_benches {
    ($group:ident, $map:ident, $key:ident) => {
        $group.bench_function("first", |b| b.iter(|| $map.first()));
        $group.bench_function("last", |b| b.iter(|| $map.last()));
        $group.bench_function("range, 10 up", |b| b.iter(|| $map.range($key()..).take(10).last()));
        $group.bench_function("range, 10 down", |b| b.iter(|| $map.range(..$key()).rev().take(10).last()));
        $group.bench_function("pop_first and insert", |b| {
            b.iter(|| $map.pop_first().map(|(k, v)| $map.insert(k, v)))
        });
        $group.bench_function("pop_last and insert", |b| {
            b.iter(|| $map.pop_last().map(|(k, v)| $map.insert(k, v)))
        });
    };
}

fn maps(criterion: &mut Criterion) {
    map_benches!(criterion, HashMap);
    map_benches!(criterion, SkipMap, ordered_benches);
    map_benches!(criterion, TreeMap, ordered_benches);
}

fn queue(criterion: &mut Criterion) {
    let queue = Queue::new(&TxManager::new());
    (0..PAIRS).for_each(|item| queue.push(item));
    let mut group = criterion.benchmark_group("Queue");
    group.bench_function("pop and push", |b| b.iter(|| queue.pop().map(|item| queue.push(item))));
    group.bench_function("peek", |b| b.iter(|| queue.peek()));
    group.bench_function("len", |b| b.iter(|| queue.len()));
}

fn cell(criterion: &mut Criterion) {
    let cell = TxCell::new(&TxManager::new(), 0u64);
    let mut group = criterion.benchmark_group("TxCell");
    group.bench_function("get", |b| b.iter(|| cell.get()));
    group.bench_function("set", |b| b.iter(|| cell.set(black_box(1))));
    group.bench_function("update", |b| b.iter(|| cell.update(|value| value + 1)));
}

fn commits(criterion: &mut Criterion) {
    let tx = TxManager::new();
    let mut group = criterion.benchmark_group("commit");
    group.bench_function("empty", |b| b.iter(|| tx.run(|| black_box(()))));
    for words in [1, 2, 10, 100] {
        let cells = Cells::new(&tx, vec![0; words]);
        let mut swaps: Vec<_> = (0..words).map(|index| Swap { index, old: 0, new: 1 }).collect();
        group.bench_function(BenchmarkId::new("words", words), |b| {
            b.iter(|| {
                assert!(cells.compare_and_swap(&swaps));
                swaps.iter_mut().for_each(|Swap { old, new, .. }| std::mem::swap(old, new));
            })
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(std::time::Duration::from_millis(300))
        .measurement_time(std::time::Duration::from_secs(1));
    targets = maps, queue, cell, commits
}
criterion_main!(benches);
