//! Who is woken, and by what. Most sleepers here are futures that the test polls, so no timing is involved.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use txmedley::nbtc::{Cells, Swap};
use txmedley::{HashMap, Queue, TxCell, TxCounter, TxManager, outside};

use crate::support::{
    Kind, Ledger, THREADS, beside, elsewhere, in_parallel, panic_message, rolled_back, watched,
};

test_on!(everything: an_item_wakes_one_who_waits_for_it, no_item_is_lost_or_taken_twice_by_threads_that_wait);
test_on!(maps_and_collisions:
    each_kind_of_read_is_woken_by_its_change,
    a_sleeper_follows_its_key_through_resizes_and_splits,
    a_busy_neighbour_does_not_keep_a_sleeper_awake,
);
test_on!(maps: replacing_other_keys_wakes_nobody);
test_on!(ordered_maps: a_key_that_enters_a_range_wakes_its_reader);

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    wakes: Arc<Wakes>,
}

impl<'a, T> Task<'a, T> {
    #[track_caller]
    fn asleep(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self { future: Box::pin(future), wakes: Arc::default() };
        assert!(task.poll().is_pending() && !task.is_woken());
        task
    }

    fn poll(&mut self) -> Poll<T> {
        self.wakes.0.store(0, SeqCst);
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(self.wakes.clone())))
    }

    fn is_woken(&self) -> bool {
        self.wakes.0.load(SeqCst) > 0
    }

    /// What an executor would get: it polls only after a wake-up.
    fn result(&mut self) -> Option<T> {
        while self.is_woken() {
            if let Poll::Ready(result) = self.poll() {
                return Some(result);
            }
        }
        None
    }
}

fn an_item_wakes_one_who_waits_for_it(kind: Kind) {
    let tx = TxManager::new();
    let (bag, attempts) = (kind.bag(&tx), TxCell::new(&tx, 0));
    for put in [&(|| bag.put(7_u64)) as &dyn Fn(), &|| tx.run(|| bag.put(7))] {
        let mut task = Task::asleep(tx.wait_async(|| (attempts.update(|count| count + 1), bag.take()).1));
        rolled_back(&tx, || bag.put(1));
        assert!(!task.is_woken());
        put();
        assert_eq!(task.result(), Some(7));
    }
    // The attempts that gave `None` were rolled back.
    assert_eq!(attempts.get(), 2);
}

fn each_kind_of_read_is_woken_by_its_change(kind: Kind) {
    /// A condition, and what makes it hold.
    type Case<'a> = (&'a dyn Fn() -> bool, &'a dyn Fn());
    let tx = TxManager::new();
    let map = kind.filled(&tx, 0..40, 0);
    let nested = || tx.try_run(|| map.insert(5, 9).filter(|&old| old == 1).ok_or(())).is_ok();
    let cases: [Case; 10] = [
        (&|| map.get(&1) == Some(1), &|| _ = map.insert(1, 1)),
        (&|| map.get(&2) == Some(1), &|| {
            tx.run(|| (0..40).rev().for_each(|key| _ = map.update(&key, &mut |_| u64::from(key == 2))))
        }),
        (&|| !map.contains_key(&3), &|| _ = map.remove(&3)),
        (&|| map.contains_key(&3), &|| _ = map.insert(3, 0)),
        (&|| map.remove(&50).is_some(), &|| _ = map.insert(50, 0)),
        (&|| map.insert_if_absent(4, 0), &|| _ = map.remove(&4)),
        (&nested, &|| _ = map.insert(5, 1)),
        (&|| map.len() > 40, &|| _ = map.insert(60, 0)),
        (&|| map.iter().any(|(_, value)| value == 77), &|| _ = map.insert(20, 77)),
        (&|| map.get(&6).is_none(), &|| map.clear()),
    ];
    for (number, (holds, change)) in cases.into_iter().enumerate() {
        let mut task = Task::asleep(tx.wait_async(|| holds().then_some(())));
        change();
        assert_eq!(task.result(), Some(()), "case {number}");
    }
}

