//! Misuse panics at once, names its cause, and changes nothing. What must not compile is in the guide.

use std::sync::Arc;

use rayon::prelude::*;
use txmedley::{TxManager, outside};

use crate::support::{Kind, panic_message, rolled_back};

test_on!(everything:
    a_collection_of_another_manager_is_refused_inside_a_transaction,
    another_manager_can_be_used_from_outside,
    jobs_that_a_rayon_worker_runs_while_it_waits_outside_survive_its_rollback,
);
test_on!(maps_and_queue:
    an_iterator_carried_out_of_its_transaction_panics,
    an_iterator_carried_into_a_transaction_panics,
    an_iterator_carried_into_outside_panics,
    an_iterator_that_outlives_its_transaction_unused_is_harmless,
);

#[track_caller]
fn assert_refused(cause: &str, misuse: impl FnOnce()) {
    let message = panic_message(misuse);
    assert!(message.contains(cause), "{message:?} does not name the {cause}");
}

fn a_collection_of_another_manager_is_refused_inside_a_transaction(kind: Kind) {
    let (tx, other) = (TxManager::new(), TxManager::new());
    let (own, foreign) = (kind.bag(&tx), kind.bag(&other));
    foreign.put(1u64);
    let misuses: [&dyn Fn(); 8] = [
        &|| foreign.put(2),
        &|| _ = foreign.take(),
        &|| _ = foreign.len(),
        &|| _ = foreign.is_empty(),
        &|| _ = foreign.iter().next(),
        &|| foreign.clear(),
        &|| other.run(|| foreign.put(2)),
        &|| other.on_commit(|| ()),
    ];
    for misuse in misuses {
        assert_refused("manager", || tx.run(|| (own.put(1u64), misuse()).1));
        assert_eq!((own.sorted(), foreign.sorted()), (vec![], vec![1]));
    }
}

fn another_manager_can_be_used_from_outside(kind: Kind) {
    let (tx, other) = (TxManager::new(), TxManager::new());
    let (own, foreign) = (kind.bag(&tx), kind.bag(&other));
    let result = tx.try_run(|| {
        own.put(1u64);
        outside(|| other.run(|| foreign.put(2u64)));
        Err::<(), _>(own.sorted())
    });
    assert_eq!((result, own.sorted(), foreign.sorted()), (Err(vec![1]), vec![], vec![2]));
}

fn jobs_that_a_rayon_worker_runs_while_it_waits_outside_survive_its_rollback(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    // With one worker, every job runs on the thread that is in the transaction.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let result = pool.install(|| {
        tx.try_run(|| {
            bag.put(99u64);
            let unrelated = Arc::clone(&bag);
            rayon::spawn(move || unrelated.put(8));
            outside(|| {
                (0..8).into_par_iter().for_each(|item| tx.run(|| bag.put(item)));
                while rayon::yield_now() == Some(rayon::Yield::Executed) {}
            });
            Err::<(), _>("failed")
        })
    });
    assert_eq!((result, bag.sorted()), (Err("failed"), Vec::from_iter(0..=8)));
}

fn an_iterator_carried_out_of_its_transaction_panics(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    (0..5u64).for_each(|item| bag.put(item));
    for started in [false, true] {
        let make = || {
            let mut iter = bag.iter();
            started.then(|| iter.next());
            iter
        };
        let mut iter = tx.run(make);
        assert_refused("iterator", || _ = iter.next());
        let mut iter = tx.run(make);
        assert_refused("iterator", || _ = tx.run(|| iter.next()));
        let mut iter = rolled_back(&tx, make);
        assert_refused("iterator", || _ = iter.next());
    }
    assert_eq!(bag.len(), 5);
}

fn an_iterator_carried_into_a_transaction_panics(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    (0..5u64).for_each(|item| bag.put(item));
    let mut iter = bag.iter();
    assert_refused("iterator", || _ = tx.run(|| (bag.put(9), iter.next())));
    let mut carried = Some(iter);
    tx.run(|| drop(carried.take()));
    assert_eq!(bag.len(), 5);
}

fn an_iterator_carried_into_outside_panics(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    tx.run(|| {
        (0..5u64).for_each(|item| bag.put(item));
        let mut iter = bag.iter();
        assert_refused("iterator", || _ = outside(|| iter.next()));
        assert_refused("iterator", || _ = outside(|| tx.run(|| iter.next())));
    });
    assert_eq!(bag.len(), 5);
}

fn an_iterator_that_outlives_its_transaction_unused_is_harmless(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    bag.put(1u64);
    let leftover = tx.run(|| bag.iter());
    tx.run(|| bag.put(2));
    bag.put(3);
    assert_eq!(bag.sorted(), [1, 2, 3]);
    drop(leftover);
}
