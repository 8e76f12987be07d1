//! R11: no wake-up is lost.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};

use super::{outcomes_are, race};
use crate::TxManager;
use crate::nbtc::{Cells, Swap};

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    NeverSlept,
    Woken,
    Forgotten,
}

/// One thread waits for a cell that `write` sets on another.
fn fate(write: fn(&TxManager, &dyn Fn())) -> Fate {
    let tx = TxManager::new();
    let (cells, woken) = (Cells::new(&tx, [0]), Arc::new(Flag::default()));
    let (watched, waker) = (cells.clone(), Waker::from(woken.clone()));
    let mut future = Box::pin(tx.wait_async(move || (watched.load(0) == 1).then_some(())));
    let set = move || assert!(cells.compare_and_swap(&[Swap { index: 0, old: 0, new: 1 }]));
    let sleep = move || (future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready(), future);
    match race(sleep, move || write(&tx, &set)) {
        ((true, _), ()) => Fate::NeverSlept,
        _ if woken.0.load(SeqCst) => Fate::Woken,
        _ => Fate::Forgotten,
    }
}

#[test]
fn a_sleeper_sees_a_lone_write_or_is_woken_by_it() {
    outcomes_are([Fate::NeverSlept, Fate::Woken], || fate(|_, set| set()));
}

#[test]
fn a_sleeper_sees_a_transaction_or_is_woken_by_it() {
    outcomes_are([Fate::NeverSlept, Fate::Woken], || fate(|tx, set| tx.run(set)));
}
