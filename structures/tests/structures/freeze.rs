//! A thread that is frozen at any load, or at any step of a commit or of its clean-up, stops no other thread.
//!
//! A hook runs the other thread's work to its end before it returns. If that waited for the frozen one, it would hang.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use txmedley::test_hooks::with_hook;
use txmedley::{TxCell, TxManager};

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

/// Removes key 5 from each map, frozen at each step in turn. `prepare` runs first, and gives what is to run meanwhile.
fn freeze_a_removal<F: FnOnce() + Send + 'static>(prepare: impl Fn(TxManager, Arc<Subject>) -> F) {
    for kind in Kind::MAPS {
        for nth in 1.. {
            let tx = TxManager::new();
            let map = Arc::new(kind.make(&tx));
            [4, 6, 5].into_iter().for_each(|key| _ = map.insert(key, key));
            let (meanwhile, passed) = (Rc::new(Cell::new(Some(prepare(tx, map.clone())))), Cell::new(0));
            let hooked = meanwhile.clone();
            let hook = move |_| {
                if passed.replace(passed.get() + 1) + 1 == nth {
                    elsewhere(hooked.take().unwrap());
                }
            };
            assert_eq!(with_hook(hook, || map.remove(5)), Some(5));
            if let Some(unused) = meanwhile.take() {
                unused();
                assert!(nth > 5);
                break;
            }
        }
    }
}

#[test]
fn a_read_is_checked_against_a_removal_that_has_not_been_cleaned_up() {
    watched(|| {
        freeze_a_removal(|tx, map| {
            let ((has_read, on_read), (resume, on_resume)) = (mpsc::channel(), mpsc::channel::<()>());
            let read = map.clone();
            let copier = thread::spawn(move || {
                let copy = TxCell::new(&tx, None);
                tx.run(|| (copy.set(read.get(5)), has_read.send(()).is_ok(), on_resume.recv().is_ok()));
                copy.get()
            });
            on_read.recv().unwrap();
            move || {
                // An iterator does not help.
                let seen = map.iter().find(|pair| pair.0 == 5).map(|pair| pair.1);
                drop(resume);
                assert_eq!(copier.join().unwrap(), seen);
            }
        });
    });
}

#[test]
fn a_reader_that_helps_from_an_old_snapshot_runs_once() {
    watched(|| {
        freeze_a_removal(|tx, map| {
            move || {
                let (cell, mut runs) = (TxCell::new(&tx, 0), 0);
                let found = tx.run(|| {
                    runs += 1;
                    let old = cell.get();
                    if runs == 1 {
                        elsewhere(|| cell.set(old + 1));
                    }
                    [4, 5, 6].map(|key| map.get(key))
                });
                assert_eq!((runs, found[0], found[2]), (1, Some(4), Some(6)));
            }
        });
    });
}

/// Alone, a key is absent for a while between a removal and the next insertion. A transaction leaves no such time.
#[test]
fn a_lone_operation_finds_a_key_that_a_transaction_takes_out_and_puts_back_at_any_of_its_loads() {
    const KEY: u64 = 4;
    let lookers: [fn(&Subject) -> bool; 3] =
        [|map| map.get(KEY).is_some(), |map| !map.insert_if_absent(KEY, 0), |map| map.remove(KEY).is_some()];
    for (kind, seed) in Kind::MAPS.into_iter().flat_map(|kind| (0..36).map(move |seed| (kind, seed))) {
        for nth in 1.. {
            let tx = TxManager::new();
            let (map, passed) = (kind.make(&tx), Rc::new(Cell::new(0)));
            (2..=KEY + seed % 2).for_each(|key| _ = map.insert(key, key));
            let (hooked, counted) = (map.clone(), passed.clone());
            let shuffle = move || {
                // After so many follow-ups, a transaction unlinks its nodes itself.
                (0..seed / 2 % 2 * 70).for_each(|_| _ = (hooked.insert(100, 0), hooked.remove(100)));
                let removed: [&[u64]; 3] = [&[KEY], &[KEY, KEY - 1], &[KEY - 1, KEY]];
                removed[(seed / 4 % 3) as usize].iter().for_each(|&key| _ = hooked.remove(key));
                hooked.insert(KEY, 0);
            };
            let hook = move |_| {
                if counted.replace(counted.get() + 1) + 1 == nth {
                    elsewhere(|| tx.run(&shuffle));
                }
            };
            let is_found = with_hook(hook, || lookers[(seed / 12) as usize](&map));
            assert!(is_found, "{kind:?}, case {seed}, step {nth}");
            if passed.get() < nth {
                break;
            }
        }
    }
}