fn a_key_that_enters_a_range_wakes_its_reader(kind: Kind) {
    use std::ops::Bound::Excluded;
    let tx = TxManager::new();
    let map = kind.filled(&tx, (0..500).map(|key| 10 * key), 0);
    for low in (0..500).map(|key| 10 * key) {
        let mut task =
            Task::asleep(tx.wait_async(|| map.ordered().range((Excluded(low), Excluded(low + 10))).next()));
        map.insert(low + 9, 1);
        assert_eq!(task.result(), Some((low + 9, 1)));
    }
}

fn a_sleeper_follows_its_key_through_resizes_and_splits(kind: Kind) {
    let tx = TxManager::new();
    let map = &kind.map::<u64>(&tx);
    let mut tasks: Vec<_> =
        (0..20).map(|n| Task::asleep(tx.wait_async(move || map.get(&(30 * n + 1))))).collect();
    for key in (0..300).map(|n| 2 * n) {
        map.insert(key, 0);
        assert!(tasks.iter_mut().all(|task| task.result().is_none()));
    }
    for (n, task) in (0..).zip(&mut tasks) {
        (0..15).for_each(|step| _ = map.remove(&(30 * n + 2 * step)));
        assert_eq!(task.result(), None);
        map.insert(30 * n + 1, n);
        assert_eq!(task.result(), Some(n));
    }
}

fn replacing_other_keys_wakes_nobody(kind: Kind) {
    let tx = TxManager::new();
    let map = &kind.filled(&tx, (0..200).filter(|key| key % 4 > 0), 0);
    // Half of them wait on absent keys.
    let watch = |key| Task::asleep(tx.wait_async(move || map.get(&key).filter(|&value| value > 0)));
    let tasks: Vec<_> = (0..200).step_by(2).map(watch).collect();
    (1..200).step_by(2).for_each(|key| _ = (map.insert(key, 1), map.update(&key, &mut |value| value + 1)));
    assert!(!tasks.iter().any(Task::is_woken));
}

fn a_busy_neighbour_does_not_keep_a_sleeper_awake(kind: Kind) {
    let tx = TxManager::new();
    let (map, mut attempts) = (kind.filled(&tx, 0..2, 0), 0);
    let condition = || {
        attempts += 1;
        let value = map.get(&0);
        elsewhere(|| map.insert(1, attempts));
        value.filter(|&value| value > 0)
    };
    let mut task = Task { future: Box::pin(tx.wait_async(condition)), wakes: Arc::default() };
    assert!(task.poll().is_pending());
    // Only keys with one hash cannot be told apart.
    assert_eq!(task.is_woken(), kind == Kind::Colliding);
    map.insert(0, 5);
    assert_eq!(task.result(), Some(5));
}

#[test]
fn a_transaction_that_rereads_keys_of_one_pack_is_woken_by_each() {
    let tx = TxManager::new();
    let map = Kind::Tree.filled(&tx, 0..3, 0);
    for key in 0..3 {
        let sum =
            || (0..5000).chain([0; 20_000]).map(|n| map.get(&(n % 3 * u64::from(n < 3))).unwrap()).max();
        let mut task = Task::asleep(tx.wait_async(|| sum().filter(|&most| most > key)));
        map.insert(key, key + 1);
        assert_eq!(task.result(), Some(key + 1));
    }
}

#[test]
fn counters_and_the_kit_wake_sleepers_too() {
    let tx = TxManager::new();
    let (counter, cells) = (TxCounter::new(&tx, 0), Cells::new(&tx, [0]));
    let mut task = Task::asleep(tx.wait_async(|| (counter.get() > 0 && cells.load(0) > 0).then_some(())));
    elsewhere(|| counter.add(1));
    assert!(task.is_woken() && task.result().is_none());
    assert!(cells.compare_and_swap(&[Swap { index: 0, old: 0, new: 1 }]));
    assert_eq!(task.result(), Some(()));
}

