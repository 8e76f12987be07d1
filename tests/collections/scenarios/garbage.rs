//! Garbage goes soon, a little at a time, and all of it in the end.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};

use txmedley::TxManager;

use crate::support::{Bag, Call, Kind, Ledger, Probe, elsewhere, in_parallel, interrupted, rolled_back};

test_on!(everything:
    nested_collections_go_with_the_last_handle_after_a_crowd_has_used_them,
    nested_collections_go_when_two_threads_drop_the_last_handles_at_once,
    one_collect_frees_a_chain_of_any_length,
    few_copies_of_a_large_value_stay_alive,
    a_rerun_holds_back_what_it_can_see_and_no_more,
);
test_on!(maps_and_queue:
    what_an_iterator_held_back_is_freed_a_little_in_each_call,
    what_a_transaction_held_back_is_freed_a_little_in_each_call,
    a_collection_that_had_to_wait_is_freed_a_little_in_each_call,
);

/// A collection that holds a queue of the same manager, which holds a map, which holds a probe.
fn nest(kind: Kind, tx: &TxManager, ledger: &'static Ledger) -> Bag<Probe> {
    let [outer, middle, inner] = [kind, Kind::Queue, Kind::Hash].map(|kind| kind.bag(tx));
    inner.put(ledger.probe(3));
    middle.put(ledger.probe(2).holding(inner));
    outer.put(ledger.probe(1).holding(middle));
    outer
}

fn nested_collections_go_with_the_last_handle_after_a_crowd_has_used_them(kind: Kind) {
    const CROWD: usize = 300;
    let (tx, ledger, all_inside) = (TxManager::new(), Ledger::new(), Barrier::new(CROWD));
    let outer = nest(kind, &tx, ledger);
    in_parallel(CROWD, &|_| assert_eq!(tx.run(|| (all_inside.wait(), outer.iter().count()).1), 1));
    drop(tx);
    assert!(ledger.alive() >= 3);
    drop(outer);
    assert_eq!(ledger.alive(), 0);
}

/// Each is in a call until just before, so the other's collection may have to wait for it.
fn nested_collections_go_when_two_threads_drop_the_last_handles_at_once(kind: Kind) {
    for round in 0..300 {
        let (tx, ledger) = (TxManager::new(), Ledger::new());
        let first = nest(kind, &tx, ledger);
        let second = if round % 2 == 0 { first.clone() } else { nest(kind, &tx, ledger) };
        let (handles, both_inside) = (Mutex::new(vec![(tx.clone(), first), (tx, second)]), Barrier::new(2));
        in_parallel(2, &|_| {
            let (tx, outer) = handles.lock().unwrap().pop().unwrap();
            assert_eq!(tx.run(|| (both_inside.wait(), outer.len()).1), 1);
        });
        assert_eq!(ledger.alive(), 0, "round {round}");
    }
}

/// Removes an item when it is dropped.
struct Fuse(Bag<Probe>);

impl Drop for Fuse {
    fn drop(&mut self) {
        self.0.clear();
    }
}

/// Each link becomes garbage only when the one before it is dropped.
fn one_collect_frees_a_chain_of_any_length(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bags = Vec::from_iter((0..200).map(|_| kind.bag(&tx)));
    bags.windows(2).for_each(|pair| pair[0].put(ledger.probe(0).holding(Fuse(pair[1].clone()))));
    bags[0].clear();
    tx.collect();
    assert_eq!(ledger.alive(), 0);
}

