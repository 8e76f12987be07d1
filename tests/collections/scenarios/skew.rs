//! Two transactions each look at what the other changes. One must see the other's change.

use std::ops::Bound::{Excluded, Included};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use txmedley::{Queue, TxManager};

use crate::support::{Bag, Kind, Map, interrupted, rolled_back, watched};

test_on!(ordered_maps:
    an_insert_anywhere_in_a_scanned_range_is_noticed,
    a_removal_anywhere_in_a_scanned_range_is_noticed,
    a_new_first_or_last_key_is_noticed,
);
test_on!(maps_and_collisions:
    an_insert_of_a_key_that_was_absent_is_noticed,
    an_insert_is_noticed_after_the_map_is_reshaped,
    a_change_to_a_key_is_noticed_by_every_kind_of_read,
);
test_on!(everything:
    an_insert_is_noticed_by_len_and_iter,
    a_read_still_counts_after_thousands_of_repeated_ones,
    the_reads_of_a_failed_nested_transaction_still_count,
    what_a_failed_nested_transaction_overwrote_still_counts,
);

/// Each of two sides looks at its own state and then changes the other's. Side 1 runs in the middle of
/// side 0, both before and after side 0's change. `arrange` makes the state for one side.
fn cross<S: Sync>(
    arrange: impl Fn(&TxManager) -> S,
    changed: impl Fn(&TxManager, &S) -> bool + Sync,
    change: impl Fn(&S) + Sync,
) {
    for early in [true, false] {
        let tx = TxManager::new();
        let sides = [arrange(&tx), arrange(&tx)];
        let rival_saw = AtomicBool::new(false);
        let rival = || {
            let saw = tx.run(|| (changed(&tx, &sides[1]), change(&sides[0])).0);
            rival_saw.store(saw, SeqCst);
        };
        let (saw, _) = interrupted(&tx, rival, |let_rival_run| {
            let saw = changed(&tx, &sides[0]);
            if early {
                let_rival_run();
            }
            change(&sides[1]);
            let_rival_run();
            saw
        });
        assert!(!rival_saw.into_inner(), "the rival saw an uncommitted change");
        assert!(saw, "neither saw the other's change, which fits no serial order");
    }
}

fn an_insert_anywhere_in_a_scanned_range_is_noticed(kind: Kind) {
    let layouts: [&[u64]; 5] = [&[], &[0, 30], &[9, 20], &[12, 14, 17], &[0, 5, 12, 14, 17, 25, 30]];
    for keys in layouts {
        for (phantom, reversed) in [10, 13, 19].into_iter().flat_map(|key| [(key, false), (key, true)]) {
            cross(
                |tx| kind.filled(tx, keys.iter().copied(), 0),
                |_, map| {
                    let range = map.ordered().range((Included(10), Excluded(20)));
                    let seen: Vec<_> = if reversed { range.rev().collect() } else { range.collect() };
                    seen.contains(&(phantom, 1))
                },
                |map| assert_eq!(map.insert(phantom, 1), None),
            );
        }
    }
}

fn a_removal_anywhere_in_a_scanned_range_is_noticed(kind: Kind) {
    for victim in 2..6 {
        cross(
            |tx| kind.filled(tx, 0..8, 0),
            |_, map| map.ordered().range((Included(2), Excluded(6))).count() == 3,
            |map| assert_eq!(map.remove(&victim), Some(0)),
        );
    }
}

fn a_new_first_or_last_key_is_noticed(kind: Kind) {
    for keys in [5..5, 5..6, 2..8] {
        let arrange = |tx: &TxManager| kind.filled(tx, keys.clone(), 0);
        cross(arrange, |_, map| map.ordered().first() == Some((0, 1)), |map| _ = map.insert(0, 1));
        cross(arrange, |_, map| map.ordered().last() == Some((9, 1)), |map| _ = map.insert(9, 1));
        cross(arrange, |_, map| map.ordered().pop_first() == Some((0, 1)), |map| _ = map.insert(0, 1));
        cross(arrange, |_, map| map.ordered().pop_last() == Some((9, 1)), |map| _ = map.insert(9, 1));
    }
}

fn an_insert_of_a_key_that_was_absent_is_noticed(kind: Kind) {
    for count in [0, 1, 2, 40] {
        let arrange = |tx: &TxManager| kind.filled(tx, (0..count).map(|key| key * 2), 0);
        cross(arrange, |_, map| map.get(&1).is_some(), |map| _ = map.insert(1, 1));
        cross(arrange, |_, map| map.contains_key(&1), |map| _ = map.insert(1, 1));
        cross(arrange, |_, map| map.remove(&1).is_some(), |map| _ = map.insert(1, 1));
        cross(arrange, |_, map| map.update(&1, &mut |old| old + 1).is_some(), |map| _ = map.insert(1, 1));
    }
}

