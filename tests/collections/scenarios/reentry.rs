//! User code that the library calls may itself use the library.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};

use txmedley::TxManager;

use crate::support::{Call, Kind, Ledger, rolled_back};

test_on!(everything:
    hash_ord_eq_clone_and_drop_may_use_another_collection,
    a_deferred_drop_never_joins_a_transaction,
);
test_on!(maps_and_queue: hash_ord_eq_clone_and_drop_may_change_the_same_collection);
test_on!(maps:
    the_closure_of_update_may_change_the_same_map,
    keys_that_compare_and_hash_inconsistently_cause_no_memory_error,
);

/// Hooks `ledger`, except for the calls that the hook itself causes.
fn hook_once_deep(ledger: &Ledger, hook: impl Fn(Call) + Send + Sync + 'static) {
    thread_local!(static BUSY: Cell<bool> = const { Cell::new(false) });
    ledger.hook(move |call| {
        if !BUSY.replace(true) {
            hook(call);
            BUSY.set(false);
        }
    });
}

fn hash_ord_eq_clone_and_drop_may_use_another_collection(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let (bag, log) = (kind.bag(&tx), Kind::Queue.bag::<u64>(&tx));
    let (manager, hooked_log) = (tx.clone(), log.clone());
    hook_once_deep(ledger, move |_| {
        hooked_log.put(1);
        assert_eq!(manager.run(|| (hooked_log.put(2), hooked_log.take(), hooked_log.take()).2), Some(2));
        rolled_back(&manager, || hooked_log.put(3));
    });
    let churn = |from: u64| {
        (from..from + 30).for_each(|id| bag.put(ledger.probe(id)));
        (0..10).for_each(|_| assert!(bag.take().is_some()));
    };
    churn(0);
    tx.run(|| churn(100));
    rolled_back(&tx, || churn(200));
    tx.collect();
    assert_eq!((bag.len(), bag.iter().count(), log.len()), (40, 40, 0));
    ledger.unhook();
    drop((tx, bag, log));
    assert_eq!(ledger.alive(), 0);
}

/// At its `n`th call, for every `n`, user code rewrites the collection under the operation that called it.
fn hash_ord_eq_clone_and_drop_may_change_the_same_collection(kind: Kind) {
    for (inside, takes) in [(false, false), (false, true), (true, false), (true, true)] {
        for nth in 1.. {
            let (tx, ledger) = (TxManager::new(), Ledger::new());
            let bag = kind.bag(&tx);
            (0..8).for_each(|id| bag.put(ledger.probe(id * 10)));
            let calls = Arc::new(AtomicU64::new(0));
            let (hooked_bag, counted, (report, taken)) = (bag.clone(), calls.clone(), mpsc::channel());
            hook_once_deep(ledger, move |_| {
                if counted.fetch_add(1, SeqCst) + 1 == nth {
                    (0..6).for_each(|_| report.send(hooked_bag.take().unwrap().id).unwrap());
                    (0..40).for_each(|id| hooked_bag.put(ledger.probe(id * 2 + 1)));
                }
            });
            let operate = || if takes { drop(bag.take()) } else { bag.put(ledger.probe(44)) };
            if inside {
                tx.run(operate)
            } else {
                operate()
            }
            ledger.unhook();

            let ids: Vec<_> = bag.sorted().iter().map(|probe| probe.id).collect();
            let context = format!("call {nth}, inside: {inside}, takes: {takes}, {ids:?}");
            assert!(ids.is_sorted_by(|a, b| a < b) && ids.len() == bag.len(), "{context}");
            // A resize calls `Hash` after the insertion, so the hook may have taken the new item.
            let copies = taken.try_iter().chain(ids.iter().copied()).filter(|&id| id == 44).count();
            assert_eq!(copies, usize::from(!takes), "{context}");
            assert_eq!(std::iter::from_fn(|| bag.take()).count(), ids.len(), "{context}");
            drop((tx, bag));
            assert_eq!(ledger.alive(), 0, "{context}");
            if calls.load(SeqCst) < nth {
                break;
            }
        }
    }
}

/// If such a drop ran inside one of the failing transactions, its write would be lost with it.
fn a_deferred_drop_never_joins_a_transaction(kind: Kind) {
    const VALUES: u64 = 3_000;
    struct CountOnDrop(txmedley::TxCell<u64>);
    impl Drop for CountOnDrop {
        fn drop(&mut self) {
            self.0.update(|count| count + 1);
        }
    }
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let (bag, scratch, dropped) = (kind.bag(&tx), kind.register(&tx), txmedley::TxCell::new(&tx, 0));
    for id in 0..VALUES {
        bag.put(ledger.probe(id).holding(CountOnDrop(dropped.clone())));
        bag.take();
        let _ = tx.try_run(|| {
            scratch.set(id);
            if id % 100 == 0 {
                tx.collect();
            }
            Err::<(), _>(())
        });
    }
    while ledger.alive() > 0 {
        tx.collect();
    }
    assert_eq!(dropped.get(), VALUES);
}

fn the_closure_of_update_may_change_the_same_map(kind: Kind) {
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..3, 0);
    let grown = map.update(&1, &mut |old| {
        (10..200).for_each(|key| _ = map.insert(key, 0));
        map.remove(&0);
        old + 1
    });
    assert_eq!((grown, map.get(&1), map.len()), (Some(1), Some(1), 192));

    let made = map.get_or_insert_with(5, &mut || {
        map.insert(5, 50);
        51
    });
    assert_eq!((map.get(&5), map.len(), map.iter().count()), (Some(made), 193, 193));

    let updated = map.update(&2, &mut |_| map.remove(&2).unwrap_or(0) + 7);
    assert_eq!((map.get(&2), map.len()), (updated, map.iter().count()));
}

fn keys_that_compare_and_hash_inconsistently_cause_no_memory_error(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let map = kind.map(&tx);
    let liar = || ledger.probe(0).lying();
    let churn = || {
        (0..3).for_each(|_| drop(map.insert(liar(), liar())));
        map.remove(&liar());
        map.get(&liar());
        map.iter().take(20).for_each(drop);
    };
    for round in 0..400 {
        // The results are unspecified, and may be a panic.
        let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match round % 3 {
            0 => churn(),
            1 => tx.run(churn),
            _ => drop(map.as_ordered().map(|map| (map.pop_first(), map.pop_last()))),
        }));
        if round % 50 == 0 {
            tx.collect();
        }
    }
    drop((tx, map));
    assert_eq!(ledger.alive(), 0);
}
