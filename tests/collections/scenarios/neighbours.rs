//! Pairs share nodes with their neighbours, and a large transaction frees the nodes that it has replaced. Neither
//! may show.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use rand::prelude::*;
use txmedley::{HashMap, SkipMap, TreeMap, TxManager, outside};

use crate::support::{Call, Kind, Ledger, Map, Probe, elsewhere, panic_message, rng, rolled_back, watched};

/// Enough writes for a transaction to prune its nodes several times.
const MANY: u64 = 3_000;

test_on!(maps:
    a_value_that_is_being_read_outlasts_many_writes,
    an_iterator_outlasts_many_writes,
    a_failed_nested_transaction_brings_back_what_it_replaced,
);
test_on!(maps_and_collisions: a_clone_that_always_writes_a_neighbour_is_not_repeated);
test_on!(ordered_maps: neighbours_that_keep_conflicting_are_parted, a_neighbour_that_is_written_outside_is_parted);

/// Replaces every node of the map many times, and leaves its pairs as they were.
fn churn(map: &Map<u64>, keys: u64) {
    for key in (0..MANY).map(|round| round % keys) {
        if let Some(value) = map.remove(&key) {
            map.insert(key, !value);
            map.insert(key, value);
        }
    }
}

fn a_value_that_is_being_read_outlasts_many_writes(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    tx.run(|| {
        (0..50).for_each(|key| _ = map.insert(key, key + 100));
        let mut steady = |value: &u64| {
            (0..MANY).for_each(|round| _ = map.insert(round % 50, round));
            *value
        };
        assert_eq!(map.read(&7, &mut steady), Some(107));
        map.insert(8, 108);
        assert_eq!(map.update(&8, &mut steady), Some(108));
    });
}

fn an_iterator_outlasts_many_writes(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    tx.run(|| {
        (0..40).for_each(|key| _ = map.insert(key, key + 100));
        let mut pairs: Vec<_> = map.iter().inspect(|_| churn(&map, 40)).collect();
        pairs.sort_unstable();
        assert_eq!(pairs, Vec::from_iter((0..40).map(|key| (key, key + 100))));
    });
}

fn a_failed_nested_transaction_brings_back_what_it_replaced(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    tx.run(|| {
        (0..300).for_each(|key| _ = map.insert(key, key));
        rolled_back(&tx, || (0..MANY).for_each(|key| _ = map.insert(key % 500, 0)));
        churn(&map, 300);
    });
    assert_eq!(map.pairs(), Vec::from_iter((0..300).map(|key| (key, key))));
}

fn neighbours_that_keep_conflicting_are_parted(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..20, 0);
    let reruns = |_| {
        let runs = Cell::new(0);
        tx.run(|| {
            map.update(&10, &mut |count| count + 1);
            if runs.replace(runs.get() + 1) == 0 {
                elsewhere(|| map.update(&11, &mut |count| count + 1));
            }
        });
        runs.get() - 1
    };
    let reruns: Vec<u32> = (0..40).map(reruns).collect();
    assert_eq!((reruns[0], &reruns[20..]), (1, &[0; 20][..]), "{reruns:?}");
    assert_eq!([map.get(&10), map.get(&11)], [Some(40); 2]);
}

fn a_neighbour_that_is_written_outside_is_parted(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..20, 0);
    tx.run(|| (map.insert(10, 1), outside(|| map.insert(11, 1))));
    assert_eq!([map.get(&10), map.get(&11)], [Some(1); 2]);
}

#[test]
fn a_transaction_that_always_defeats_itself_from_outside_panics_with_the_cause() {
    watched(|| {
        let tx = TxManager::new();
        let map = Kind::Colliding.filled(&tx, 0..2, 0);
        let message = panic_message(|| _ = tx.run(|| (map.insert(0, 1), outside(|| map.insert(1, 1)))));
        assert!(message.contains("txmedley::outside"), "{message}");
        assert_eq!(map.pairs(), [(0, 0), (1, 1)]);
    });
}

fn a_clone_that_always_writes_a_neighbour_is_not_repeated(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let map = kind.map::<Probe>(&tx);
    map.insert(ledger.probe(1), ledger.probe(10));
    let (hooked, clones) = (map.clone(), Arc::new(AtomicU64::new(0)));
    let counted = clones.clone();
    ledger.hook(move |call| {
        if call == Call::Clone {
            let nth = counted.fetch_add(1, SeqCst);
            assert!(nth < 5, "the operation goes round and round");
            hooked.insert_if_absent(ledger.probe(2 + nth), ledger.probe(0));
        }
    });
    let old = tx.run(|| [map.insert(ledger.probe(1), ledger.probe(11)), map.remove(&ledger.probe(1))]);
    ledger.unhook();
    assert_eq!((old.map(|old| old.unwrap().id), clones.load(SeqCst), map.len()), ([10, 11], 2, 2));
}

/// Random work, in transactions of every size, on maps whose pairs are made by `$key` and `$value`.
macro_rules! agrees_with_a_btree_map {
    ($key:expr, $value:expr) => {
        agrees_with_a_btree_map!(@each $key, $value; HashMap SkipMap TreeMap)
    };
    (@each $key:expr, $value:expr; $($map:ident)+) => {$({
        let (tx, mut random) = (TxManager::new(), rng(1));
        let (map, mut model) = ($map::new(&tx), BTreeMap::new());
        for round in 0..60 {
            let draw = |_| (random.random_range(0..20_000u64), random.random_range(0..10) < [9, 1][round / 40]);
            let work: Vec<_> = (0..[1, 30, 5_000][round % 3]).map(draw).collect();
            let kept = round % 7 != 0;
            let outcome = tx.try_run(|| {
                let mut after = model.clone();
                for &(n, inserts) in &work {
                    match inserts {
                        true => assert_eq!(map.insert($key(n), $value(round)), after.insert($key(n), $value(round))),
                        false => assert_eq!(map.remove(&$key(n)), after.remove(&$key(n))),
                    }
                }
                kept.then_some(after).ok_or(())
            });
            model = outcome.unwrap_or(model);
        }
        assert!(map.len() == model.len() && BTreeMap::from_iter(map.iter()) == model, stringify!($map));
    })+};
}

#[test]
fn large_maps_agree_with_a_btree_map_however_their_pairs_are_held() {
    watched(|| {
        let token = Arc::new(());
        agrees_with_a_btree_map!(|n| (n as u16, n as u8), |round| round as u8);
        agrees_with_a_btree_map!(|n| n, |round| (round, token.clone()));
        assert_eq!(Arc::strong_count(&token), 1);
        agrees_with_a_btree_map!(Box::new, |_| ());
    });
}
