//! Values that must close: taking one out, and being sure that a removed one is gone.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, mpsc};
use std::thread;
use std::time::Duration;

use txmedley::{HashMap, Queue, Resource, TxManager};

use crate::support::{Call, Kind, Ledger, THREADS, beside, in_parallel, panic_message, watched};

test_on!(everything: after_collect_timeout_a_removed_value_is_gone_whoever_else_is_busy);

const AMPLE: Duration = Duration::from_secs(120);
const BRIEF: Duration = Duration::from_millis(2);

#[test]
fn just_one_thread_takes_each_resource_and_a_snapshot_then_finds_it_gone() {
    let (map, taken) = (HashMap::new(&TxManager::new()), AtomicUsize::new(0));
    // A `Cell` is neither `Sync` nor, in a box of this kind, `Clone`.
    (0..500).for_each(|key| map.set(key, Resource::new(Box::new(Cell::new(key)) as Box<dyn Send>)));
    let mut snapshot = map.values();
    in_parallel(THREADS, &|_| {
        let won = (0..500).filter_map(|key| map.remove(&key).or_else(|| map.get(&key))?.take()).count();
        taken.fetch_add(won, SeqCst);
    });
    assert!(taken.into_inner() == 500 && snapshot.all(|resource| resource.with(|_| ()).is_none()));
}

#[test]
fn taking_or_waiting_for_garbage_inside_a_transaction_panics_and_loses_nothing() {
    let tx = TxManager::new();
    let queue = Queue::new(&tx);
    queue.push(Resource::new(1));
    assert!(panic_message(|| _ = tx.run(|| queue.pop()?.take())).contains("taken inside a transaction"));
    assert!(panic_message(|| _ = tx.run(|| tx.collect_timeout(AMPLE))).contains("inside a transaction"));
    panic_message(|| _ = queue.peek().unwrap().with(|_| panic!("no")));
    assert_eq!(tx.run(|| queue.pop()).and_then(|resource| resource.take()), Some(1));
}

fn after_collect_timeout_a_removed_value_is_gone_whoever_else_is_busy(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let (bag, noise) = (kind.bag(&tx), Kind::Hash.filled(&tx, 0..50, 0));
    // The noisy threads are hardly ever between calls, and one of them removes the value.
    let clear = |_: &mut _| tx.run(|| (noise.iter().count(), noise.insert(1, 1), bag.clear()).2);
    beside(&clear, &|| {
        for round in 0..30 {
            let value = Arc::new(round);
            bag.put(ledger.probe(round).holding(value.clone()));
            tx.wait(|| bag.is_empty().then_some(()));
            assert!(tx.collect_timeout(AMPLE));
            assert_eq!(Arc::strong_count(&value), 1);
        }
    });
}

#[test]
fn collect_timeout_ends_beside_writers_whose_values_use_the_manager_when_dropped() {
    watched(|| {
        let tx = TxManager::new();
        let map = HashMap::new(&tx);
        let churn = |_: &mut _| map.set(1, Queue::<u8>::new(&tx));
        beside(&churn, &|| (0..5).for_each(|_| assert!(tx.collect_timeout(Duration::MAX))));
        // The last queue holds a handle of the manager, so nothing else would free it.
        map.clear();
        tx.collect();
    });
}

#[test]
fn collect_timeout_waits_for_a_running_call_and_for_the_values_of_a_dropped_collection() {
    watched(|| {
        let (tx, ledger, gate) = (TxManager::new(), Ledger::new(), Barrier::new(2));
        let (outer, inner) = (Queue::new(&tx), Queue::new(&tx));
        inner.push(ledger.probe(1));
        outer.push(inner);
        thread::scope(|scope| {
            scope.spawn(|| tx.run(|| (gate.wait(), gate.wait())));
            gate.wait();
            outer.clear();
            let held_back = !tx.collect_timeout(BRIEF) && ledger.alive() == 1;
            gate.wait();
            assert!(held_back);
            assert!(tx.collect_timeout(AMPLE) && ledger.alive() == 0);
        });
    });
}

#[test]
fn collect_timeout_waits_for_a_destructor_that_another_thread_is_running() {
    watched(|| {
        // Many values go to the backlog, and a few stay in their slot.
        for count in [1, 5000] {
            let (tx, ledger) = (TxManager::new(), Ledger::new());
            let (queue, gate, (first, only)) =
                (Queue::new(&tx), Arc::new(Barrier::new(2)), mpsc::sync_channel(1));
            (0..count).for_each(|id| queue.push(ledger.probe(id)));
            let (snapshot, hook_gate) = (queue.iter(), gate.clone());
            queue.clear();
            let collector = thread::current().id();
            ledger.hook(move |call| {
                if call == Call::Drop && thread::current().id() != collector && first.try_send(()).is_ok() {
                    (0..2).for_each(|_| _ = hook_gate.wait());
                }
            });
            // Its end may free a few here.
            std::mem::drop(snapshot);
            thread::scope(|scope| {
                scope.spawn(|| tx.collect());
                gate.wait();
                let held_back = !tx.collect_timeout(BRIEF);
                gate.wait();
                assert!(held_back);
                assert!(tx.collect_timeout(AMPLE) && ledger.alive() == 0);
            });
            drop(only);
        }
    });
}
