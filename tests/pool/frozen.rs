//! Threads stopped at each step, barriers that fail, and what an operation costs.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};

use txmedley::pool::internals::{Image, Probe, Step};
use txmedley::pool::{Descriptor, Error, Pool, SkipList};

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

/// Freezes `victim` before each of its steps in turn, and runs `others` to the end meanwhile.
fn at_each_step(setup: fn(&Pool), victim: fn(&Pool), others: fn(&Pool), check: fn(&Pool)) {
    let _watchdog = watchdog();
    for step in 0.. {
        let freezer = Arc::new(Freezer(Barrier::new(2)));
        let pool = watched(in_memory(), freezer.clone());
        setup(&pool);
        let froze = std::thread::scope(|scope| {
            let frozen = scope.spawn(|| {
                STEPS_LEFT.set(Some(step));
                victim(&pool);
                let froze = STEPS_LEFT.take().is_none();
                if !froze {
                    freezer.0.wait();
                    freezer.0.wait();
                }
                froze
            });
            freezer.0.wait();
            others(&pool);
            freezer.0.wait();
            frozen.join().unwrap()
        });
        check(&pool);
        if !froze {
            return assert!(step > 3);
        }
    }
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
fn an_uncontended_swap_takes_one_barrier_for_any_number_of_words_and_an_insert_two() {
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
        assert_eq!(list.insert(key, 0).map(|_| taken()).unwrap(), 2);
        assert_eq!(list.insert(key, 1).map(|_| taken()).unwrap(), 1);
        assert_eq!(list.get(key).map(|_| taken()).unwrap(), 0);
    }
    (0..100).for_each(|key| assert_eq!(list.remove(key).map(|_| taken()).unwrap(), 1));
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
    for (nth, expected) in [(1, None), (2, Some(10))] {
        let (scratch, barriers) = (Scratch::new(), Arc::new(Barriers::default()));
        let pool = watched(scratch.create(Pool::MIN_BYTES), barriers.clone());
        let lists = ["first", "second"].map(|name| SkipList::open(&pool, name).unwrap());
        barriers.fail(nth);
        assert_error!(lists[0].insert(1, 10), Error::Flush { .. });
        assert_error!(lists[1].insert(1, 20), Error::Flush { .. });
        drop((lists, pool));

        let pool = scratch.open().unwrap();
        assert_eq!(SkipList::open(&pool, "first").unwrap().get(1).unwrap(), expected);
        pool.check().unwrap();
    }
}
