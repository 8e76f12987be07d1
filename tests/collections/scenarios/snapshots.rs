//! A reader sees one snapshot, runs once, and holds up no writer.

use std::ops::Bound::Unbounded;

use rand::prelude::*;
use txmedley::TxManager;

use crate::support::{Kind, Map, beside, elsewhere, interrupted};

test_on!(everything:
    a_closure_that_only_reads_runs_once_whatever_writers_do,
    an_iterator_outside_a_transaction_shows_one_snapshot,
);
test_on!(maps:
    a_snapshot_survives_growth_shrinkage_and_rebalancing,
    a_stale_attempt_sees_its_own_writes_over_its_snapshot,
    a_long_reader_beside_busy_writers_runs_once,
);
test_on!(ordered_maps: both_ends_of_an_iterator_show_the_same_snapshot);

fn a_closure_that_only_reads_runs_once_whatever_writers_do(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    (0..50).for_each(|item| bag.put(item));
    let rival = || {
        (0..20).for_each(|_| assert!(bag.take().is_some()));
        (100..200).for_each(|item| bag.put(item));
        bag.clear();
        bag.put(7u64);
        tx.collect();
    };
    let (seen, attempts) = interrupted(&tx, rival, |let_rival_run| {
        assert_eq!(bag.len(), 50);
        let_rival_run();
        (bag.len(), bag.is_empty(), bag.sorted())
    });
    assert_eq!((seen, attempts), ((50, false, (0..50).collect()), 1));
    assert_eq!(bag.sorted(), [7]);
}

fn an_iterator_outside_a_transaction_shows_one_snapshot(kind: Kind) {
    for read_first in [0, 1, 25] {
        let tx = TxManager::new();
        let bag = kind.bag(&tx);
        (0..50u64).for_each(|item| bag.put(item));
        let mut iter = bag.iter();
        let mut seen: Vec<_> = iter.by_ref().take(read_first).collect();

        elsewhere(|| (100..300).for_each(|item| bag.put(item)));
        tx.run(|| (0..30).for_each(|_| assert!(bag.take().is_some())));
        assert_eq!(bag.len(), 220, "the thread that holds the iterator still sees the present");
        bag.clear();
        tx.collect();

        seen.extend(iter);
        seen.sort_unstable();
        assert_eq!(seen, Vec::from_iter(0..50));
    }
}

/// Replaces, adds and then removes enough keys to rebuild every part of a map of even keys below 400.
fn upheaval(map: &Map<u64>) {
    (0..3_000).for_each(|key| _ = map.insert(key, 1));
    (0..3_000).filter(|key| key % 500 != 1).for_each(|key| assert_eq!(map.remove(&key), Some(1)));
}

fn a_snapshot_survives_growth_shrinkage_and_rebalancing(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..400).step_by(2), 0);
    let before = map.pairs();
    let rival = || upheaval(&map);
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        assert_eq!(map.get(&0), Some(0));
        let_rival_run();
        (0..600)
            .for_each(|key| assert_eq!(map.get(&key), (key < 400 && key % 2 == 0).then_some(0), "key {key}"));
        assert_eq!((map.len(), map.pairs()), (200, before.clone()));
        if let Some(map) = map.as_ordered() {
            assert_eq!((map.first(), map.last()), (Some((0, 0)), Some((398, 0))));
            assert!(map.range((Unbounded, Unbounded)).rev().eq(before.iter().rev().copied()));
        }
    });
    assert_eq!(attempts, 1);
}

fn a_stale_attempt_sees_its_own_writes_over_its_snapshot(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..400).step_by(2), 0);
    let rival = || upheaval(&map);
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        let mut expected: std::collections::BTreeMap<_, _> = map.iter().collect();
        let_rival_run();
        for key in 0..1_000 {
            match key % 3 {
                0 => assert_eq!(map.remove(&key), expected.remove(&key)),
                _ => assert_eq!(map.insert(key, 2), expected.insert(key, 2)),
            }
        }
        assert_eq!((map.len(), map.pairs()), (expected.len(), Vec::from_iter(expected)));
    });
    assert!(attempts > 1);
}

fn a_long_reader_beside_busy_writers_runs_once(kind: Kind) {
    const KEYS: u64 = 5_000;
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..KEYS, 1);
    let move_balance = |rng: &mut SmallRng| {
        let (from, to) = (rng.random_range(0..2 * KEYS), rng.random_range(0..2 * KEYS));
        tx.run(|| map.remove(&from).map(|amount| map.insert(to, amount + map.get(&to).unwrap_or(0))));
    };
    beside(&move_balance, &|| {
        for _ in 0..10 {
            let mut attempts = 0;
            tx.run(|| {
                attempts += 1;
                assert_eq!((0..2 * KEYS).filter_map(|key| map.get(&key)).sum::<u64>(), KEYS);
            });
            assert_eq!((attempts, map.iter().map(|pair| pair.1).sum()), (1, KEYS));
        }
    });
}

fn both_ends_of_an_iterator_show_the_same_snapshot(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..400).step_by(2), 0);
    let mut range = map.ordered().range((Unbounded, Unbounded));
    assert_eq!(range.next(), Some((0, 0)));
    elsewhere(|| upheaval(&map));
    for step in 1..100 {
        assert_eq!((range.next_back(), range.next()), (Some((400 - 2 * step, 0)), Some((2 * step, 0))));
    }
    assert_eq!((range.next_back(), range.next(), range.next_back()), (Some((200, 0)), None, None));
}
