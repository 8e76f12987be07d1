//! The skip list and the Bw-tree, against `BTreeMap` and against themselves.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::sync::atomic::{AtomicBool, Ordering};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{self, Error, SkipList};

use crate::map::Kind;
use crate::{Scratch, assert_error, in_parallel, pool_of, small_pool};

/// Keys at both ends of the range.
fn key(rng: &mut SmallRng) -> u64 {
    rng.random_range(-150..150i64) as u64
}

fn bound(rng: &mut SmallRng) -> Bound<u64> {
    [Bound::Included(key(rng)), Bound::Excluded(key(rng)), Bound::Unbounded][rng.random_range(0..3)]
}

#[test]
fn every_operation_and_scan_agrees_with_btree_map() {
    for kind in Kind::BOTH {
        let scratch = Scratch::new();
        let map = kind.open(&scratch.create(1 << 20));
        let (mut rng, mut model) = (SmallRng::seed_from_u64(1), BTreeMap::new());
        for _ in 0..20_000 {
            let (key, value) = (key(&mut rng), rng.random::<u64>());
            match rng.random_range(0..7) {
                0 => assert_eq!(map.insert(key, value).unwrap(), model.insert(key, value)),
                1 => assert_eq!(
                    map.insert_if_absent(key, value).unwrap(),
                    *model.entry(key).or_insert(value) == value
                ),
                2 | 3 => assert_eq!(map.remove(key).unwrap(), model.remove(&key)),
                4 => {
                    model.entry(key).and_modify(|old| *old ^= value);
                    assert_eq!(map.update(key, |old| old ^ value).unwrap(), model.get(&key).copied());
                }
                5 => assert_eq!(map.get(key).unwrap(), model.get(&key).copied()),
                _ => {
                    let (bounds, forward) =
                        ((bound(&mut rng), bound(&mut rng)), f64::from(rng.random_range(0..3)) / 2.0);
                    let mut expected =
                        model.iter().map(|(&k, &v)| (k, v)).filter(|(key, _)| bounds.contains(key));
                    let mut range = map.range(bounds);
                    loop {
                        let (found, expected) = if rng.random_bool(forward) {
                            (range.next(), expected.next())
                        } else {
                            (range.next_back(), expected.next_back())
                        };
                        assert_eq!(found.transpose().unwrap(), expected, "{bounds:?}");
                        if expected.is_none() {
                            break;
                        }
                    }
                }
            }
        }
        drop(map);
        assert_eq!(pool::check(&scratch.path).unwrap().roots[0].keys, Some(model.len() as u64));
        let map = kind.open(&scratch.open().unwrap());
        assert_eq!(map.iter().collect::<Result<BTreeMap<_, _>, _>>().unwrap(), model);
    }
}

#[test]
fn a_full_list_still_updates_and_removes_and_then_takes_the_key_again() {
    let list = SkipList::open(&small_pool(), "list").unwrap();
    let keys = (0..).take_while(|&key| list.insert(key, key).is_ok()).count() as u64;
    assert!(keys > 500);
    assert_error!(list.insert(keys, 0), Error::Full { .. });
    for pair in &list {
        let (key, _) = pair.unwrap();
        assert_eq!(list.insert(key, 0).unwrap(), Some(key));
        assert_eq!(list.remove(key).unwrap(), Some(0));
        assert!(list.insert_if_absent(key, 1).unwrap());
    }
    assert_eq!(list.iter().map(|pair| pair.unwrap().1).sum::<u64>(), keys);
}

#[test]
fn racing_inserts_updates_and_removals_lose_no_unit_of_value() {
    for kind in Kind::BOTH {
        let scratch = Scratch::new();
        let map = kind.open(&scratch.create(16 << 20));
        let added = in_parallel(6, |thread| {
            let mut rng = SmallRng::seed_from_u64(thread);
            let mut operation = || match (rng.random_range(0..4), rng.random_range(0..12)) {
                (0, key) => 10 * i64::from(map.insert_if_absent(key, 10).unwrap()),
                (1, key) => 7 - map.insert(key, 7).unwrap().unwrap_or(0) as i64,
                (2, key) => i64::from(map.update(key, |value| value + 1).unwrap().is_some()),
                (_, key) => -(map.remove(key).unwrap().unwrap_or(0) as i64),
            };
            (0..25_000).map(|_| operation()).sum::<i64>()
        });
        assert_eq!(map.iter().map(|pair| pair.unwrap().1 as i64).sum::<i64>(), added.iter().sum::<i64>());
        drop(map);
        pool::check(&scratch.path).unwrap();
    }
}

#[test]
fn a_scan_in_either_direction_sees_each_lasting_key_once_and_in_order_while_others_come_and_go() {
    for kind in Kind::BOTH {
        const KEYS: u64 = 600;
        let map = kind.open(&pool_of(64 << 20));
        let lasting: Vec<u64> = (0..KEYS).step_by(5).collect();
        lasting.iter().for_each(|&key| _ = map.insert(key, key).unwrap());
        let done = AtomicBool::new(false);
        in_parallel(4, |thread| {
            let mut rng = SmallRng::seed_from_u64(thread);
            while thread >= 2 && !done.load(Ordering::SeqCst) {
                let mut keys = (0..).map(|_| rng.random_range(0..KEYS)).filter(|key| key % 5 != 0);
                let key = keys.next().unwrap();
                map.insert(key, key).unwrap();
                map.remove(keys.next().unwrap()).unwrap();
            }
            for _ in (0..1000).take_while(|_| thread < 2) {
                let pairs: Result<Vec<_>, _> =
                    if thread == 0 { map.iter().collect() } else { map.iter().rev().collect() };
                let mut pairs = pairs.unwrap();
                if thread == 1 {
                    pairs.reverse();
                }
                assert!(
                    pairs.is_sorted_by(|a, b| a.0 < b.0) && pairs.iter().all(|(key, value)| key == value)
                );
                assert!(pairs.iter().map(|pair| &pair.0).filter(|&key| key % 5 == 0).eq(&lasting));
            }
            done.store(true, Ordering::SeqCst);
        });
    }
}

#[test]
fn an_update_may_use_its_map_or_panic() {
    for kind in Kind::BOTH {
        let map = kind.open(&small_pool());
        map.insert(1, 1).unwrap();
        assert_eq!(map.update(1, |old| old + map.insert(2, 5).unwrap().unwrap_or(5)).unwrap(), Some(6));
        let panics = std::panic::AssertUnwindSafe(|| map.update(1, |_| panic!("on purpose")));
        assert!(std::panic::catch_unwind(panics).is_err());
        // A guard left behind would fill the pool.
        (0..2000)
            .for_each(|_| assert_eq!((map.insert(3, 3).unwrap(), map.remove(3).unwrap()), (None, Some(3))));
        assert_eq!(map.get(1).unwrap(), Some(6));
    }
}
