//! What only the Bw-tree does: it splits, merges, and gives its space back.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use txmedley::pool::{self, BwTree, Error};

use crate::{Scratch, assert_error, in_parallel, pool_of, small_pool, watchdog};

fn orders(keys: u64) -> [Vec<u64>; 3] {
    let mut shuffled = Vec::from_iter(0..keys);
    shuffled.shuffle(&mut SmallRng::seed_from_u64(1));
    [(0..keys).collect(), (0..keys).rev().collect(), shuffled]
}

/// `check` requires every leaf to be at the same depth.
#[test]
fn any_order_of_insertion_is_compact_and_any_order_of_removal_gives_all_the_space_back() {
    const KEYS: u64 = 20_000;
    let orders = orders(KEYS);
    for (insertions, removals) in
        orders.iter().zip(orders.iter().cycle().skip(2)).chain([(&orders[0], &orders[0])])
    {
        let scratch = Scratch::new();
        let pool = scratch.create(2 << 20);
        let (tree, empty) = (BwTree::open(&pool, "tree").unwrap(), pool.stats().unwrap());
        insertions.iter().for_each(|&key| assert_eq!(tree.insert(key, !key).unwrap(), None));
        assert!(pool.stats().unwrap().block_bytes <= 48 * KEYS, "{:?}", pool.stats());
        drop((pool, tree));
        assert_eq!(pool::check(&scratch.path).unwrap().roots[0].keys, Some(KEYS));

        let pool = scratch.open().unwrap();
        let tree = BwTree::open(&pool, "tree").unwrap();
        let (most, rest) = removals.split_at(KEYS as usize * 99 / 100);
        most.iter().for_each(|&key| assert_eq!(tree.remove(key).unwrap(), Some(!key)));
        assert!(pool.stats().unwrap().block_bytes <= 120 * rest.len() as u64, "{:?}", pool.stats());
        rest.iter().for_each(|&key| assert_eq!(tree.remove(key).unwrap(), Some(!key)));
        assert_eq!(pool.stats().unwrap(), empty);
    }
}

#[test]
fn a_tree_that_has_filled_its_pool_can_be_emptied_in_any_order_and_filled_again() {
    let _watchdog = watchdog();
    let pool = small_pool();
    let tree = BwTree::open(&pool, "tree").unwrap();
    for insertions in orders(5_000) {
        for (order, _) in orders(0).iter().enumerate() {
            let keys =
                Vec::from_iter(insertions.iter().copied().take_while(|&key| tree.insert(key, key).is_ok()));
            assert!(keys.len() > 500, "{}", keys.len());
            assert_error!(tree.insert(insertions[keys.len()], 0), Error::Full { .. });
            for at in std::mem::take(&mut orders(keys.len() as u64)[order]) {
                assert_eq!(tree.remove(keys[at as usize]).unwrap(), Some(keys[at as usize]));
            }
            assert_eq!(pool.stats().unwrap().blocks, 0);
        }
    }
}

/// Each pass would give every leaf one more delta.
#[test]
fn a_large_full_tree_can_be_emptied_a_key_from_each_leaf_at_a_time() {
    let _watchdog = watchdog();
    for insertions in orders(40_000).into_iter().step_by(2) {
        let pool = pool_of(1 << 20);
        let tree = BwTree::open(&pool, "tree").unwrap();
        let mut keys =
            Vec::from_iter(insertions.into_iter().take_while(|&key| tree.insert(key, key).is_ok()));
        assert!((12_000..40_000).contains(&keys.len()), "{}", keys.len());
        keys.sort_unstable();
        for &key in (0..30).flat_map(|pass| keys.iter().skip(pass).step_by(30)) {
            assert_eq!(tree.remove(key).unwrap(), Some(key));
        }
        assert_eq!(pool.stats().unwrap().blocks, 0);
    }
}

/// Each insertion takes back the room that is set aside for removals.
#[test]
fn removals_from_a_full_tree_finish_beside_a_thread_that_keeps_inserting() {
    let (pool, is_done) = (pool_of(1 << 19), AtomicBool::new(false));
    let tree = BwTree::open(&pool, "tree").unwrap();
    let keys =
        Vec::from_iter(orders(40_000)[2].iter().copied().take_while(|&key| tree.insert(key, 1).is_ok()));
    in_parallel(2, |thread| {
        if thread == 0 {
            for &key in &keys[..500] {
                while !matches!(tree.remove(key), Ok(Some(1))) {
                    assert_eq!(tree.get(key).unwrap(), Some(1));
                }
            }
            return is_done.store(true, SeqCst);
        }
        (40_000..).take_while(|_| !is_done.load(SeqCst)).for_each(|key| _ = tree.insert(key, 2));
    });
    assert_eq!(tree.range(..40_000).count(), keys.len() - 500);
}

#[test]
fn threads_that_split_and_merge_the_same_nodes_lose_no_key() {
    const THREADS: u64 = 4;
    let pool = pool_of(64 << 20);
    let tree = BwTree::open(&pool, "tree").unwrap();
    in_parallel(THREADS, |thread| {
        let mut rng = SmallRng::seed_from_u64(thread);
        for round in 0..40 {
            let mut keys = Vec::from_iter((0..rng.random_range(1..900)).map(|n| n * THREADS + thread));
            keys.shuffle(&mut rng);
            keys.iter().for_each(|&key| assert_eq!(tree.insert(key, round).unwrap(), None));
            assert_eq!(
                tree.iter().filter(|pair| pair.as_ref().unwrap().0 % THREADS == thread).count(),
                keys.len()
            );
            keys.iter().for_each(|&key| assert_eq!(tree.remove(key).unwrap(), Some(round)));
        }
    });
    assert_eq!((tree.iter().count(), pool.stats().unwrap().blocks), (0, 0));
}

#[test]
fn no_damage_to_a_tree_makes_a_call_panic_or_hang() {
    let _watchdog = watchdog();
    let scratch = Scratch::new();
    let tree = BwTree::open(&scratch.create(pool::Pool::MIN_BYTES), "tree").unwrap();
    orders(200)[2].iter().for_each(|&key| _ = tree.insert(key, key).unwrap());
    drop(tree);
    drop(scratch.open().unwrap());
    let (good, mut rng, mut refused) = (std::fs::read(&scratch.path).unwrap(), SmallRng::seed_from_u64(1), 0);
    let words = Vec::from_iter((280 << 10..good.len()).step_by(16).filter(|&at| good[at..at + 8] != [0; 8]));
    for _ in 0..600 {
        let (mut bytes, [to, from]) =
            (good.clone(), [(); 2].map(|()| words[rng.random_range(0..words.len())]));
        if rng.random() {
            bytes.copy_within(from..from + 8, to)
        } else {
            bytes[to + rng.random_range(0..4)] ^= 1 << rng.random_range(0..8)
        }
        std::fs::write(&scratch.path, bytes).unwrap();
        refused += usize::from(pool::check(&scratch.path).is_err());
        let tree = BwTree::open(&scratch.open().unwrap(), "tree").unwrap();
        assert!(tree.iter().count() < 1_000);
        (0..200).for_each(|key| _ = (tree.remove(key), (key % 4 == 0).then(|| tree.insert(key + 100, 0))));
    }
    assert!(refused > 20, "{refused}");
}
