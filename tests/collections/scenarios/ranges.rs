//! Ranges and iteration over a transaction's own writes.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use txmedley::{Queue, TxManager};

use crate::support::{Kind, Map, rolled_back};

test_on!(ordered_maps:
    every_bound_in_both_directions_sees_the_transactions_own_writes,
    an_iterator_continues_from_a_key_that_was_just_removed,
);
test_on!(maps_and_collisions:
    overwriting_while_iterating_visits_each_key_once,
    removing_while_iterating_visits_each_key_once,
    growing_the_map_while_iterating_visits_each_old_key_once,
    an_iterator_outlives_the_rollback_of_what_it_has_visited,
);

fn assert_every_range(map: &Map<u64>, expected: &BTreeMap<u64, u64>) {
    let keys = (0..12).chain([u64::MAX]);
    let bounds: Vec<_> = keys.flat_map(|key| [Included(key), Excluded(key)]).chain([Unbounded]).collect();
    for range in bounds.iter().flat_map(|&start| bounds.iter().map(move |&end| (start, end))) {
        // Filtering gives nothing for reversed bounds, where `BTreeMap::range` would panic.
        let pairs =
            || expected.iter().map(|(&key, &value)| (key, value)).filter(|pair| range.contains(&pair.0));
        assert!(map.ordered().range(range).eq(pairs()), "{range:?}");
        assert!(map.ordered().range(range).rev().eq(pairs().rev()), "{range:?} reversed");
    }
}

fn every_bound_in_both_directions_sees_the_transactions_own_writes(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map(&tx);
    assert_every_range(&map, &BTreeMap::new());
    let before = BTreeMap::from([(1, 0), (3, 0), (4, 0), (6, 0), (10, 0)]);
    before.iter().for_each(|(&key, &value)| _ = map.insert(key, value));

    let after = BTreeMap::from([(0, 1), (3, 1), (5, 1), (6, 0), (7, 1), (u64::MAX, 1)]);
    let change = || {
        [0, 3, 5, 7, 8, u64::MAX].into_iter().for_each(|key| _ = map.insert(key, 1));
        [1, 4, 8, 10].into_iter().for_each(|key| assert!(map.remove(&key).is_some()));
        assert_every_range(&map, &after);
    };
    rolled_back(&tx, change);
    assert_every_range(&map, &before);
    tx.run(change);
    assert_every_range(&map, &after);
}

fn an_iterator_continues_from_a_key_that_was_just_removed(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..100, 0);
    tx.run(|| {
        let mut range = map.ordered().range((Unbounded, Unbounded));
        for step in 0..50 {
            assert_eq!((range.next(), range.next_back()), (Some((step, 0)), Some((99 - step, 0))));
            assert_eq!((map.remove(&step), map.remove(&(99 - step))), (Some(0), Some(0)));
        }
        assert_eq!((range.next(), range.next_back()), (None, None));
    });
}

/// Calls `visit` for each pair of a map of 100 keys, outside a transaction and inside one, and
/// asserts that each of those keys came once.
fn visit_while_writing(kind: Kind, visit: impl Fn(&Map<u64>, u64), check: impl Fn(&Map<u64>)) {
    for inside in [false, true] {
        let tx = TxManager::new();
        let map = kind.filled(&tx, 0..100, 0);
        let walk =
            || Vec::from_iter(map.iter().filter(|pair| pair.0 < 100).inspect(|pair| visit(&map, pair.0)));
        let mut seen = if inside { tx.run(walk) } else { walk() };
        seen.sort_unstable();
        assert_eq!(seen, Vec::from_iter((0..100).map(|key| (key, 0))), "inside a transaction: {inside}");
        check(&map);
    }
}

fn overwriting_while_iterating_visits_each_key_once(kind: Kind) {
    let all_overwritten = |map: &Map<u64>| assert!(map.iter().all(|pair| pair.1 == 1));
    visit_while_writing(kind, |map, key| assert_eq!(map.insert(key, 1), Some(0)), all_overwritten);
    visit_while_writing(
        kind,
        |map, key| assert_eq!((map.remove(&key), map.insert(key, 1)), (Some(0), None)),
        all_overwritten,
    );
}

fn removing_while_iterating_visits_each_key_once(kind: Kind) {
    visit_while_writing(
        kind,
        |map, key| assert_eq!(map.remove(&key), Some(0)),
        |map| assert!(map.is_empty()),
    );
}

fn growing_the_map_while_iterating_visits_each_old_key_once(kind: Kind) {
    let grow =
        |map: &Map<u64>, key| (1..8).for_each(|copy| assert_eq!(map.insert(copy * 100 + key, 1), None));
    visit_while_writing(kind, grow, |map| assert_eq!(map.len(), 800));
}

fn an_iterator_outlives_the_rollback_of_what_it_has_visited(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..40).step_by(2), 0);
    tx.run(|| {
        let mut iter = map.iter();
        let mut seen = Vec::new();
        let nested = tx.try_run(|| {
            (1..400).step_by(2).for_each(|key| _ = map.insert(key, 1));
            seen.extend(iter.by_ref().take(10));
            Err::<(), _>("undone")
        });
        assert!(nested.is_err());
        seen.extend(iter);
        seen.retain(|pair| pair.1 == 0);
        seen.sort_unstable();
        assert_eq!(seen, map.pairs());
    });
}

#[test]
fn popping_while_iterating_visits_each_item_once() {
    let tx = TxManager::new();
    let queue = Queue::new(&tx);
    let drain = || {
        (0..20u64).for_each(|item| queue.push(item));
        assert!(queue.iter().inspect(|&item| assert_eq!(queue.pop(), Some(item))).eq(0..20));
    };
    drain();
    tx.run(drain);
    assert!(queue.is_empty());
}
