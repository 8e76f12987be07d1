//! Where help takes effect, when a thread has stopped between its commit and its clean-up.

use std::cell::Cell;
use std::rc::Rc;

use txmedley::test_hooks::{Point, with_hook};
use txmedley::{TxCell, TxManager};

use crate::support::{Kind, Subject, elsewhere, watched};

/// Those whose `remove` helps even if it finds nothing.
const HELPERS: [Kind; 4] = [Kind::OneBucket, Kind::Fraser, Kind::Tree, Kind::Queue];

/// Runs `meanwhile` on another thread while a removal of key 1, or a push to an empty queue, has committed and has not
/// been cleaned up. The cell is 0.
fn before_clean_up(kind: Kind, meanwhile: fn(&TxManager, &Subject, &TxCell<u64>)) {
    let tx = TxManager::new();
    let (subject, cell) = (kind.make(&tx), TxCell::new(&tx, 0));
    if kind != Kind::Queue {
        subject.insert(1, 1);
    }
    let (world, stage) = ((tx.clone(), subject.clone(), cell), Rc::new(Cell::new(0)));
    let reached = stage.clone();
    let hook = move |point| match (stage.get(), point) {
        (0, Point::Released) => stage.set(1),
        (1, Point::Loaded) => (stage.set(2), elsewhere(|| meanwhile(&world.0, &world.1, &world.2))).1,
        _ => {}
    };
    with_hook(hook, || tx.run(|| if kind == Kind::Queue { subject.insert(0, 1) } else { subject.remove(1) }));
    assert_eq!(reached.get(), 2, "{kind:?}");
}

/// How many commits, of any kind, the thread decides during `work`.
fn commits(work: impl FnOnce()) -> usize {
    let count = Rc::new(Cell::new(0));
    let counted = count.clone();
    with_hook(move |point| counted.set(counted.get() + usize::from(point == Point::Decided)), work);
    count.get()
}

#[test]
fn help_with_committed_work_outlasts_the_helpers_rollback() {
    for kind in HELPERS {
        before_clean_up(kind, |tx, subject, _| {
            let helps = || commits(|| _ = tx.try_run(|| Err::<(), _>(subject.remove(1))));
            assert!(helps() > 0);
            assert_eq!(helps(), 0);
        });
    }
}

#[test]
fn a_reader_whose_snapshot_cannot_move_helps_in_private_and_runs_once() {
    watched(|| {
        for kind in [Kind::OneBucket, Kind::Fraser, Kind::Tree] {
            before_clean_up(kind, |tx, map, cell| {
                let mut runs = 0;
                let decided = commits(|| {
                    tx.run(|| {
                        runs += 1;
                        assert_eq!(cell.get(), 0);
                        elsewhere(|| (cell.set(1), map.insert(1, 2)));
                        assert_eq!((cell.get(), map.get(1), map.remove(1)), (0, None, None));
                        assert_eq!(tx.try_run(|| Err::<(), _>(map.insert(0, 0))), Err(None));
                        assert_eq!(map.pairs(), []);
                    });
                });
                assert_eq!((runs, decided, map.pairs()), (1, 0, vec![(1, 2)]));
            });
        }
    });
}

#[test]
fn a_writer_that_has_helped_in_private_is_still_rerun() {
    watched(|| {
        for kind in [Kind::OneBucket, Kind::Fraser, Kind::Tree] {
            for writes_first in [false, true] {
                let test: fn(&_, &_, &_) = if writes_first { copy::<true> } else { copy::<false> };
                before_clean_up(kind, test);
            }
        }
    });

    fn copy<const WRITES_FIRST: bool>(tx: &TxManager, map: &Subject, cell: &TxCell<u64>) {
        let (copy, mut runs) = (TxCell::new(tx, 0), 0);
        tx.run(|| {
            let seen = cell.get();
            runs += 1;
            if runs == 1 {
                elsewhere(|| (cell.set(7), map.remove(1)));
            }
            WRITES_FIRST.then(|| copy.set(seen));
            assert_eq!(map.remove(1), None);
            (!WRITES_FIRST).then(|| copy.set(seen));
        });
        assert_eq!((runs, copy.get()), (2, 7));
    }
}

#[test]
fn help_that_rests_on_a_transactions_own_writes_rolls_back_with_it() {
    for kind in Kind::ALL {
        let tx = TxManager::new();
        let subject = kind.make(&tx);
        subject.insert(1, 1);
        let before = subject.pairs();
        let decided = commits(|| {
            let outcome = tx.try_run(|| {
                let seen = [subject.remove(1), subject.insert(1, 2), subject.remove(1), subject.remove(1)];
                Err::<(), _>(seen)
            });
            assert_eq!(outcome, Err([Some(1), None, Some(2), None]));
        });
        assert_eq!((decided, subject.pairs()), (0, before), "{kind:?}");
    }
}
