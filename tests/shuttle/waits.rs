//! No wake-up is lost. Each sleeper blocks its thread, so one that is forgotten shows as a deadlock.

use std::sync::Arc;

use shuttle::future::block_on;
use shuttle::rand::{Rng, thread_rng};
use shuttle::thread;
use txmedley::{Queue, TxManager};

use crate::kinds::Kind;
use crate::search;

/// Two threads wait for a key each, while a third fills and empties the map around them, alone or in transactions.
fn keys_arrive(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.map::<u64>(&tx);
    let sleepers = [3, 6].map(|key| {
        let (tx, map) = (tx.clone(), Arc::clone(&map));
        thread::spawn(move || block_on(tx.wait_async(|| map.get(&key).filter(|&value| value == 1))))
    });
    let mut rng = thread_rng();
    let mut write = |work: &dyn Fn()| if rng.gen_bool(0.5) { work() } else { tx.run(work) };
    for _ in 0..thread_rng().gen_range(0..8) {
        let (key, removes) = (thread_rng().gen_range(0..9), thread_rng().gen_ratio(1, 3));
        write(&|| _ = if removes { map.remove(&key) } else { map.insert(key, 0) });
    }
    for (key, sleeper) in [3, 6].into_iter().zip(sleepers) {
        write(&|| _ = map.insert(key, 1));
        sleeper.join().unwrap();
    }
}

#[test]
fn a_sleeper_is_woken_while_its_table_resizes() {
    search(|| keys_arrive(Kind::Hash));
}

#[test]
fn a_sleeper_is_woken_while_its_leaf_is_split_or_unlinked() {
    search(|| keys_arrive(if thread_rng().gen_bool(0.5) { Kind::Skip } else { Kind::Tree }));
}

/// There is no watchdog here, so each call must be passed on.
#[test]
fn each_item_reaches_a_taker_though_one_of_them_gives_up() {
    search(|| {
        let tx = TxManager::new();
        let queue = Queue::new(&tx);
        let takers = [true, false, false].map(|gives_up| {
            let queue = queue.clone();
            thread::spawn(move || {
                let mut pop = std::pin::pin!(queue.pop_async());
                if !gives_up {
                    return block_on(pop);
                }
                let first = pop.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
                _ = first.map(|item| queue.push(item));
                0
            })
        });
        let push_both = || [1, 2].map(|item| queue.push(item));
        _ = if thread_rng().gen_bool(0.5) { push_both() } else { tx.run(push_both) };
        assert_eq!(takers.map(|taker| taker.join().unwrap()).iter().sum::<u32>(), 3);
    });
}
