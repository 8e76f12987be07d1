//! The guarantees, between threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::{HashMap, TxCell, TxManager};
use txmedley_structures::MichaelHashMap;

use crate::support::{Kind, elsewhere, watched};

#[test]
fn tokens_that_move_among_all_five_and_a_built_in_map_are_always_in_one_place() {
    const TOKENS: u64 = 40;
    watched(|| {
        let tx = TxManager::new();
        let (places, place_of) = (Kind::ALL.map(|kind| kind.make(&tx)), HashMap::new(&tx));
        for token in 0..TOKENS {
            places[0].insert(token, token);
            place_of.set(token, 0);
        }
        let audit = || {
            let found = places
                .iter()
                .enumerate()
                .flat_map(|(at, place)| place.iter().map(move |(_, token)| (token, at)));
            let mut found: Vec<_> = found.collect();
            found.sort_unstable();
            assert!(found.into_iter().eq((0..TOKENS).map(|token| (token, place_of.get(&token).unwrap()))));
        };
        let work = |seed| {
            let mut rng = SmallRng::seed_from_u64(seed);
            for turn in 0..6_000 {
                let (wanted, to) = (rng.random_range(0..TOKENS), rng.random_range(0..places.len()));
                tx.run(|| {
                    let token = places[place_of.get(&wanted).unwrap()].remove(wanted).unwrap();
                    assert_eq!(places[to].insert(token, token), None);
                    place_of.set(token, to);
                });
                let mut runs = 0;
                tx.run(|| (runs += 1, (turn % 50 == 0).then(audit), places[to].get(wanted)));
                assert_eq!(runs, 1);
            }
        };
        thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || work(seed))));
        audit();
        let censuses = places.each_ref().map(|place| place.census.clone());
        drop((places, place_of, tx));
        assert_eq!(censuses.each_ref().map(Arc::strong_count), [1; 6]);
    });
}

#[test]
fn lone_operations_of_several_threads_lose_and_repeat_nothing() {
    watched(|| {
        for kind in Kind::ALL {
            let subject = kind.make(&TxManager::new());
            let work = |thread: u64| {
                let mut rng = SmallRng::seed_from_u64(thread);
                let turn = |value| {
                    [subject.insert(rng.random_range(0..24), value), subject.remove(rng.random_range(0..24))]
                };
                Vec::from_iter((0..10_000).map(|turn| 3 * turn + thread).flat_map(turn).flatten())
            };
            let mut values: Vec<_> = thread::scope(|scope| {
                [0, 1, 2]
                    .map(|thread| scope.spawn(move || work(thread)))
                    .map(|thread| thread.join().unwrap())
                    .concat()
            });
            values.extend(subject.values());
            values.sort_unstable();
            assert!(values.into_iter().eq(0..30_000), "{kind:?}");
        }
    });
}

/// A transaction copies what it reads of key 5 to a cell. Meanwhile any two neighbours go, and then that key changes.
#[test]
fn a_read_is_checked_though_the_nodes_around_it_are_removed() {
    for kind in Kind::MAPS {
        for (present, gone) in
            [false, true].into_iter().flat_map(|present| (0..100).map(move |n| (present, [n / 10, n % 10])))
        {
            for by_scan in [false, true] {
                let tx = TxManager::new();
                let (map, copy) = (kind.make(&tx), TxCell::new(&tx, None));
                [4, 8, 2, 6, 5, 3, 7]
                    .into_iter()
                    .filter(|&key| present || key != 5)
                    .for_each(|key| _ = map.insert(key, 0));
                let mut meddled = false;
                tx.run(|| {
                    copy.set(if by_scan {
                        map.iter().find(|pair| pair.0 == 5).map(|pair| pair.1)
                    } else {
                        map.get(5)
                    });
                    if !std::mem::replace(&mut meddled, true) {
                        elsewhere(|| (gone.map(|key| map.remove(key)), map.insert(5, 1)));
                    }
                });
                assert_eq!(copy.get(), Some(1), "{kind:?} without {gone:?}");
            }
        }
    }
}

#[test]
fn a_removal_that_finds_nothing_is_checked() {
    for kind in Kind::ALL {
        let tx = TxManager::new();
        let (subject, copy, mut meddled) = (kind.make(&tx), TxCell::new(&tx, None), false);
        tx.run(|| {
            copy.set(subject.remove(5));
            if !std::mem::replace(&mut meddled, true) {
                elsewhere(|| subject.insert(5, 1));
            }
        });
        assert_eq!(copy.get(), Some(1), "{kind:?}");
    }
}

