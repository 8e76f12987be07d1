//! The kit's steps and views, used in ways that the built-in collections do not use them.

use txmedley::TxManager;
use txmedley::nbtc::{Anchor, CasObj, Cells, Conflict, Counter, Swap};

use crate::support::{panic_message, rolled_back};

const CELLS: usize = 200;

type Row = Anchor<[CasObj; CELLS]>;

fn row(tx: &TxManager) -> Row {
    // SAFETY: the operations use only the root's cells, and no pointers.
    unsafe { Anchor::new(tx, std::array::from_fn(|_| CasObj::new(0))) }
}

/// Adds 1 to each of the cells in one step.
fn raise(row: &Row, indexes: impl Iterator<Item = usize>) {
    row.operate(|op, cells| {
        let loads = indexes.map(|index| op.load(&cells[index]));
        op.step(|step| (loads.for_each(|seen| step.cas(seen, seen.value() + 1)), Ok(())).1).unwrap();
    });
}

fn sum(row: &Row) -> u64 {
    row.transact(|op, cells| cells.iter().map(|cell| op.read(cell)).sum())
}

#[test]
fn a_step_that_changes_a_cell_twice_panics_and_changes_nothing() {
    for (width, written) in [1, 2, 8, CELLS].into_iter().flat_map(|width| [0, 1, CELLS].map(|n| (width, n))) {
        let tx = TxManager::new();
        let row = row(&tx);
        let write_and_repeat = || {
            raise(&row, 0..written);
            let message = panic_message(|| raise(&row, (0..width).chain([0])));
            assert!(message.contains("the same cell twice"), "{message}");
        };
        write_and_repeat();
        tx.run(write_and_repeat);
        tx.run(|| (raise(&row, 0..written), tx.run(write_and_repeat)));
        assert_eq!(sum(&row), 4 * written as u64);
    }
}

#[test]
fn a_step_fails_on_a_stale_requirement_of_a_cell_that_it_also_changes() {
    let tx = TxManager::new();
    let row = row(&tx);
    let try_with_stale_load = || {
        row.operate(|op, [cell, ..]| {
            let stale = op.load(cell);
            raise(&row, 0..1);
            op.step(|step| (step.require(stale), step.cas(op.load(cell), 100), Ok(())).2)
        })
    };
    assert_eq!([try_with_stale_load(), tx.run(try_with_stale_load)], [Err(Conflict); 2]);
    assert_eq!(sum(&row), 2);
}

/// A busy counter gets more cells, which may lie where those of a dropped structure did.
#[test]
fn a_view_of_a_counter_is_not_confused_by_the_history_of_a_dropped_structure() {
    const LEN: usize = 256;
    let tx = TxManager::new();
    // SAFETY: the operations use only the root's cells, and no pointers.
    let counters = unsafe { Anchor::new(&tx, Vec::from_iter((0..500).map(|_| Counter::new()))) };
    let (view, swaps) =
        (counters.view(), Vec::from_iter((0..LEN).map(|index| Swap { index, old: 7, new: 8 })));
    let doomed = Vec::from_iter((0..200).map(|_| Cells::new(&tx, [7; LEN])));
    assert!(doomed.iter().all(|cells| cells.compare_and_swap(&swaps)));
    drop(doomed);
    counters.operate(|op, counts| {
        for count in counts.iter().flat_map(|count| [count; 70]) {
            op.step(|step| (step.add(count, 1), Ok(())).1).unwrap();
        }
    });
    assert!(counters.transact(|op, counts| counts.iter().all(|count| count.sum(op) == 70)));
    // SAFETY: nothing is kept between calls.
    assert_eq!(unsafe { view.enter(|op, counts| counts.iter().map(|count| count.sum(op)).max()) }, Some(0));
}

#[test]
fn a_follow_up_cannot_use_a_load_of_its_transactions_own_write() {
    let tx = TxManager::new();
    let row = row(&tx);
    tx.run(|| {
        raise(&row, 0..1);
        row.operate(|op, [own, other, ..]| {
            let stale = op.load(own);
            op.follow_up(move |op| {
                let outcomes = [
                    op.help(|step| (step.cas(stale, 100), Ok(())).1),
                    op.step(|step| (step.cas(stale, 100), Ok(())).1),
                    op.help(|step| (step.require(stale), step.cas(op.load(other), 100), Ok(())).2),
                ];
                let conflicts = outcomes.iter().filter(|outcome| outcome.is_err()).count();
                op.help(|step| (step.cas(op.load(other), conflicts as u64), Ok(())).1).unwrap();
            });
        });
    });
    assert_eq!(sum(&row), 1 + 3);
}

#[test]
fn each_follow_up_of_a_commit_runs_once_though_others_fail_or_panic() {
    for count in [3, CELLS] {
        let tx = TxManager::new();
        let row = row(&tx);
        let follow_up = |index: usize| {
            row.operate(|op, cells| {
                op.follow_up(move |op| {
                    let seen = op.load(&cells[index]);
                    let add = || op.help(|step| (step.cas(seen, seen.value() + 1), Ok(())).1);
                    let _ = (add(), add());
                    std::panic::resume_unwind(Box::new(()));
                });
            });
        };
        rolled_back(&tx, || follow_up(0));
        tx.run(|| (raise(&row, 0..1), rolled_back(&tx, || follow_up(0)), (1..count).for_each(follow_up)));
        assert_eq!(sum(&row), count as u64);
    }
}
