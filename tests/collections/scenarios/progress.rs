//! Long transactions finish, and nobody waits for a thread that has stopped.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use rand::prelude::*;
use txmedley::{Queue, TxCell, TxManager};

use crate::support::{Call, Kind, Ledger, Probe, beside, in_parallel, interrupted, watched};

test_on!(maps:
    a_long_sum_is_written_against_busy_writers,
    a_long_write_finishes_against_looping_readers,
    two_writers_in_opposite_key_order_both_finish,
    transactions_on_distant_keys_seldom_conflict,
    growth_alone_starves_no_transaction,
    a_lone_write_to_a_map_finishes_however_slow_its_clone,
);
test_on!(everything:
    a_thread_parked_in_its_closure_stops_nobody,
    three_hundred_threads_can_be_in_a_transaction_at_once,
);

const KEYS: u64 = 100_000;

fn a_long_sum_is_written_against_busy_writers(kind: Kind) {
    let tx = TxManager::new();
    let (map, total) = (kind.filled(&tx, 0..KEYS, 1), Kind::Cell.register(&tx));
    let swap_balances = |rng: &mut SmallRng| {
        let (from, to) = (rng.random_range(0..KEYS), rng.random_range(0..KEYS));
        tx.run(|| {
            let amount = map.insert(from, 0).unwrap();
            map.update(&to, &mut |balance| balance + amount);
        });
    };
    beside(&swap_balances, &|| tx.run(|| total.set(map.iter().map(|pair| pair.1).sum())));
    assert_eq!(total.get(), KEYS);
}

fn a_long_write_finishes_against_looping_readers(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..KEYS, 0);
    let read = |rng: &mut SmallRng| {
        let (a, b) = (rng.random_range(0..KEYS), rng.random_range(0..KEYS));
        tx.run(|| assert_eq!(map.get(&a), map.get(&b)));
        assert!(map.get(&a) <= map.get(&b), "a later read saw an older state");
    };
    beside(&read, &|| tx.run(|| (0..KEYS).for_each(|key| assert_eq!(map.insert(key, 1), Some(0)))));
    assert!(map.iter().all(|pair| pair.1 == 1));
}

fn two_writers_in_opposite_key_order_both_finish(kind: Kind) {
    const WIDTH: u64 = 500;
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..WIDTH, 0);
    in_parallel(2, &|thread| {
        let keys = (0..WIDTH).map(|key| if thread == 0 { key } else { WIDTH - 1 - key });
        for _ in 0..50 {
            tx.run(|| keys.clone().for_each(|key| _ = map.update(&key, &mut |count| count + 1)));
        }
    });
    assert!(map.iter().all(|pair| pair.1 == 100));
}

/// Adding and removing keys changes `len`, which must not make the writers conflict.
fn transactions_on_distant_keys_seldom_conflict(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..20_000).step_by(2), 0);
    let shift = |key: u64| assert_eq!((map.remove(&key), map.insert(key + 1, 1)), (Some(0), None));
    let reruns = |key: u64| {
        let rival = || tx.run(|| (shift(key + 10_000), map.insert(key + 10_003, 1)).0);
        interrupted(&tx, rival, |let_rival_run| (shift(key), map.insert(key + 3, 1), let_rival_run()).0).1 - 1
    };
    let reruns: usize = (0..10_000).step_by(100).map(reruns).sum();
    assert!(reruns <= 15, "{reruns} reruns in 100 transactions");
}

#[test]
fn a_producer_and_a_consumer_do_not_conflict_while_the_queue_holds_a_few_items() {
    watched(|| {
        let tx = TxManager::new();
        let queue = Queue::new(&tx);
        (0..4u64).for_each(|item| queue.push(item));
        let (push, pop) = (|| queue.push(9), || assert!(queue.pop().is_some()));
        assert_eq!(interrupted(&tx, push, |let_rival_run| (pop(), let_rival_run())).1, 1);
        assert_eq!(interrupted(&tx, pop, |let_rival_run| (push(), let_rival_run())).1, 1);
    });
}

