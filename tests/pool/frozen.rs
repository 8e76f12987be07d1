//! Threads stopped at each step, barriers that fail, and what an operation costs.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};

use txmedley::pool::internals::{Image, Probe, Step};
use txmedley::pool::{Descriptor, Error, Pool, SkipList};

use crate::map::Kind;
use crate::{Scratch, assert_error, watchdog};

thread_local! {
    /// How many steps this thread takes before it freezes.
    static STEPS_LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Meets the test once on freezing, and once more to thaw.
struct Freezer(Barrier);

impl Probe for Freezer {
    fn before(&self, _: Step) {
        if STEPS_LEFT.replace(STEPS_LEFT.get().and_then(|left| left.checked_sub(1))) == Some(0) {
            self.0.wait();
            self.0.wait();
        }
    }
}

fn watched(mut pool: Pool, probe: Arc<dyn Probe>) -> Pool {
    pool.memory_mut().unwrap().set_probe(Some(probe));
    pool
}

fn in_memory() -> Pool {
    Pool::simulated(Image::empty_pool().into_memory()).unwrap()
}

/// Starts the victim, and returns once that is frozen or has ended. Its result lets the victim go on, and waits for its end.
type Freeze<'a> = &'a dyn Fn() -> Box<dyn FnOnce() + 'a>;

/// Runs `script` for each step of `victim`, which it freezes there once.
fn around_each_step(setup: fn(&Pool), victim: fn(&Pool), script: impl Fn(&Pool, Freeze<'_>)) {
    let _watchdog = watchdog();
    for step in 0.. {
        let (freezer, froze) = (Arc::new(Freezer(Barrier::new(2))), &Cell::new(false));
        let (pool, meeting) = (watched(in_memory(), freezer.clone()), &freezer.0);
        setup(&pool);
        script(&pool, &|| {
            let (pool, freezer) = (pool.clone(), freezer.clone());
            let frozen = std::thread::spawn(move || {
                STEPS_LEFT.set(Some(step));
                victim(&pool);
                let froze = STEPS_LEFT.take().is_none();
                if !froze {
                    freezer.0.wait();
                    freezer.0.wait();
                }
                froze
            });
            meeting.wait();
            Box::new(move || {
                meeting.wait();
                froze.set(frozen.join().unwrap());
            })
        });
        if !froze.get() {
            return assert!(step > 3);
        }
    }
}

/// Freezes `victim` before each of its steps in turn, and runs `others` to the end meanwhile.
fn at_each_step(setup: fn(&Pool), victim: fn(&Pool), others: fn(&Pool), check: fn(&Pool)) {
    around_each_step(setup, victim, |pool, freeze| {
        let thaw = freeze();
        others(pool);
        thaw();
        check(pool);
    });
}

/// Adds 1 to the first `width` words.
fn increment(pool: &Pool, width: usize) -> Result<(), Error> {
    let words = pool.root("words", Descriptor::MAX_WORDS)?;
    loop {
        let mut descriptor = pool.descriptor();
        for index in 0..width {
            let value = words.word(index)?.read()?;
            descriptor.add_word(words.word(index)?, value, value + 1)?;
        }
        if descriptor.execute()?.succeeded() {
            return Ok(());
        }
    }
}

fn first_three(pool: &Pool) -> [u64; 3] {
    [0, 1, 2].map(|index| pool.find_root("words").unwrap().word(index).unwrap().read().unwrap())
}

#[test]
fn a_thread_frozen_at_any_step_of_a_swap_stops_nobody_and_uses_up_no_descriptors() {
    let setup = |pool: &Pool| increment(pool, 0).unwrap();
    // More operations than the pool has descriptors.
    let others = |pool: &Pool| (0..300).for_each(|_| increment(pool, 3).unwrap());
    at_each_step(
        setup,
        |pool| increment(pool, 3).unwrap(),
        others,
        |pool| assert_eq!(first_three(pool), [301; 3]),
    );
    let check = |pool: &Pool| assert_eq!(first_three(pool), [301, 300, 300]);
    at_each_step(setup, |pool| increment(pool, 1).unwrap(), others, check);
}

#[test]
fn a_swap_that_others_abort_or_overtake_at_any_step_still_succeeds() {
    fn rewrite_zeros(pool: &Pool) {
        let (words, mut descriptor) = (pool.find_root("words").unwrap(), pool.descriptor());
        (0..3).for_each(|index| descriptor.add_word(words.word(index).unwrap(), 0, 0).unwrap());
        assert!(descriptor.execute().unwrap().succeeded());
    }
    let check = |pool: &Pool| assert_eq!(first_three(pool), [0; 3]);
    at_each_step(|pool| increment(pool, 0).unwrap(), rewrite_zeros, rewrite_zeros, check);
}

#[test]
fn a_thread_frozen_at_any_step_of_a_skip_list_operation_stops_nobody() {
    fn list(pool: &Pool) -> SkipList {
        SkipList::open(pool, "list").unwrap()
    }
    let setup = |pool: &Pool| (0..6).for_each(|key| _ = list(pool).insert(2 * key, 0).unwrap());
    let victim = |pool: &Pool| {
        assert_eq!(list(pool).insert(5, 50).unwrap(), None);
        assert!(list(pool).update(8, |value| value + 1).unwrap().is_some());
        assert_eq!(list(pool).remove(2).unwrap(), Some(0));
    };
    let others = |pool: &Pool| {
        [0, 4, 6].into_iter().for_each(|key| assert_eq!(list(pool).remove(key).unwrap(), Some(0)));
        [3, 7].into_iter().for_each(|key| assert_eq!(list(pool).insert(key, 1).unwrap(), None));
        assert!(list(pool).update(8, |value| value + 1).unwrap().is_some());
    };
    at_each_step(setup, victim, others, |pool| {
        let pairs: Vec<_> = list(pool).iter().map(Result::unwrap).collect();
        assert_eq!(pairs, [(3, 1), (5, 50), (7, 1), (8, 2), (10, 0)]);
        pool.check().unwrap();
    });
}

#[test]
fn two_transactions_that_each_write_what_the_other_has_read_do_not_both_commit() {
    fn claim(pool: &Pool, own: usize, meanwhile: &mut dyn FnMut()) {
        let words = pool.find_root("words").unwrap();
        let claim = || {
            let is_free = words.word(1 - own)?.read()? == 0;
            meanwhile();
            words.word(own)?.write(is_free.into())
        };
        pool.run(claim).unwrap();
    }
    around_each_step(
        |pool| increment(pool, 0).unwrap(),
        |pool| claim(pool, 0, &mut || ()),
        |pool, freeze| {
            let mut thaw = None;
            claim(pool, 1, &mut || _ = thaw.get_or_insert_with(freeze));
            thaw.unwrap()();
            assert_eq!(first_three(pool).iter().sum::<u64>(), 1);
        },
    );
}

#[test]
fn a_commit_that_was_aborted_before_a_snapshot_and_wakes_after_it_gives_it_no_old_value() {
    let setup = |pool: &Pool| raise(pool, 0).and(increment(pool, 0)).unwrap();
    around_each_step(
        setup,
        |pool| increment(pool, 2).unwrap(),
        |pool, freeze| {
            let mut thaw = Some(freeze());
            increment(pool, 1).unwrap();
            let (before, anchor) = (first_three(pool), pool.find_root("many").unwrap().word(0).unwrap());
            let seen = pool.run(|| {
                anchor.read()?;
                std::thread::scope(|scope| scope.spawn(|| anchor.write(1)).join().unwrap())?;
                thaw.take().expect("a reader runs once")();
                Ok::<_, Error>(first_three(pool))
            });
            assert_eq!(seen.unwrap(), before);
        },
    );
}

/// Adds 1 to the first `width` words in a transaction.
fn raise(pool: &Pool, width: usize) -> Result<(), Error> {
    let words = pool.root("many", 500)?;
    pool.run(|| (0..width).try_for_each(|index| words.word(index)?.write(words.word(index)?.read()? + 1)))
}

#[test]
fn a_thread_frozen_at_any_step_of_a_transaction_small_or_large_stops_nobody() {
    fn check(pool: &Pool) {
        let words = pool.find_root("many").unwrap();
        assert_eq!([0, 1, 2].map(|index| words.word(index).unwrap().read().unwrap()), [3, 3, 2]);
    }
    let setup = |pool: &Pool| _ = pool.root("many", 500).unwrap();
    let others = |pool: &Pool| [2, 64].into_iter().for_each(|width| raise(pool, width).unwrap());
    at_each_step(setup, |pool| raise(pool, 3).unwrap(), others, check);
    at_each_step(setup, |pool| raise(pool, 64).unwrap(), others, check);
}

/// The victim's old values are out of date by the time that it thaws, in the middle of a reader's closure.
#[test]
fn a_swap_that_is_aborted_while_frozen_misleads_no_later_transaction() {
    let _watchdog = watchdog();
    for step in 0..30 {
        let freezer = Arc::new(Freezer(Barrier::new(2)));
        let pool = watched(in_memory(), freezer.clone());
        let [x, from, to] = [0, 1, 2].map(|index| pool.root("words", 3).unwrap().word(index).unwrap());
        pool.run(|| from.write(1)).unwrap();
        std::thread::scope(|scope| {
            let mut frozen = Some(scope.spawn(|| {
                STEPS_LEFT.set(Some(step));
                let mut descriptor = pool.descriptor();
                descriptor.add_word(x, 0, 5).and(descriptor.add_word(from, 1, 2)).unwrap();
                _ = descriptor.execute().unwrap();
                while STEPS_LEFT.get().is_some() {
                    x.read().unwrap();
                }
            }));
            freezer.0.wait();
            pool.run(|| to.write(from.read()?).and(from.write(0))).unwrap();
            let read_across_the_thaw = || {
                x.read()?;
                frozen.take().map(|frozen| (freezer.0.wait(), frozen.join().unwrap()));
                from.read()
            };
            assert_eq!(pool.run(read_across_the_thaw).unwrap(), 0, "step {step}");
        });
    }
}

/// The swap began before any transaction had, and so is in no history.
#[test]
fn a_one_word_swap_that_is_frozen_across_the_first_transaction_is_not_missed_by_it() {
    let _watchdog = watchdog();
    for step in 0..8 {
        let freezer = Arc::new(Freezer(Barrier::new(2)));
        let pool = watched(in_memory(), freezer.clone());
        let [source, copy] = [0, 1].map(|index| pool.root("words", 2).unwrap().word(index).unwrap());
        std::thread::scope(|scope| {
            let mut frozen = Some(scope.spawn(|| {
                STEPS_LEFT.set(Some(step));
                while STEPS_LEFT.get().is_some() {
                    assert!(
                        source.compare_and_swap(source.read().unwrap(), source.read().unwrap() + 1).unwrap()
                    );
                }
            }));
            freezer.0.wait();
            let copy_across_the_thaw = || {
                let seen = source.read()?;
                frozen.take().map(|frozen| (freezer.0.wait(), frozen.join().unwrap()));
                copy.write(seen + 100)
            };
            pool.run(copy_across_the_thaw).unwrap();
        });
        assert_eq!(copy.read().unwrap(), source.read().unwrap() + 100, "step {step}");
    }
}

#[test]
fn a_thread_frozen_at_any_step_of_a_split_or_a_merge_stops_nobody() {
    fn change(pool: &Pool, inserted: &[u64], removed: &[u64]) {
        let tree = Kind::Tree.open(pool);
        inserted.iter().for_each(|&key| assert_eq!(tree.insert(key, key).unwrap(), None));
        removed.iter().for_each(|&key| assert_eq!(tree.remove(key).unwrap(), Some(key)));
    }
    let setup = |pool: &Pool| change(pool, &Vec::from_iter((0..30).map(|n| 2 * n)), &[]);
    let others = |pool: &Pool| change(pool, &[33, 35], &Vec::from_iter((2..14).map(|n| 2 * n)));
    at_each_step(
        setup,
        |pool| change(pool, &[100], &[100]),
        others,
        |pool| {
            let expected =
                (0..60).filter(|key| key % 2 == 0 && !(4..28).contains(key) || [33, 35].contains(key));
            assert!(Kind::Tree.open(pool).pairs().into_iter().eq(expected.map(|key| (key, key))));
            pool.check().unwrap();
        },
    );
}

#[derive(Default)]
struct Barriers {
    count: AtomicUsize,
    /// The count at which a barrier fails.
    failing: AtomicUsize,
}

impl Barriers {
    /// Makes the `nth` barrier from now fail, counted from 1.
    fn fail(&self, nth: usize) {
        self.failing.store(self.count.load(SeqCst) + nth, SeqCst);
    }
}

impl Probe for Barriers {
    fn before(&self, step: Step) {
        self.count.fetch_add(usize::from(matches!(step, Step::Barrier(_))), SeqCst);
    }

    fn barrier_fails(&self) -> bool {
        self.count.load(SeqCst) == self.failing.load(SeqCst)
    }
}

#[test]
fn an_uncontended_swap_takes_one_barrier_for_any_number_of_words_or_an_insert() {
    let barriers = Arc::new(Barriers::default());
    let pool = watched(in_memory(), barriers.clone());
    let list = SkipList::open(&pool, "list").unwrap();
    increment(&pool, 0).unwrap();
    barriers.count.store(0, SeqCst);
    let taken = || barriers.count.swap(0, SeqCst);
    for width in 1..=Descriptor::MAX_WORDS {
        assert_eq!(increment(&pool, width).map(|()| taken()).unwrap(), 1);
    }
    for key in 0..100 {
        assert_eq!(list.insert(key, 0).map(|_| taken()).unwrap(), 1);
        assert_eq!(list.insert(key, 1).map(|_| taken()).unwrap(), 1);
        assert_eq!(list.get(key).map(|_| taken()).unwrap(), 0);
    }
    (0..100).for_each(|key| assert_eq!(list.remove(key).map(|_| taken()).unwrap(), 1));
}

#[test]
fn an_uncontended_transaction_takes_one_barrier_if_it_fits_a_descriptor_and_otherwise_three() {
    let barriers = Arc::new(Barriers::default());
    let pool = watched(in_memory(), barriers.clone());
    let [list, tree] = Kind::BOTH.map(|kind| kind.open(&pool));
    raise(&pool, 0).unwrap();
    barriers.count.store(0, SeqCst);
    let taken = || barriers.count.swap(0, SeqCst);
    assert_eq!(
        [0, 1, 3, 63, 64, 500].map(|width| raise(&pool, width).map(|()| taken()).unwrap()),
        [0, 1, 1, 1, 3, 3]
    );
    assert_eq!(pool.run(|| list.insert(1, 1).and(tree.insert(1, 1))).map(|_| taken()).unwrap(), 1);
    let load = || (2..200).try_for_each(|key| tree.insert(key, key).map(drop));
    assert_eq!(pool.run(load).map(|()| taken()).unwrap(), 2);
}

#[test]
fn a_transaction_whose_flush_fails_is_whole_or_absent() {
    for (nth, expected) in [(1, 0), (2, 100), (3, 100)] {
        let (scratch, barriers) = (Scratch::new(), Arc::new(Barriers::default()));
        let pool = watched(scratch.create(Pool::MIN_BYTES), barriers.clone());
        raise(&pool, 0).unwrap();
        barriers.fail(nth);
        assert_error!(raise(&pool, 100), Error::Flush { .. });
        assert_error!(raise(&pool, 200), Error::Flush { .. });
        drop(pool);

        let pool = scratch.open().unwrap();
        let words = pool.find_root("many").unwrap();
        assert_eq!((0..500).map(|index| words.word(index).unwrap().read().unwrap()).sum::<u64>(), expected);
    }
}

#[test]
fn a_failed_flush_sticks_until_reopening_and_no_value_that_it_covers_is_read() {
    let _watchdog = watchdog();
    for width in [1, 2] {
        let (scratch, barriers) = (Scratch::new(), Arc::new(Barriers::default()));
        let pool = watched(scratch.create(Pool::MIN_BYTES), barriers.clone());
        increment(&pool, 3).unwrap();
        barriers.fail(1);
        assert_error!(increment(&pool, width), Error::Flush { .. });

        let word = |index| pool.find_root("words").unwrap().word(index).unwrap();
        assert_error!(word(0).read(), Error::Flush { .. });
        assert_eq!(word(2).read().unwrap(), 1);
        assert_error!(word(2).compare_and_swap(1, 2), Error::Flush { .. });
        let mut descriptor = pool.descriptor();
        (3..5).for_each(|index| descriptor.add_word(word(index), 0, 1).unwrap());
        assert_error!(descriptor.execute(), Error::Flush { .. });
        assert_error!(pool.root("new", 1), Error::Flush { .. });
        drop(pool);

        let pool = scratch.open().unwrap();
        assert_eq!(first_three(&pool), [2, width as u64, 1]);
        increment(&pool, 3).unwrap();
    }
}

#[test]
fn the_block_of_an_operation_whose_flush_failed_is_not_written_again() {
    for kind in Kind::BOTH {
        let (scratch, barriers) = (Scratch::new(), Arc::new(Barriers::default()));
        let pool = watched(scratch.create(Pool::MIN_BYTES), barriers.clone());
        let lists = [kind.open(&pool), Kind::List.open(&pool)];
        barriers.fail(1);
        assert_error!(lists[0].insert(1, 10), Error::Flush { .. });
        assert_error!(lists[1].insert(1, 20), Error::Flush { .. });
        drop((lists, pool));

        let pool = scratch.open().unwrap();
        assert_eq!(kind.open(&pool).get(1).unwrap(), Some(10));
        pool.check().unwrap();
    }
}
