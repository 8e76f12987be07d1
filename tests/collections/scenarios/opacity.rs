//! Every attempt sees a state that commits produced, even an attempt that will be rerun.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use rand::prelude::*;
use txmedley::TxManager;

use crate::support::{Kind, Ledger, Map, Probe, THREADS, beside, elsewhere, in_parallel, interrupted, rng};

test_on!(everything:
    a_commit_between_two_reads_is_seen_whole_or_not_at_all,
    two_collections_kept_equal_never_differ_in_any_attempt,
    a_moving_token_is_always_counted_once,
    a_cap_checked_through_len_holds,
    a_finished_write_is_seen_by_an_attempt_that_goes_stale,
);
test_on!(maps:
    a_forward_and_a_reverse_index_always_agree,
    a_key_just_inserted_is_there_in_every_attempt,
);
test_on!(maps_and_collisions: a_lone_operation_finds_a_key_that_one_transaction_removes_and_inserts);

fn a_commit_between_two_reads_is_seen_whole_or_not_at_all(kind: Kind) {
    for other in Kind::STRUCTURES {
        let tx = TxManager::new();
        let (a, b, copy) = (other.register(&tx), kind.register(&tx), kind.register(&tx));
        let rival =
            || (1..=3).for_each(|number| tx.run(|| [&a, &b].into_iter().for_each(|side| side.set(number))));
        interrupted(&tx, rival, |let_rival_run| {
            let first = a.get();
            let_rival_run();
            assert_eq!((a.get(), b.get()), (first, first));
            copy.set(first);
        });
        assert_eq!(copy.get(), 3);
    }
}

fn two_collections_kept_equal_never_differ_in_any_attempt(kind: Kind) {
    const ROUNDS: u64 = 3_000;
    let tx = TxManager::new();
    let (a, b) = (kind.register(&tx), Kind::Hash.register(&tx));
    in_parallel(THREADS, &|thread| {
        for _ in 0..ROUNDS {
            tx.run(|| {
                let seen = a.get();
                assert_eq!(seen, b.get());
                if thread % 2 == 0 {
                    a.set(seen + 1);
                    b.set(seen + 1);
                }
            });
        }
    });
    assert_eq!([a.get(), b.get()], [ROUNDS * THREADS as u64 / 2; 2]);
}

fn a_moving_token_is_always_counted_once(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    bag.put(0u64);
    let look = || assert_eq!((bag.len(), bag.is_empty(), bag.iter().count()), (1, false, 1));
    let move_token = |rng: &mut SmallRng| {
        tx.run(|| {
            bag.take().expect("the token is somewhere");
            bag.put(rng.random_range(0..64));
        });
    };
    beside(&move_token, &|| {
        for _ in 0..5_000 {
            look();
            tx.run(look);
        }
    });
}

fn a_cap_checked_through_len_holds(kind: Kind) {
    const CAP: usize = 4;
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    in_parallel(THREADS, &|thread| {
        for round in 0..2_000 {
            tx.run(|| {
                let len = bag.len();
                assert!(len <= CAP, "{len} items");
                if len < CAP {
                    bag.put((round * THREADS + thread) as u64);
                }
            });
            if round % 3 == 0 {
                bag.take();
            }
        }
    });
    assert_eq!(bag.iter().count(), bag.len());
}

fn a_forward_and_a_reverse_index_always_agree(kind: Kind) {
    let tx = TxManager::new();
    let (forward, reverse) = (kind.map::<u64>(&tx), kind.map::<u64>(&tx));
    let agree = || {
        let mut flipped: Vec<_> = reverse.iter().map(|(name, id)| (id, name)).collect();
        flipped.sort_unstable();
        assert_eq!(forward.pairs(), flipped);
    };
    in_parallel(THREADS, &|thread| {
        let mut rng = rng(thread);
        for _ in 0..3_000 {
            let (id, name, choice) = (rng.random_range(0..8), rng.random_range(0..8), rng.random_range(0..8));
            tx.run(|| match choice {
                0 => agree(),
                1..4 => forward.remove(&id).map_or((), |name| assert_eq!(reverse.remove(&name), Some(id))),
                _ if forward.contains_key(&id) || reverse.contains_key(&name) => {}
                _ => assert_eq!((forward.insert(id, name), reverse.insert(name, id)), (None, None)),
            });
        }
    });
    agree();
}

fn a_finished_write_is_seen_by_an_attempt_that_goes_stale(kind: Kind) {
    let tx = TxManager::new();
    let (finished, busy) = (kind.register(&tx), kind.register(&tx));
    for number in 1..=20 {
        match number % 4 {
            0 => finished.set(number),
            1 => tx.run(|| finished.set(number)),
            2 => elsewhere(|| finished.set(number)),
            _ => elsewhere(|| tx.run(|| finished.set(number))),
        }
        let rival = || busy.set(number);
        interrupted(&tx, rival, |let_rival_run| {
            let before = busy.get();
            let_rival_run();
            assert_eq!((finished.get(), busy.get()), (number, before));
        });
    }
}

fn a_key_just_inserted_is_there_in_every_attempt(kind: Kind) {
    const HOT: u64 = u64::MAX;
    let tx = TxManager::new();
    let map = kind.filled(&tx, [HOT], 0);
    beside(&|rng| _ = map.insert(HOT, rng.random()), &|| {
        for key in 0..10_000 {
            map.insert(key, key);
            tx.run(|| {
                let hot = map.get(&HOT).unwrap();
                assert_eq!((map.get(&key), map.get(&HOT)), (Some(key), Some(hot)));
            });
        }
    });
}

/// The transaction commits at the operation's `n`th call of user code, for every `n`.
fn a_lone_operation_finds_a_key_that_one_transaction_removes_and_inserts(kind: Kind) {
    let finders: [fn(&Map<Probe>, Probe) -> bool; 4] = [
        |map, key| map.contains_key(&key),
        |map, key| map.remove(&key).is_some(),
        |map, key| map.insert(key.clone(), key).is_some(),
        |map, key| !map.insert_if_absent(key.clone(), key),
    ];
    for (finds, id) in finders.into_iter().flat_map(|finds| [0, 3, 7].map(|id| (finds, id))) {
        for nth in 1.. {
            let (tx, ledger) = (TxManager::new(), Ledger::new());
            let map = kind.map(&tx);
            (0..8).for_each(|id| drop(map.insert(ledger.probe(id), ledger.probe(id))));
            let calls = Arc::new(AtomicU64::new(0));
            let (hooked_map, counted) = (map.clone(), calls.clone());
            ledger.hook(move |_| {
                if counted.fetch_add(1, SeqCst) + 1 == nth {
                    let key = || ledger.probe(id);
                    elsewhere(|| {
                        tx.run(|| hooked_map.remove(&key()).map(|value| hooked_map.insert(key(), value)))
                    });
                }
            });
            let found = finds(&map, ledger.probe(id));
            ledger.unhook();
            assert!(found, "key {id} was missed, with the commit at call {nth}");
            if calls.load(SeqCst) < nth {
                break;
            }
        }
    }
}
