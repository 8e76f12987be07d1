//! R11: no wake-up is lost.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};

use super::{outcomes_are, outcomes_within, race};
use crate::nbtc::{Cells, Swap};
use crate::{HashMap, SkipMap, TreeMap, TxManager};

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

struct Sleeper {
    future: Pin<Box<dyn Future<Output = ()>>>,
    woken: Arc<Flag>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    NeverSlept,
    Woken,
    Forgotten,
}

impl Sleeper {
    fn until(tx: &TxManager, holds: impl Fn() -> bool + 'static) -> Self {
        Self { future: Box::pin(tx.wait_async(move || holds().then_some(()))), woken: Arc::default() }
    }

    fn is_ready(&mut self) -> bool {
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(self.woken.clone()))).is_ready()
    }

    /// Polls it once, while another thread writes.
    fn beside(mut self, write: impl FnOnce() + 'static) -> (Fate, Self) {
        let ((is_ready, sleeper), ()) = race(move || (self.is_ready(), self), write);
        (if is_ready { Fate::NeverSlept } else { sleeper.fate() }, sleeper)
    }

    fn fate(&self) -> Fate {
        if self.woken.0.swap(false, SeqCst) { Fate::Woken } else { Fate::Forgotten }
    }
}

/// One thread waits for a cell that `write` sets on another.
fn fate(write: fn(&TxManager, &dyn Fn())) -> Fate {
    let tx = TxManager::new();
    let cells = Cells::new(&tx, [0]);
    let watched = cells.clone();
    let set = move || assert!(cells.compare_and_swap(&[Swap { index: 0, old: 0, new: 1 }]));
    Sleeper::until(&tx, move || watched.load(0) == 1).beside(move || write(&tx, &set)).0
}

#[test]
fn a_sleeper_sees_a_lone_write_or_is_woken_by_it() {
    outcomes_are([Fate::NeverSlept, Fate::Woken], || fate(|_, set| set()));
}

#[test]
fn a_sleeper_sees_a_transaction_or_is_woken_by_it() {
    outcomes_are([Fate::NeverSlept, Fate::Woken], || fate(|tx, set| tx.run(set)));
}

/// How a sleeper gets to the cell that its key has moved to.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    ByItself,
    WokenByTheMove,
}

/// A sleeper begins to wait for a key's value while other keys' insertions move it to another cell. The value comes
/// afterwards. A write to a map has many steps, so the search is shallower than that for a cell.
macro_rules! follows_its_key {
    ($name:ident, $new:expr, $before:expr, $meanwhile:expr, $preemptions:expr) => {
        #[test]
        fn $name() {
            outcomes_within(
                $preemptions,
                [(Way::ByItself, Fate::Woken), (Way::WokenByTheMove, Fate::Woken)],
                || {
                    let tx = TxManager::new();
                    let map = $new(&tx);
                    $before.into_iter().for_each(|key: u8| map.set(key, false));
                    let (watched, written) = (map.clone(), map.clone());
                    let sleeper = Sleeper::until(&tx, move || watched.get(&3) == Some(true));
                    let insert = move || $meanwhile.into_iter().for_each(|key| written.set(key, false));
                    let (fate, mut sleeper) = sleeper.beside(insert);
                    let way = if fate == Fate::Woken { Way::WokenByTheMove } else { Way::ByItself };
                    assert!(way == Way::ByItself || !sleeper.is_ready());
                    map.set(3, true);
                    (way, sleeper.fate())
                },
            );
        }
    };
}

// In the models a third key splits a leaf. It begins the resize of a table, whose two buckets move with the next two.
follows_its_key!(
    a_sleeper_follows_its_key_through_a_resize,
    |tx| HashMap::with_hasher(tx, BuildHasherDefault::<DefaultHasher>::new()),
    [1, 2, 3],
    [4, 5],
    1
);
follows_its_key!(a_sleeper_follows_its_key_through_a_split_in_a_skip_list, SkipMap::new, [1, 3], [2], 2);
follows_its_key!(a_sleeper_follows_its_key_through_a_split_in_a_tree, TreeMap::new, [1, 3], [2], 2);