/// The cell that recorded the absence may have left the structure by the time of the insert.
fn an_insert_is_noticed_after_the_map_is_reshaped(kind: Kind) {
    let reshapes: [fn(&Map<u64>); 3] = [
        |map| (0..20).for_each(|key| _ = map.remove(&(key * 2))),
        |map| (100..400).for_each(|key| _ = map.insert(key, 0)),
        |map| map.clear(),
    ];
    for reshape in reshapes {
        let tx = TxManager::new();
        let (map, flag) = (kind.filled(&tx, (0..20).map(|key| key * 2), 0), Kind::Cell.register(&tx));
        let rival = || {
            reshape(&map);
            map.insert(21, 1);
        };
        interrupted(&tx, rival, |let_rival_run| {
            flag.set(map.contains_key(&21).into());
            let_rival_run();
        });
        assert_eq!(flag.get(), 1);
    }
}

fn a_change_to_a_key_is_noticed_by_every_kind_of_read(kind: Kind) {
    let arrange = |tx: &TxManager| kind.filled(tx, 0..3, 0);
    cross(arrange, |_, map| map.get(&1) == Some(1), |map| _ = map.insert(1, 1));
    cross(arrange, |_, map| map.read(&1, &mut |value| *value) == Some(1), |map| _ = map.insert(1, 1));
    cross(arrange, |_, map| map.get_or_insert_with(1, &mut || 2) == 1, |map| _ = map.insert(1, 1));
    cross(arrange, |_, map| map.iter().any(|pair| pair.1 == 1), |map| _ = map.insert(1, 1));
    cross(arrange, |_, map| !map.contains_key(&1), |map| _ = map.remove(&1));
    cross(arrange, |_, map| !map.contains_key(&1), |map| map.clear());
    cross(arrange, |_, map| map.insert_if_absent(1, 2), |map| _ = map.remove(&1));
}

fn a_read_still_counts_after_thousands_of_repeated_ones(kind: Kind) {
    cross(
        |tx| [kind.register(tx), kind.register(tx)],
        |_, [watched, other]| (watched.get() > 0, (0..10_000).for_each(|_| assert_eq!(other.get(), 0))).0,
        |[watched, _]| watched.set(1),
    );
}

/// A map's count gets more cells at about 64 changes.
fn an_insert_is_noticed_by_len_and_iter(kind: Kind) {
    for count in [0, 1, 30, 63, 64, 65, 90] {
        let arrange = |tx: &TxManager| {
            let bag = kind.bag(tx);
            (0..count).for_each(|item| bag.put(item));
            bag
        };
        cross(arrange, |_, bag| bag.len() as u64 > count, |bag| bag.put(99));
        cross(arrange, |_, bag| bag.iter().count() as u64 > count, |bag| bag.put(99));
        cross(
            |tx| (tx.clone(), arrange(tx)),
            |_, (_, bag)| bag.len() as u64 > count,
            |(tx, bag)| (rolled_back(tx, || (bag.put(98), bag.put(99))), bag.put(99)).1,
        );
    }
    cross(|tx| kind.bag(tx), |_, bag| !bag.is_empty(), |bag| bag.put(99u64));
    cross(|tx| kind.bag(tx), |_, bag| bag.take().is_some(), |bag| bag.put(99u64));
}

#[test]
fn a_push_is_noticed_by_a_peek_at_an_empty_queue() {
    watched(|| cross(Queue::new, |_, queue| queue.peek().is_some(), |queue| queue.push(1u64)));
}

fn the_reads_of_a_failed_nested_transaction_still_count(kind: Kind) {
    cross(|tx| kind.register(tx), |tx, x| tx.try_run(|| Err::<(), _>(x.get())) == Err(1), |x| x.set(1));
}

fn what_a_failed_nested_transaction_overwrote_still_counts(kind: Kind) {
    let take = |tx: &TxManager, bag: &Bag<u64>| tx.try_run(|| Err::<(), _>(bag.take()));
    let arrange = |tx: &TxManager| {
        let bag = kind.bag(tx);
        bag.put(7);
        bag
    };
    cross(arrange, |tx, bag| take(tx, bag) == Err(None), |bag| assert_eq!(bag.take(), Some(7)));
    if !matches!(kind, Kind::Queue | Kind::Cell) {
        let insert = |tx: &TxManager, map: &Map<u64>| tx.try_run(|| Err::<(), _>(map.insert(1, 5)));
        for keys in [0..0, 0..3] {
            let arrange = |tx: &TxManager| kind.filled(tx, keys.clone(), 0);
            cross(arrange, |tx, map| insert(tx, map) == Err(Some(1)), |map| _ = map.insert(1, 1));
        }
    }
}