fn growth_alone_starves_no_transaction(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..100, 0);
    beside(&|rng| _ = map.insert(rng.random_range(100..200_000), 0), &|| {
        for _ in 0..200 {
            tx.run(|| (0..100).for_each(|key| _ = map.update(&key, &mut |count| count + 1)));
        }
    });
    assert!((0..100).all(|key| map.get(&key) == Some(200)));
}

/// It parks in each of many attempts, so it also does so while it has priority.
fn a_thread_parked_in_its_closure_stops_nobody(kind: Kind) {
    let tx = TxManager::new();
    let number = kind.register(&tx);
    let mut defeats = 0;
    tx.run(|| {
        number.set(number.get() + 1_000);
        if defeats < 8 {
            defeats += 1;
            in_parallel(2, &|_| (0..10).for_each(|_| tx.run(|| number.set(number.get() + 1))));
        }
    });
    assert_eq!(number.get(), 1_000 + 8 * 20);
}

fn three_hundred_threads_can_be_in_a_transaction_at_once(kind: Kind) {
    const CROWD: usize = 300;
    let tx = TxManager::new();
    let (bag, all_inside) = (kind.bag(&tx), Barrier::new(CROWD));
    in_parallel(CROWD, &|thread| {
        let mut first = true;
        tx.run(|| {
            bag.put(thread as u64);
            if std::mem::take(&mut first) {
                all_inside.wait();
            }
        });
    });
    assert_eq!((bag.len(), bag.sorted()), (CROWD, Vec::from_iter(0..CROWD as u64)));
}

/// Runs `victim`, whose every `Clone` takes ten times as long as the pause between two calls of `rival`.
fn assert_finishes_with_slow_clones(
    ledger: &Ledger,
    rival: &(dyn Fn() + Sync),
    victim: &(dyn Fn() -> Option<Probe> + Sync),
) {
    let counts = Arc::new([const { AtomicU64::new(0) }; 2]);
    let [writes, clones] = &*counts;
    let write =
        |_: &mut SmallRng| (rival(), writes.fetch_add(1, SeqCst), thread::sleep(Duration::from_millis(3))).0;
    beside(&write, &|| {
        let (slow, counts) = (thread::current().id(), counts.clone());
        ledger.hook(move |call| {
            if call == Call::Clone && thread::current().id() == slow {
                let [writes, clones] = &*counts;
                let (before, earlier) = (writes.load(SeqCst), clones.fetch_add(1, SeqCst));
                assert!(earlier < 100, "the operation starves");
                thread::sleep(Duration::from_millis(10));
                // The first try loses for certain: each of three rivals may count one write that was earlier.
                while earlier == 0 && writes.load(SeqCst) <= before + 3 {
                    thread::yield_now();
                }
            }
        });
        assert!(victim().is_some());
        ledger.unhook();
    });
    assert!(clones.load(SeqCst) > 1);
}

fn a_lone_write_to_a_map_finishes_however_slow_its_clone(kind: Kind) {
    let (map, ledger) = (kind.map(&TxManager::new()), Ledger::new());
    let insert = || map.insert(ledger.probe(0), ledger.probe(1));
    insert();
    assert_finishes_with_slow_clones(ledger, &|| drop(insert()), &insert);
    assert_finishes_with_slow_clones(ledger, &|| drop(insert()), &|| map.remove(&ledger.probe(0)));
}

#[test]
fn a_lone_pop_or_replace_finishes_however_slow_its_clone() {
    watched(|| {
        let (tx, ledger) = (TxManager::new(), Ledger::new());
        let (queue, cell) = (Queue::new(&tx), TxCell::new(&tx, ledger.probe(0)));
        queue.push(ledger.probe(0));
        assert_finishes_with_slow_clones(ledger, &|| (queue.push(ledger.probe(1)), queue.pop()).0, &|| {
            queue.pop()
        });
        assert_finishes_with_slow_clones(ledger, &|| cell.set(ledger.probe(1)), &|| {
            Some(cell.replace(ledger.probe(2)))
        });
    });
}
