//! What a call costs follows its own work, whatever other threads and iterators there are or have been.

use std::sync::{Barrier, mpsc};
use std::thread;

use super::count::passes;
use super::kinds::{Kind, Map};
use super::threads::{elsewhere, in_parallel, watched};
use crate::TxManager;
use crate::freeze::Point;

const CALLS: u64 = 5_000;
const CROWD: usize = 500;

/// A look at the slots sees no more than this many once a crowd has left.
const FEW_SLOTS: usize = 16;

fn visits(work: impl FnOnce()) -> usize {
    passes(Point::SlotVisited, work)
}

/// A kind of work, and the most slots that it may visit in a hundred calls.
type Chore<'a> = (Box<dyn Fn(u64) + 'a>, usize);

fn chores<'a>(tx: &'a TxManager, map: &'a Map<u64>) -> [Chore<'a>; 3] {
    [
        (Box::new(|key| assert!(map.get(&(key % 10)).is_some())), 50),
        (Box::new(|key| assert!(map.insert(key % 10, key).is_some())), 50),
        (Box::new(|_| drop(Kind::Hash.map::<u64>(tx))), 100 * 2 * FEW_SLOTS),
    ]
}

#[track_caller]
fn assert_cheap(chore: &dyn Fn(u64), most_in_a_hundred: usize) {
    let visits = visits(|| (0..CALLS).for_each(chore));
    assert!(visits <= most_in_a_hundred * CALLS as usize / 100, "{visits} slots visited in {CALLS} calls");
}

#[test]
fn idle_threads_that_have_used_the_manager_are_on_no_path() {
    const IDLE: usize = 2_000;
    watched(|| {
        let tx = TxManager::new();
        let (map, (used, has_used)) = (Kind::Hash.filled(&tx, 0..10, 0), mpsc::channel());
        let finish = Barrier::new(IDLE + 1);
        let open = thread::scope(|scope| {
            for _ in 0..IDLE {
                let idle = || (used.send(map.insert(0, 0)), finish.wait());
                thread::Builder::new().stack_size(256 << 10).spawn_scoped(scope, idle).unwrap();
                assert_eq!(has_used.recv(), Ok(Some(0)));
            }
            (visits(|| _ = tx.stats()), finish.wait()).0
        });
        assert!(open <= FEW_SLOTS, "{open} slots are open");
        chores(&tx, &map).iter().for_each(|(chore, most)| assert_cheap(chore, *most));
    });
}

#[test]
fn any_kind_of_work_closes_the_slots_that_a_crowd_has_left() {
    watched(|| {
        for chosen in 0..3 {
            let (tx, all_inside) = (TxManager::new(), Barrier::new(CROWD));
            let map = Kind::Hash.filled(&tx, 0..10, 0);
            let gather = |_| _ = tx.run(|| (map.get(&0), all_inside.wait()));
            assert!(tx.run(|| (in_parallel(CROWD, &gather), visits(|| _ = tx.stats())).1) > CROWD);
            let (chore, most) = &chores(&tx, &map)[chosen];
            while visits(|| _ = tx.stats()) > FEW_SLOTS {
                (0..100).for_each(chore);
            }
            assert_cheap(chore, *most);
        }
    });
}

#[test]
fn an_iterator_costs_no_more_beside_thousands_of_others() {
    const ITERATORS: usize = 20_000;
    watched(|| {
        let map = Kind::Tree.filled(&TxManager::new(), 0..10, 0);
        let mut live = Vec::new();
        let making = visits(|| live.extend((0..ITERATORS).map(|_| map.iter())));
        assert!(making <= 10 * ITERATORS, "{making} slots visited");
        // Looks are spaced by the clock, so a slow build makes more of them: hence the margin.
        let dropping =
            visits(|| live.into_iter().for_each(|mut pairs| assert_eq!(pairs.next(), Some((0, 0)))));
        assert!(dropping <= ITERATORS * ITERATORS / 20, "{dropping} slots visited");
    });
}

/// Beside a busy process, each pause would cost the writer a time slice.
#[test]
fn a_writer_never_pauses_for_garbage_that_a_reader_holds_or_has_held() {
    watched(|| {
        for kind in Kind::STRUCTURES {
            let tx = TxManager::new();
            let (number, other) = (kind.register(&tx), Kind::Queue.bag::<u64>(&tx));
            let pauses = || passes(Point::Waiting, || (0..CALLS).for_each(|round| number.set(round)));
            let beside_an_iterator = (other.iter(), pauses()).1;
            assert_eq!([beside_an_iterator, tx.run(|| elsewhere(pauses)), pauses()], [0; 3]);
        }
    });
}

#[test]
fn removing_items_while_iterating_costs_the_same_for_each() {
    const ITEMS: u64 = 4_000;
    watched(|| {
        for (kind, lag) in
            [Kind::Queue, Kind::Skip, Kind::Tree].into_iter().flat_map(|kind| [(kind, 0), (kind, 1_000)])
        {
            let tx = TxManager::new();
            let bag = kind.bag(&tx);
            (0..ITEMS).for_each(|item| bag.put(item));
            let drain =
                || bag.iter().skip(lag).for_each(|item| assert_eq!(bag.take(), Some(item - lag as u64)));
            let loads = passes(Point::Loaded, || tx.run(drain));
            let most_for_each = if kind == Kind::Queue { 10 } else { 150 };
            assert!(bag.len() == lag && loads <= most_for_each * ITEMS as usize, "{kind:?}: {loads} loads");
        }
    });
}