#[test]
fn a_write_between_the_read_and_the_sleep_is_not_missed() {
    let tx = TxManager::new();
    let flag = TxCell::new(&tx, false);
    let mut condition = || (flag.get().then_some(()), elsewhere(|| flag.set(true))).0;
    assert_eq!(tx.wait_timeout(Duration::from_secs(60), &mut condition), Some(()));
}

#[test]
fn a_change_that_comes_before_the_timeout_is_noticed_gets_an_attempt() {
    let tx = TxManager::new();
    let count = TxCell::new(&tx, 0);
    // The second attempt of a poll needs no check, so only its bell tells of the second addition.
    let condition =
        || (Some(count.get()).filter(|&count| count == 2), elsewhere(|| count.update(|count| count + 1))).0;
    assert_eq!(tx.wait_timeout(Duration::ZERO, condition), Some(2));
}

fn no_item_is_lost_or_taken_twice_by_threads_that_wait(kind: Kind) {
    const ITEMS: u64 = 600;
    let tx = TxManager::new();
    let (bag, sum) = (kind.bag(&tx), TxCounter::new(&tx, 0));
    in_parallel(THREADS, &|thread| {
        for item in (0..ITEMS).map(|n| n * THREADS as u64 + thread as u64) {
            if thread % 2 == 0 {
                tx.wait(|| (bag.len() < 2).then(|| (bag.put(item), sum.add(item as i64))));
            } else {
                tx.wait(|| bag.take().map(|item| sum.add(-(item as i64))));
            }
        }
    });
    assert_eq!((sum.get(), bag.len()), (0, 0));
}

#[test]
fn threads_in_pop_wait_get_each_item_once() {
    watched(|| {
        let tx = TxManager::new();
        let (queue, sum) = (Queue::new(&tx), TxCounter::new(&tx, 0));
        in_parallel(THREADS, &|thread| {
            for n in 0..3000 {
                match thread {
                    0 => tx.run(|| (0..4).for_each(|_| queue.push(n))),
                    1 => (0..3)
                        .for_each(|_| _ = queue.pop_timeout(Duration::ZERO).map(|item| queue.push(item))),
                    _ => sum.add(queue.pop_wait()),
                }
            }
        });
        assert_eq!((sum.get(), queue.len()), (4 * (0..3000).sum::<i64>(), 0));
    });
}

fn takers(queue: &Queue<u32>, count: usize) -> Vec<Task<'static, u32>> {
    (0..count).map(|_| Task::asleep(queue.pop_async())).collect()
}

/// The watchdog wakes more takers when the machine is slow, so a count may be too high in some rounds, but not in all.
fn fewest(round: impl Fn() -> usize) -> usize {
    (0..50).map(|_| round()).min().unwrap()
}

#[test]
fn a_push_wakes_only_the_first_taker_and_its_pop_wakes_none() {
    let woken = fewest(|| {
        let queue = Queue::new(&TxManager::new());
        let mut tasks = takers(&queue, 100);
        queue.push(1);
        assert_eq!(tasks.remove(0).result(), Some(1));
        tasks.iter().filter(|task| task.is_woken()).count()
    });
    assert_eq!(woken, 0);
}

#[test]
fn a_taker_passes_its_call_on_if_items_are_left_or_it_is_dropped_or_panics() {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let queue = Queue::new(&tx);
    let mut tasks: Vec<_> = (0..5).map(|_| Task::asleep(queue.pop_async())).collect();
    tx.run(|| (0..3).for_each(|id| queue.push(ledger.probe(id))));
    drop(tasks.remove(0));
    ledger.hook(|call| assert_ne!(call, crate::support::Call::Clone));
    panic_message(|| _ = tasks[0].result());
    ledger.unhook();
    let ids: Vec<_> = tasks[1..].iter_mut().map(|task| task.result().map(|item| item.id)).collect();
    assert_eq!(ids, [Some(0), Some(1), Some(2)]);
}

