//! `TxManager` and `outside`.

use std::cell::RefCell;
use std::rc::Rc;

use txmedley::{HashMap, TxCell, TxManager, outside};

use crate::support::{Kind, Ledger, elsewhere, interrupted, panic_message, rolled_back, watched};

/// Notes which hooks have run, in order.
#[derive(Clone, Default)]
struct Hooks(Rc<RefCell<Vec<&'static str>>>);

impl Hooks {
    fn add(&self, tx: &TxManager, name: &'static str) {
        let hooks = self.clone();
        tx.on_commit(move || hooks.0.borrow_mut().push(name));
    }

    fn ran(&self) -> Vec<&'static str> {
        self.0.take()
    }
}

#[test]
fn writes_are_invisible_to_other_threads_until_the_commit() {
    watched(|| {
        let tx = TxManager::new();
        let cell = TxCell::new(&tx, 0);
        assert_eq!(tx.run(|| (cell.set(1), cell.get(), elsewhere(|| cell.get()))), ((), 1, 0));
        assert_eq!(elsewhere(|| cell.get()), 1);
    });
}

#[test]
fn a_nested_run_shares_the_fate_of_the_outer_one() {
    let tx = TxManager::new();
    let cell = TxCell::new(&tx, 0);
    let result = tx.try_run(|| {
        tx.clone().run(|| cell.set(1));
        tx.try_run(|| Ok::<_, u8>(cell.update(|n| n + 1)))?;
        Err::<(), _>(cell.get())
    });
    assert_eq!((result, cell.get()), (Err(2), 0));
}

#[test]
fn each_level_of_a_deep_nest_undoes_only_its_own_work() {
    fn descend(tx: &TxManager, cell: &TxCell<u32>, depth: u32) {
        cell.set(depth);
        if depth < 100 {
            rolled_back(tx, || descend(tx, cell, depth + 1));
        }
        assert_eq!(cell.get(), depth);
    }
    let tx = TxManager::new();
    let cell = TxCell::new(&tx, 0);
    tx.run(|| descend(&tx, &cell, 1));
    assert_eq!(cell.get(), 1);
}

#[test]
fn outside_sees_only_commits_and_its_writes_survive_a_rollback() {
    watched(|| {
        let tx = TxManager::new();
        let (inner, outer) = (TxCell::new(&tx, 0), TxCell::new(&tx, 0));
        let result = tx.try_run(|| {
            inner.set(1);
            outside(|| outer.set(inner.get() + 10));
            Err::<(), _>(inner.get())
        });
        assert_eq!((result, inner.get(), outer.get()), (Err(1), 0, 10));
        assert_eq!(outside(|| outer.get()), 10);
    });
}

#[test]
fn a_panic_in_outside_restores_the_transaction() {
    let tx = TxManager::new();
    let cell = TxCell::new(&tx, 0);
    let result = tx.try_run(|| {
        panic_message(|| outside(|| std::panic::resume_unwind(Box::new("planted"))));
        cell.set(1);
        Err::<(), _>(())
    });
    assert_eq!((result, cell.get()), (Err(()), 0));
}

#[test]
fn hooks_run_in_order_after_the_outermost_commit() {
    let (tx, hooks) = (TxManager::new(), Hooks::default());
    tx.run(|| {
        hooks.add(&tx, "first");
        tx.run(|| hooks.add(&tx, "nested"));
        rolled_back(&tx, || hooks.add(&tx, "undone"));
        hooks.add(&tx, "last");
        assert_eq!(hooks.ran(), [""; 0]);
    });
    assert_eq!(hooks.ran(), ["first", "nested", "last"]);
}

#[test]
fn a_hook_outside_a_transaction_runs_at_once() {
    let (tx, hooks) = (TxManager::new(), Hooks::default());
    hooks.add(&tx, "now");
    assert_eq!(hooks.ran(), ["now"]);
}

#[test]
fn the_hooks_of_a_rollback_or_a_rerun_are_dropped_unrun() {
    watched(|| {
        let (tx, hooks) = (TxManager::new(), Hooks::default());
        let cell = TxCell::new(&tx, 0);
        rolled_back(&tx, || hooks.add(&tx, "rolled back"));
        let rival = || cell.set(5);
        let ((), attempts) = interrupted(&tx, rival, |let_rival_run| {
            hooks.add(&tx, if cell.update(|n| n + 1) == 6 { "committed" } else { "rerun" });
            let_rival_run();
        });
        assert_eq!((attempts, hooks.ran(), Rc::strong_count(&hooks.0)), (2, vec!["committed"], 1));
    });
}

#[test]
fn a_hook_sees_the_commit_and_may_start_another_transaction() {
    watched(|| {
        let (tx, hooks) = (TxManager::new(), Hooks::default());
        let cell = TxCell::new(&tx, 0);
        tx.run(|| {
            let (manager, hooks, shared) = (tx.clone(), hooks.clone(), cell.clone());
            tx.on_commit(move || {
                assert_eq!(elsewhere(|| shared.get()), 1);
                manager.run(|| (shared.set(2), hooks.add(&manager, "second")));
            });
            cell.set(1);
        });
        assert_eq!((cell.get(), hooks.ran()), (2, vec!["second"]));
    });
}

#[test]
fn a_panic_in_a_hook_reaches_the_caller_and_the_commit_stands() {
    let (tx, hooks) = (TxManager::new(), Hooks::default());
    let cell = TxCell::new(&tx, 0);
    let message = panic_message(|| {
        tx.run(|| {
            cell.set(1);
            tx.on_commit(|| std::panic::resume_unwind(Box::new("planted")));
            hooks.add(&tx, "later");
        });
    });
    hooks.ran();
    tx.run(|| cell.update(|n| n + 1));
    assert_eq!((message.as_str(), cell.get(), hooks.ran()), ("planted", 2, vec![]));
}

#[test]
fn stats_count_each_outcome_on_every_thread() {
    watched(|| {
        let tx = TxManager::new();
        let map = HashMap::with_capacity(&tx, 100);
        let counts = || {
            let stats = tx.stats();
            [stats.commits, stats.lone_commits, stats.rollbacks, stats.reruns.total()]
        };
        assert_eq!(counts(), [0; 4]);
        map.insert(1, 1);
        elsewhere(|| map.insert(2, 2));
        assert_eq!(counts(), [0, 2, 0, 0]);
        tx.run(|| tx.run(|| map.insert(3, 3)));
        assert_eq!(counts(), [1, 2, 0, 0]);
        rolled_back(&tx, || map.insert(4, 4));
        assert_eq!(counts(), [1, 2, 1, 0]);
        interrupted(
            &tx,
            || _ = map.insert(1, 10),
            |let_rival_run| (map.update(&1, |n| n + 1), let_rival_run()),
        );
        assert_eq!(counts(), [2, 3, 1, 1]);
        assert_eq!(TxManager::new().stats().commits, 0);
    });
}

test_on!(everything: collect_frees_the_garbage_of_idle_and_exited_threads);

fn collect_frees_the_garbage_of_idle_and_exited_threads(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    let litter = || {
        (0..5).for_each(|id| bag.put(ledger.probe(id)));
        while bag.take().is_some() {}
    };
    // Without a snapshot, slow calls would free their own garbage at once.
    let snapshot = bag.iter();
    elsewhere(litter);
    litter();
    assert!(tx.stats().garbage > 0);
    drop(snapshot);
    elsewhere(|| tx.collect());
    assert_eq!((tx.stats().garbage, ledger.alive()), (0, 0));
}
