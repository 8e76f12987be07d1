//! Many threads on few keys, with the invariants asserted inside the closures.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Mutex;

use rand::prelude::*;
use txmedley::{Queue, TxCell, TxManager};

use crate::support::{Kind, THREADS, in_parallel, rng, rolled_back, watched};

test_on!(maps_and_collisions:
    lone_updates_lose_no_increment,
    one_thread_wins_each_race_to_insert_or_remove,
);
test_on!(maps: a_threads_own_keys_survive_the_growth_and_shrinkage_of_others);
test_on!(ordered_maps: a_sliding_window_is_always_contiguous);
test_on!(maps_and_queue: each_item_is_taken_exactly_once);

fn lone_updates_lose_no_increment(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    in_parallel(THREADS, &|_| {
        for round in 0..4_000 {
            map.get_or_insert_with(round % 4, &mut || 0);
            map.update(&(round % 4), &mut |count| count + 1).unwrap();
        }
    });
    assert_eq!(map.pairs(), Vec::from_iter((0..4).map(|key| (key, 1_000 * THREADS as u64))));
}

fn one_thread_wins_each_race_to_insert_or_remove(kind: Kind) {
    let tx = TxManager::new();
    let (map, balance) = (kind.map::<u64>(&tx), Mutex::new([0i64; 8]));
    in_parallel(THREADS, &|thread| {
        let (mut rng, mut wins) = (rng(thread), [0; 8]);
        for _ in 0..10_000 {
            let key = rng.random_range(0..8);
            wins[key as usize] += match rng.random_range(0..3) {
                0 => i64::from(map.insert_if_absent(key, 0)),
                1 => i64::from(map.insert(key, 0).is_none()),
                _ => -i64::from(map.remove(&key).is_some()),
            };
        }
        balance.lock().unwrap().iter_mut().zip(wins).for_each(|(total, wins)| *total += wins);
    });
    let present = std::array::from_fn(|key| i64::from(map.contains_key(&(key as u64))));
    assert_eq!((balance.into_inner().unwrap(), map.len()), (present, map.iter().count()));
}

fn a_threads_own_keys_survive_the_growth_and_shrinkage_of_others(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    in_parallel(THREADS, &|thread| {
        let keys: Vec<_> = (0..1_000).map(|index| (index * THREADS + thread) as u64).collect();
        for wave in 0..4 {
            let each = |step: &dyn Fn(u64)| {
                for batch in keys.chunks(10) {
                    let steps = || batch.iter().copied().for_each(step);
                    if thread % 2 == 0 { steps() } else { tx.run(steps) }
                }
            };
            each(&|key| assert_eq!(map.insert(key, wave), None));
            each(&|key| assert_eq!(map.get(&key), Some(wave)));
            assert_eq!(map.iter().filter(|pair| pair.0 as usize % THREADS == thread).count(), keys.len());
            each(&|key| assert_eq!(map.remove(&key), Some(wave)));
        }
    });
    assert_eq!((map.len(), map.iter().count()), (0, 0));
}

fn a_sliding_window_is_always_contiguous(kind: Kind) {
    const WIDTH: u64 = 12;
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..WIDTH, 0);
    in_parallel(THREADS, &|thread| {
        for _ in 0..2_000 {
            tx.run(|| {
                let (first, _) = map.ordered().first().unwrap();
                let backwards = map.ordered().range((Included(first), Unbounded)).rev();
                assert!(backwards.map(|pair| pair.0).eq((first..first + WIDTH).rev()));
                if thread % 2 == 0 {
                    assert_eq!(
                        (map.ordered().pop_first(), map.insert(first + WIDTH, 0)),
                        (Some((first, 0)), None)
                    );
                }
            });
        }
    });
    assert_eq!(map.ordered().first(), Some((1_000 * THREADS as u64, 0)));
}

fn each_item_is_taken_exactly_once(kind: Kind) {
    const EACH: usize = 3_000;
    let tx = TxManager::new();
    let (bag, taken) = (kind.bag(&tx), Mutex::new(Vec::new()));
    in_parallel(THREADS, &|thread| {
        let put_and_take = |item| {
            bag.put(item as u64);
            let taken = if item % 2 == 0 { bag.take() } else { tx.run(|| bag.take()) };
            taken.expect("no thread takes before it puts")
        };
        let mine: Vec<_> = (thread * EACH..(thread + 1) * EACH).map(put_and_take).collect();
        taken.lock().unwrap().extend(mine);
    });
    let mut taken = taken.into_inner().unwrap();
    taken.sort_unstable();
    assert!(taken.into_iter().eq(0..(THREADS * EACH) as u64));
}

#[test]
fn a_queue_keeps_the_order_of_commits() {
    watched(|| {
        let tx = TxManager::new();
        let (queue, pushed, popped) = (Queue::new(&tx), TxCell::new(&tx, 0u64), TxCell::new(&tx, 0u64));
        in_parallel(THREADS, &|thread| {
            for _ in 0..3_000 {
                tx.run(|| match thread % 2 {
                    0 => queue.push(pushed.update(|count| count + 1)),
                    _ => match queue.pop() {
                        Some(item) => assert_eq!(item, popped.update(|count| count + 1)),
                        None => assert_eq!(pushed.get(), popped.get()),
                    },
                });
            }
        });
        assert!(queue.iter().eq(popped.get() + 1..=1_500 * THREADS as u64));
    });
}

#[test]
fn coins_moving_among_all_structures_are_never_lost_or_copied() {
    const COINS: u64 = 12;
    watched(|| {
        let tx = TxManager::new();
        let purses = Kind::STRUCTURES.map(|kind| kind.bag(&tx));
        (0..COINS).for_each(|coin| purses[0].put(coin));
        let audit = || {
            let mut coins: Vec<_> = purses.iter().flat_map(|purse| purse.iter()).collect();
            coins.sort_unstable();
            assert_eq!(coins, Vec::from_iter(0..COINS));
            assert_eq!(purses.iter().map(|purse| purse.len() as u64).sum::<u64>(), COINS);
        };
        in_parallel(THREADS, &|thread| {
            let mut rng = rng(thread);
            for _ in 0..5_000 {
                let [from, to, lost] = [(); 3].map(|()| purses.choose(&mut rng).unwrap());
                let (audits, fails) = (rng.random_bool(0.2), rng.random_bool(0.1));
                let _ = tx.try_run(|| {
                    let coin = from.take().ok_or("empty")?;
                    rolled_back(&tx, || lost.take());
                    if fails {
                        return Err("dropped the coin");
                    }
                    to.put(coin);
                    audits.then(audit);
                    Ok(())
                });
            }
        });
        tx.run(audit);
    });
}