#[test]
fn takers_who_are_never_polled_do_not_keep_an_item_from_the_others() {
    watched(|| {
        let queue = Queue::new(&TxManager::new());
        let (_forgotten, mut last) = (takers(&queue, 200), Task::asleep(queue.pop_async()));
        queue.push(1);
        while !last.is_woken() {
            thread::sleep(Duration::from_millis(1));
        }
        assert_eq!(last.result(), Some(1));
    });
}

#[test]
fn a_sleeper_holds_back_no_garbage_and_a_dropped_one_keeps_nothing() {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let map = HashMap::new(&tx);
    map.set(1, ledger.probe(1));
    let task = Task::asleep(tx.wait_async(|| map.get(&2)));
    map.delete(&1);
    tx.collect();
    assert_eq!(ledger.alive(), 0);
    let Task { future, wakes } = task;
    tx.run({
        let mut future = Some(future);
        move || drop(future.take())
    });
    map.set(2, ledger.probe(2));
    assert_eq!((Arc::strong_count(&wakes), wakes.0.load(SeqCst), map.len()), (1, 0, 1));
}

#[test]
fn a_waker_may_use_the_manager_or_panic() {
    struct Busy(TxCell<u32>);
    impl Wake for Busy {
        fn wake(self: Arc<Self>) {
            self.0.update(|count| count + 10);
            std::panic::resume_unwind(Box::new(()));
        }
    }
    let tx = TxManager::new();
    let cell = TxCell::new(&tx, 0);
    let condition = || Some(cell.get()).filter(|&count| count > 0);
    let mut first = Box::pin(tx.wait_async(condition));
    assert!(first.as_mut().poll(&mut Context::from_waker(&Arc::new(Busy(cell.clone())).into())).is_pending());
    let mut second = Task::asleep(tx.wait_async(condition));
    tx.run(|| cell.set(1));
    assert_eq!(second.result(), Some(11));
}

#[test]
fn a_timeout_ends_a_wait_however_often_it_is_woken() {
    watched(|| {
        let tx = TxManager::new();
        let cell = TxCell::new(&tx, 0_u64);
        let wait =
            || assert_eq!(tx.wait_timeout(Duration::from_millis(5), || (cell.get(), None::<()>).1), None);
        beside(&|_| _ = cell.update(|count| count + 1), &wait);
        assert_eq!(tx.wait_timeout(Duration::from_millis(1), || None::<()>), None);
        assert_eq!(tx.wait_timeout(Duration::MAX, || Some(1)), Some(1));
    });
}

#[test]
fn a_wait_that_could_never_end_panics_with_its_cause() {
    let (tx, other) = (TxManager::new(), TxManager::new());
    let queue = Queue::new(&tx);
    queue.push(1);
    let waits: [&dyn Fn(); 5] = [
        &|| tx.wait(|| Some(())),
        &|| _ = tx.wait_timeout(Duration::ZERO, || Some(())),
        &|| _ = queue.pop_wait(),
        &|| _ = queue.pop_timeout(Duration::ZERO),
        &|| _ = Task::asleep(queue.pop_async()),
    ];
    for wait in waits {
        assert!(panic_message(|| tx.run(wait)).contains("inside a transaction"));
        assert!(panic_message(|| other.run(wait)).contains("inside a transaction"));
    }
    assert!(panic_message(|| tx.wait(|| None)).contains("read nothing"));
    assert_eq!(other.run(|| outside(|| queue.pop_wait())), 1);
}

#[test]
fn the_futures_can_be_spawned() {
    fn spawnable(_: impl Future + Send + 'static) {}
    let tx = TxManager::new();
    let queue: Queue<u8> = Queue::new(&tx);
    spawnable(queue.pop_async());
    // The result need not be `Send`: it is never held across a sleep.
    spawnable(tx.wait_async(move || queue.pop().map(std::rc::Rc::new)));
    assert_eq!(tx.stats().commits, 0);
}
