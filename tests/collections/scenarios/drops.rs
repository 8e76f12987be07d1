//! Each key and value is dropped exactly once, and no later than the last handle.

use std::sync::{Barrier, mpsc};
use std::thread;

use rand::prelude::*;
use txmedley::TxManager;

use crate::support::{
    Bag, Kind, Ledger, Probe, THREADS, elsewhere, in_parallel, interrupted, rng, rolled_back, watched,
};

test_on!(everything:
    values_are_dropped_once_through_commits_reruns_and_rollbacks,
    values_are_dropped_once_when_threads_race_and_exit,
    the_last_handle_drops_everything_while_workers_idle,
    a_value_stays_alive_for_a_reader_that_can_still_see_it,
    collections_stored_as_values_are_dropped_with_their_contents,
    a_collection_can_be_dropped_inside_a_closure_that_used_it,
    a_collection_keeps_working_after_its_manager_handle_is_dropped,
);
test_on!(maps:
    each_way_to_write_a_key_drops_what_it_does_not_keep,
    a_reference_given_to_read_outlasts_removal_and_rollback,
);
test_on!(maps_and_queue:
    overlapping_iterators_do_not_hold_back_garbage,
    a_long_collection_is_dropped_on_a_small_stack,
);

/// Drops the last handles, and asserts that nothing outlives them.
#[track_caller]
fn assert_all_dropped(ledger: &Ledger, handles: impl Sized) {
    drop(handles);
    assert_eq!(ledger.alive(), 0, "values outlive the last handle");
}

fn values_are_dropped_once_through_commits_reruns_and_rollbacks(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    let churn = |from: u64| {
        (from..from + 40).for_each(|id| bag.put(ledger.probe(id)));
        (0..25).for_each(|_| assert!(bag.take().is_some()));
    };
    churn(0);
    tx.run(|| churn(100));
    rolled_back(&tx, || churn(200));
    tx.run(|| rolled_back(&tx, || (churn(300), bag.clear())));
    let rival = || churn(400);
    let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
        assert!(bag.len() >= 30);
        churn(500);
        let_rival_run();
    });
    assert!(attempts > 1);
    assert_eq!(bag.len(), 60);
    assert!(ledger.alive() >= 60);
    assert_all_dropped(ledger, (tx, bag));
}

fn values_are_dropped_once_when_threads_race_and_exit(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    for wave in 0..3 {
        in_parallel(THREADS, &|thread| {
            let mut rng = rng(wave * THREADS + thread);
            for _ in 0..300 {
                let (id, fails) = (rng.random_range(0..16), rng.random_bool(0.2));
                bag.put(ledger.probe(id));
                let _ = tx.try_run(|| {
                    bag.put(ledger.probe(id + 1));
                    bag.take();
                    if fails { Err(()) } else { Ok(()) }
                });
                bag.take();
            }
        });
    }
    assert_all_dropped(ledger, (tx, bag));
}

fn the_last_handle_drops_everything_while_workers_idle(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    let (idle, finish) = (&Barrier::new(4), &Barrier::new(4));
    let alive = thread::scope(|scope| {
        for worker in 0..3 {
            let (tx, bag) = (tx.clone(), bag.clone());
            scope.spawn(move || {
                (0..20).for_each(|id| bag.put(ledger.probe(worker * 100 + id)));
                (0..10).for_each(|_| drop(tx.run(|| bag.take())));
                drop((tx, bag));
                idle.wait();
                finish.wait();
            });
        }
        idle.wait();
        drop((tx, bag));
        let alive = std::panic::catch_unwind(|| ledger.alive());
        finish.wait();
        alive
    });
    assert_eq!(alive.unwrap(), 0);
}

fn a_value_stays_alive_for_a_reader_that_can_still_see_it(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    (0..10).for_each(|id| bag.put(ledger.probe(id)));
    let rival = || {
        while bag.take().is_some() {}
        for id in 100..2_000 {
            bag.put(ledger.probe(id));
            bag.take();
        }
        tx.collect();
    };
    interrupted(&tx, rival, |let_rival_run| {
        assert_eq!(bag.len(), 10);
        let_rival_run();
        assert!(ledger.alive() >= 10);
        assert!(bag.sorted().iter().map(|probe| probe.id).eq(0..10));
    });
    assert_all_dropped(ledger, (tx, bag));
}

fn collections_stored_as_values_are_dropped_with_their_contents(kind: Kind) {
    for (inner_kind, same_manager) in
        Kind::STRUCTURES.into_iter().flat_map(|kind| [(kind, true), (kind, false)])
    {
        let (tx, ledger) = (TxManager::new(), Ledger::new());
        let outer = kind.bag(&tx);
        for id in 0..6 {
            let inner = inner_kind.bag(&if same_manager { tx.clone() } else { TxManager::new() });
            (0..5).for_each(|id| inner.put(ledger.probe(id)));
            inner.take();
            outer.put(ledger.probe(id).holding(inner));
        }
        (0..3).for_each(|_| drop(tx.run(|| outer.take())));
        drop(outer);
        // A removed value that holds a handle of its own manager waits for `collect`.
        while same_manager && ledger.alive() > 0 {
            tx.collect();
        }
        assert_all_dropped(ledger, tx);
    }
}

