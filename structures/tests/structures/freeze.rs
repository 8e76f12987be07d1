//! A thread that is frozen at any load, or at any step of a commit or of its clean-up, stops no other thread.
//!
//! A hook runs the other thread's work to its end before it returns. If that waited for the frozen one, it would hang.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use txmedley::TxManager;
use txmedley::test_hooks::with_hook;

use crate::support::{Kind, Subject, elsewhere, watched};

/// Each value is inserted once, so in the end it has come out once or is still there.
struct World {
    tx: TxManager,
    subject: Subject,
    put: Mutex<Vec<u64>>,
    taken: Mutex<Vec<u64>>,
}

#[derive(Clone, Copy)]
enum Way {
    Alone,
    InTransaction,
}

impl World {
    /// Inserts each key with `base` added as its value, or removes it if it is negative.
    fn change(&self, way: Way, base: u64, keys: &[i64]) {
        let apply = |&key: &i64| match u64::try_from(key) {
            Ok(key) => self.subject.insert(key, base + key),
            Err(_) => self.subject.remove(key.unsigned_abs()),
        };
        let work = || Vec::from_iter(keys.iter().filter_map(apply));
        let taken = if let Way::Alone = way { work() } else { self.tx.run(work) };
        self.taken.lock().unwrap().extend(taken);
        self.put.lock().unwrap().extend(keys.iter().filter_map(|&key| Some(base + u64::try_from(key).ok()?)));
    }

    fn bustle(&self, way: Way) {
        assert_eq!(self.tx.run(|| self.subject.pairs()).len(), self.subject.iter().count());
        self.change(way, 200, &[-4, 5, 3, -2, 7, -6]);
        self.change(way, 300, &[2, -3, -5, 4]);
        self.tx.collect();
    }
}

fn freeze_everywhere(kind: Kind) {
    for (victim, others) in [Way::Alone, Way::InTransaction]
        .into_iter()
        .flat_map(|way| [(way, Way::Alone), (way, Way::InTransaction)])
    {
        for nth in 1.. {
            let (tx, (put, taken)) = (TxManager::new(), Default::default());
            let world = Arc::new(World { subject: kind.make(&tx), tx, put, taken });
            world.change(Way::Alone, 0, &[4, 2, 6, 1]);
            let (hooked, passed) = (world.clone(), Rc::new(Cell::new(0)));
            let counted = passed.clone();
            let hook = move |_| {
                if counted.replace(counted.get() + 1) + 1 == nth {
                    elsewhere(|| hooked.bustle(others));
                }
            };
            with_hook(hook, || world.change(victim, 100, &[-2, 3, 4, -3, 5]));

            let World { tx, subject, put, taken } = Arc::into_inner(world).unwrap();
            let [mut put, mut taken] = [put, taken].map(|values| values.into_inner().unwrap());
            taken.extend(subject.values());
            put.sort_unstable();
            taken.sort_unstable();
            assert_eq!(taken, put, "frozen at step {nth}");
            let census = subject.census.clone();
            drop((tx, subject));
            assert_eq!(Arc::strong_count(&census), 1, "frozen at step {nth}");
            if passed.get() < nth {
                assert!(nth > 30);
                break;
            }
        }
    }
}

#[test]
fn a_frozen_thread_stops_nobody_in_the_hash_map() {
    watched(|| freeze_everywhere(Kind::OneBucket));
}

#[test]
fn a_frozen_thread_stops_nobody_in_frasers_list() {
    watched(|| freeze_everywhere(Kind::Fraser));
}

#[test]
fn a_frozen_thread_stops_nobody_in_the_rotating_list() {
    watched(|| freeze_everywhere(Kind::Rotating));
}

#[test]
fn a_frozen_thread_stops_nobody_in_the_tree() {
    watched(|| freeze_everywhere(Kind::Tree));
}

#[test]
fn a_frozen_thread_stops_nobody_in_the_queue() {
    watched(|| freeze_everywhere(Kind::Queue));
}