fn few_copies_of_a_large_value_stay_alive(kind: Kind) {
    let (tx, ledger, copies) = (TxManager::new(), Ledger::new(), Arc::new(()));
    let (bag, small) = (kind.bag(&tx), kind.register(&tx));
    let replace = || {
        (kind == Kind::Queue || kind == Kind::Cell).then(|| bag.take());
        bag.put(ledger.probe(0).holding((vec![1u8; 1 << 20], copies.clone())));
    };
    let ways: [&dyn Fn(); 4] =
        [&replace, &|| tx.run(replace), &|| rolled_back(&tx, replace), &|| (small.set(1), replace()).1];
    for is_shared in [false, true] {
        is_shared.then(|| tx.run(|| elsewhere(|| small.get())));
        for (number, way) in ways.iter().enumerate() {
            // The slot gets used to quick calls first.
            (0..1_000).for_each(|round| small.set(round));
            let most = (0..100).map(|_| (way(), Arc::strong_count(&copies) - 1).1).max().unwrap();
            assert!(most <= 32, "{most} copies, in way {number}");
        }
    }
}

fn a_rerun_holds_back_what_it_can_see_and_no_more(kind: Kind) {
    let (tx, ledgers) = (TxManager::new(), [Ledger::new(), Ledger::new(), Ledger::new()]);
    let (bag, bait, mut attempts) = (kind.bag(&tx), Kind::Cell.register(&tx), 0..);
    bag.put(ledgers[0].probe(0));
    tx.run(|| {
        let attempt = attempts.next().unwrap();
        if attempt < 2 {
            bait.set(bait.get());
            elsewhere(|| (bag.clear(), bag.put(ledgers[attempt + 1].probe(0)), bait.set(1), tx.collect()));
            let alive = ledgers.map(|ledger| ledger.alive() > 0);
            assert_eq!(alive, [[true, true, false], [false, true, true]][attempt]);
        }
    });
    assert_eq!(attempts.next(), Some(3));
}

const HELD_BACK: u64 = 20_000;

fn churn(bag: &Bag<Probe>, ledger: &'static Ledger) {
    (0..HELD_BACK).for_each(|id| (bag.put(ledger.probe(id)), bag.take()).0);
}

/// Runs `release`, and then reads until nearly all of the ledger's probes have gone.
fn assert_freed_little_by_little(ledger: &Ledger, reader: &Bag<Probe>, release: impl FnOnce()) {
    const MOST_IN_A_CALL: usize = 2_000;
    let (held_back, drops) = (ledger.alive(), Arc::new(AtomicUsize::new(0)));
    assert!(held_back + MOST_IN_A_CALL >= HELD_BACK as usize);
    let counted = drops.clone();
    ledger.hook(move |call| _ = counted.fetch_add(usize::from(call == Call::Drop), SeqCst));
    release();
    let mut freed = 0;
    while freed + MOST_IN_A_CALL < held_back {
        let in_call = drops.swap(0, SeqCst);
        assert!(in_call <= MOST_IN_A_CALL, "{in_call} destructors in one call");
        freed += in_call;
        assert!(reader.is_empty());
    }
}

fn what_an_iterator_held_back_is_freed_a_little_in_each_call(kind: Kind) {
    for writer_ends in [false, true] {
        let (bag, ledger) = (kind.bag(&TxManager::new()), Ledger::new());
        let iter = bag.iter();
        if writer_ends {
            elsewhere(|| churn(&bag, ledger))
        } else {
            churn(&bag, ledger)
        }
        assert_freed_little_by_little(ledger, &bag, || drop(iter));
    }
}

fn what_a_transaction_held_back_is_freed_a_little_in_each_call(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    let one_large_commit = || tx.run(|| churn(&bag, ledger));
    interrupted(&tx, one_large_commit, |let_rival_run| let_rival_run());
    assert_freed_little_by_little(ledger, &bag, || ());
}

fn a_collection_that_had_to_wait_is_freed_a_little_in_each_call(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let (doomed, other) = (kind.bag(&tx), kind.bag(&tx));
    (0..HELD_BACK).for_each(|id| doomed.put(ledger.probe(id)));
    interrupted(&tx, || drop(doomed), |let_rival_run| let_rival_run());
    assert_freed_little_by_little(ledger, &other, || ());
}