fn a_collection_can_be_dropped_inside_a_closure_that_used_it(kind: Kind) {
    for (made_inside, fails) in [(false, false), (false, true), (true, false), (true, true)] {
        let (tx, ledger) = (TxManager::new(), Ledger::new());
        let witness = Kind::Cell.register(&tx);
        let make = || -> Bag<Probe> {
            let bag = kind.bag(&tx);
            (0..20).for_each(|id| bag.put(ledger.probe(id)));
            bag
        };
        let mut made_before = (!made_inside).then(make);
        let result = tx.try_run(|| {
            let bag = made_before.take().unwrap_or_else(make);
            bag.take();
            (20..60).for_each(|id| bag.put(ledger.probe(id)));
            witness.set(bag.len() as u64);
            drop(bag);
            elsewhere(|| tx.collect());
            if fails { Err(()) } else { Ok(()) }
        });
        assert_eq!((result.is_err(), witness.get()), (fails, if fails { 0 } else { 59 }));
        assert_all_dropped(ledger, (tx, witness));
    }
}

fn a_collection_keeps_working_after_its_manager_handle_is_dropped(kind: Kind) {
    let ledger = Ledger::new();
    let bag = kind.bag(&TxManager::new());
    (0..10).for_each(|id| bag.put(ledger.probe(id)));
    assert!(bag.take().is_some());
    assert_eq!(bag.iter().count(), 9);
    assert_all_dropped(ledger, bag);
}

fn each_way_to_write_a_key_drops_what_it_does_not_keep(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let map = kind.map(&tx);
    let write_every_way = || {
        for key in (0..60).map(|id| ledger.probe(id % 40)) {
            map.update(&key, &mut Probe::clone);
            map.insert_if_absent(key.clone(), ledger.probe(1));
            map.insert(key.clone(), ledger.probe(2));
            if key.id % 3 == 0 {
                map.remove(&key);
            }
            map.get_or_insert_with(key, &mut || ledger.probe(3));
        }
    };
    write_every_way();
    map.clear();
    rolled_back(&tx, write_every_way);
    tx.run(write_every_way);
    assert_eq!(map.len(), 40);
    assert_all_dropped(ledger, (tx, map));
}

fn a_reference_given_to_read_outlasts_removal_and_rollback(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let map = kind.map(&tx);
    let key = || ledger.probe(1);
    let churn = || {
        (0..500).for_each(|id| drop(map.insert(key(), ledger.probe(id))));
        map.remove(&key());
        tx.collect();
    };
    let read_through = |upheaval: &dyn Fn()| {
        map.insert(key(), ledger.probe(7));
        let copy = map.read(&key(), &mut |value| {
            upheaval();
            value.clone()
        });
        assert_eq!(copy.map(|probe| probe.id), Some(7));
    };
    read_through(&churn);
    read_through(&|| elsewhere(churn));
    tx.run(|| read_through(&churn));
    tx.run(|| read_through(&|| rolled_back(&tx, churn)));
    assert_all_dropped(ledger, (tx, map));
}

/// Each iterator is made before the last one is dropped, so the thread is never without one.
fn overlapping_iterators_do_not_hold_back_garbage(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    let mut iter = bag.iter();
    for id in 0..200 {
        bag.put(ledger.probe(id));
        bag.take();
        drop(std::mem::replace(&mut iter, bag.iter()));
        tx.collect();
    }
    let alive = ledger.alive();
    assert!(alive < 50, "{alive} removed values are still alive");
}

fn a_long_collection_is_dropped_on_a_small_stack(kind: Kind) {
    let items = if kind == Kind::Queue { 1_000_000 } else { 200_000 };
    let fill_and_drop = move || {
        let bag = kind.bag(&TxManager::new());
        (0..items).for_each(|item| bag.put(item));
        bag.iter().count() as u64
    };
    assert_eq!(
        thread::Builder::new().stack_size(64 << 10).spawn(fill_and_drop).unwrap().join().unwrap(),
        items
    );
}

#[test]
fn a_thread_local_destructor_can_use_a_collection() {
    struct Farewell(TxManager, Bag<u64>, mpsc::Sender<usize>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.1.put(2);
            self.2.send(self.0.run(|| (self.1.put(3), self.1.iter().count()).1)).unwrap();
        }
    }
    thread_local!(static FAREWELL: std::cell::Cell<Option<Farewell>> = const { std::cell::Cell::new(None) });

    watched(|| {
        // Destructors run in an order that depends on which thread-local was used first.
        for (kind, library_first) in
            Kind::STRUCTURES.into_iter().flat_map(|kind| [(kind, true), (kind, false)])
        {
            let (tx, (sender, receiver)) = (TxManager::new(), mpsc::channel());
            let bag = kind.bag(&tx);
            elsewhere(|| {
                library_first.then(|| bag.len());
                FAREWELL.set(Some(Farewell(tx.clone(), bag.clone(), sender)));
                bag.put(1);
            });
            assert_eq!((receiver.recv(), bag.sorted()), (Ok(3), vec![1, 2, 3]));
        }
    });
}