#[test]
fn an_insertion_that_finds_its_key_is_checked() {
    for kind in Kind::MAPS {
        let tx = TxManager::new();
        let (map, copy, mut meddled) = (kind.make(&tx), TxCell::new(&tx, false), false);
        map.insert(5, 0);
        tx.run(|| {
            copy.set(map.insert_if_absent(5, 1));
            if !std::mem::replace(&mut meddled, true) {
                elsewhere(|| map.remove(5));
            }
        });
        assert!(copy.get(), "{kind:?}");
    }
}

#[test]
fn an_iterator_shows_one_snapshot_while_everything_is_replaced() {
    for kind in Kind::ALL {
        let tx = TxManager::new();
        let subject = kind.make(&tx);
        (0..200).for_each(|key| _ = subject.insert(2 * key, key));
        let mut pairs = subject.iter();
        let mut values = Vec::from_iter(pairs.by_ref().take(10).map(|pair| pair.1));
        for key in 0..200 {
            subject.remove(2 * key);
            subject.insert(2 * key + 1, 1000);
        }
        tx.collect();
        values.extend(pairs.map(|pair| pair.1));
        values.sort_unstable();
        assert!(values.into_iter().eq(0..200), "{kind:?}");
    }
}

#[test]
fn an_iterator_leaves_the_nodes_that_a_nested_transaction_has_rolled_back() {
    for kind in Kind::ALL {
        let tx = TxManager::new();
        let subject = kind.make(&tx);
        tx.run(|| {
            let mut pairs = subject.iter();
            let first = tx.try_run(|| {
                (0..4).rev().for_each(|key| _ = subject.insert(key, 1));
                Err::<(), _>([pairs.next(), pairs.next()].map(|pair| pair.unwrap().1))
            });
            subject.insert(9, 2);
            let rest = Vec::from_iter(pairs.map(|pair| pair.1));
            assert!(
                first == Err([1, 1]) && (rest == [2] || rest.is_empty() && !kind.is_ordered()),
                "{kind:?}: {rest:?}"
            );
        });
    }
}

#[test]
fn a_wait_on_any_of_them_is_woken() {
    watched(|| {
        for kind in Kind::ALL {
            let tx = TxManager::new();
            let (there, back) = (kind.make(&tx), kind.make(&tx));
            thread::scope(|scope| {
                scope.spawn(|| (0..300).for_each(|key| _ = back.insert(key, tx.wait(|| there.remove(key)))));
                for key in 0..300 {
                    there.insert(key, key + 7);
                    assert_eq!(tx.wait(|| back.remove(key)), key + 7);
                }
            });
        }
    });
}

#[test]
fn a_structure_can_be_dropped_inside_the_transaction_that_wrote_to_it() {
    for kind in Kind::ALL {
        let tx = TxManager::new();
        let census = tx.run(|| {
            let subject = kind.make(&tx);
            (0..20).for_each(|key| _ = (subject.insert(key, key), subject.remove(key / 2)));
            subject.census.clone()
        });
        drop(tx);
        assert_eq!(Arc::strong_count(&census), 1, "{kind:?}");
    }
}

#[test]
fn a_popped_item_is_not_kept_alive_by_the_dummy() {
    let tx = TxManager::new();
    let queue = Kind::Queue.make(&tx);
    queue.insert(0, 1);
    assert_eq!((queue.alive(), queue.remove(0)), (1, Some(1)));
    tx.collect();
    assert_eq!(queue.alive(), 0);
}

#[test]
fn a_degenerate_tree_is_scanned_and_dropped_on_a_small_stack() {
    for ascending in [true, false] {
        let work = move || {
            let tree = Kind::Tree.make(&TxManager::new());
            (0..3_000).for_each(|n| _ = tree.insert(if ascending { n } else { 2_999 - n }, 0));
            assert!(tree.iter().map(|pair| pair.0).eq(0..3_000));
        };
        thread::Builder::new().stack_size(64 << 10).spawn(work).unwrap().join().unwrap();
    }
}

#[test]
fn misuse_panics_and_names_its_cause() {
    let message = |work: &dyn Fn()| {
        let panic = catch_unwind(AssertUnwindSafe(work)).unwrap_err();
        panic
            .downcast_ref::<String>()
            .cloned()
            .or(panic.downcast_ref::<&str>().map(|&text| text.into()))
            .unwrap()
    };
    let (tx, other) = (TxManager::new(), TxManager::new());
    for subject in Kind::ALL.map(|kind| kind.make(&tx)) {
        assert!(message(&|| _ = other.run(|| subject.get(1))).contains("another manager"));
        assert!(message(&|| _ = tx.run(|| subject.iter()).next()).contains("carried out"));
    }
    let with_buckets = |buckets| message(&|| _ = MichaelHashMap::<u8, u8>::with_buckets(&tx, buckets));
    assert!(with_buckets(0).contains("at least one bucket"));
    assert!(with_buckets(usize::MAX).contains("does not fit"));
}
