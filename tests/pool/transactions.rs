//! `Pool::run`.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{self, Block, Error, Pool, Range, Word};
use txmedley::{TxCell, TxManager};

use crate::map::{Kind, Map};
use crate::{Scratch, assert_error, in_parallel, pool_of, replace_block, small_pool, watchdog};

/// An error that is not the pool's.
const REFUSED: Error = Error::Unfilled;

fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}

fn word(words: Block<'_>, index: usize) -> Word<'_> {
    words.word(index).unwrap()
}

const WORDS: usize = 100;
const LINKS: usize = 4;

#[derive(Clone, Default)]
struct Model {
    maps: [BTreeMap<u64, u64>; 2],
    words: BTreeMap<usize, u64>,
    /// The first word of the block that each link refers to.
    blocks: [Option<u64>; LINKS],
}

struct Program<'a> {
    pool: &'a Pool,
    maps: &'a [Map; 2],
    model: Model,
    rng: SmallRng,
}

impl Program<'_> {
    fn on_map(&mut self) -> Result<(), Error> {
        let (which, key, value) =
            (self.rng.random_range(0..2), self.rng.random_range(0..400), self.rng.random());
        let (map, model) = (&self.maps[which], &mut self.model.maps[which]);
        match self.rng.random_range(0..6) {
            0 | 1 => assert_eq!(map.insert(key, value)?, model.insert(key, value)),
            2 => assert_eq!(
                map.update(key, |_| value)?,
                model.get_mut(&key).map(|old| (*old = value, value).1)
            ),
            3 | 4 => assert_eq!(map.remove(key)?, model.remove(&key)),
            _ => assert_eq!(map.get(key)?, model.get(&key).copied()),
        }
        Ok(())
    }

    fn on_words(&mut self) -> Result<(), Error> {
        let (words, value) = (self.pool.root("words", WORDS)?, self.rng.random());
        let first = self.rng.random_range(0..WORDS);
        for index in first..if self.rng.random_ratio(1, 8) { WORDS } else { first + 1 } {
            let old = self.model.words.insert(index, value).unwrap_or(0);
            assert!(!word(words, index).compare_and_swap(!old, 0)? && word(words, index).read()? == old);
            if value % 2 == 0 {
                word(words, index).write(value)?
            } else {
                assert!(word(words, index).compare_and_swap(old, value)?)
            }
        }
        Ok(())
    }

    fn on_block(&mut self) -> Result<(), Error> {
        let (index, value, guard) = (self.rng.random_range(0..LINKS), self.rng.random(), self.pool.pin());
        let (link, model) = (word(self.pool.root("links", LINKS)?, index), &mut self.model.blocks[index]);
        let old = link.read()?;
        let first = (old != 0).then(|| word(guard.block(old).unwrap(), 0));
        assert_eq!(first.map(Word::read).transpose()?, model.replace(value));
        match (self.rng.random_range(0..4), first) {
            (0, Some(first)) => return first.write(value),
            (0 | 1, _) => return replace_block(self.pool, link, self.rng.random_range(1..100), value),
            (2, _) => (*model = None, link.write(0)?).1,
            _ => {
                let mut block = self.pool.allocate(4)?;
                block.set(0, value)?;
                link.link(block)?;
            }
        }
        if old != 0 {
            self.pool.free(old)?;
            assert_error!(self.pool.free(old), Error::BadOffset { .. });
        }
        Ok(())
    }

    /// In a transaction, a range shows the writes that are made while it runs.
    fn scan(&mut self, depth: u32) -> Result<(), Error> {
        let (which, maps) = (self.rng.random_range(0..2), self.maps);
        let (mut range, mut ends) = (maps[which].iter(), [Unbounded, Unbounded]);
        for _ in 0..30 {
            let (end, mut rest) =
                (self.rng.random_range(0..2), self.model.maps[which].range((ends[0], ends[1])));
            let (found, expected) =
                if end == 0 { (range.next(), rest.next()) } else { (range.next_back(), rest.next_back()) };
            assert_eq!(found.transpose()?, expected.map(|(&key, &value)| (key, value)));
            let Some((&key, _)) = expected else { break };
            ends[end] = Excluded(key);
            if depth > 0 && self.rng.random() {
                self.on_map()?;
            }
        }
        Ok(())
    }

    fn transaction(&mut self, depth: u32) -> Result<(), Error> {
        let (before, pool) = (self.model.clone(), self.pool);
        let length =
            if depth == 0 && self.rng.random_ratio(1, 10) { 200 } else { self.rng.random_range(0..6) };
        let ending = self.rng.random_range(0..6);
        let work = || {
            (0..length).try_for_each(|_| self.statement(depth + 1))?;
            if ending == 0 {
                resume_unwind(Box::new(ending))
            } else if ending == 1 {
                Err(REFUSED)
            } else {
                Ok(())
            }
        };
        match catch_unwind(AssertUnwindSafe(|| pool.run(work))) {
            Err(panic) if !panic.is::<i32>() => resume_unwind(panic),
            Err(_) | Ok(Err(Error::Unfilled)) => self.model = before,
            Ok(outcome) => outcome?,
        }
        Ok(())
    }

    fn statement(&mut self, depth: u32) -> Result<(), Error> {
        match self.rng.random_range(0..20) {
            0..3 if depth < 3 => self.transaction(depth),
            3..5 => self.on_words(),
            5..7 => self.on_block(),
            7 => self.scan(depth),
            _ => self.on_map(),
        }
    }
}

#[test]
fn random_nested_transactions_follow_a_model_and_leak_no_block() {
    let _watchdog = watchdog();
    let (scratch, mut model) = (Scratch::new(), Model::default());
    drop(scratch.create(1 << 20));
    for seed in 0..6 {
        let pool = scratch.open().unwrap();
        let maps = Kind::BOTH.map(|kind| kind.open(&pool));
        let mut program = Program { pool: &pool, maps: &maps, model, rng: SmallRng::seed_from_u64(seed) };
        (0..1_500).try_for_each(|_| program.statement(0)).unwrap();
        model = program.model;
        assert_eq!(maps.each_ref().map(|map| BTreeMap::from_iter(map.pairs())), model.maps);
        drop((pool, maps));
        pool::check(&scratch.path).unwrap();
    }
    let pool = scratch.open().unwrap();
    for map in Kind::BOTH.map(|kind| kind.open(&pool)) {
        pool.run(|| map.iter().try_for_each(|pair| map.remove(pair?.0).map(drop))).unwrap();
    }
    assert_eq!(pool.stats().unwrap().blocks, model.blocks.iter().flatten().count() as u64);
}

#[test]
fn blocks_that_are_rolled_back_can_be_allocated_again() {
    let pool = small_pool();
    let link = word(pool.root("link", 1).unwrap(), 0);
    for turn in 0..200 {
        let link_then_fail =
            || pool.run(|| link.link(pool.allocate(Pool::MAX_BLOCK_WORDS)?).and(Err::<(), _>(REFUSED)));
        assert_error!(
            if turn % 2 == 0 { link_then_fail() } else { pool.run(link_then_fail) },
            Error::Unfilled
        );
    }
    assert_eq!((link.read().unwrap(), pool.stats().unwrap().blocks), (0, 0));
}

/// A transaction copies what it reads to a word, and a rival changes that meanwhile.
#[test]
fn a_word_a_key_an_absent_key_and_a_range_are_each_checked_at_the_commit() {
    type Read = fn(&Map, Word<'_>) -> Result<u64, Error>;
    type Rival = fn(&Map, Word<'_>) -> Result<(), Error>;
    let cases: [(Read, Rival); 5] = [
        (|_, word| word.read(), |_, word| word.write(7)),
        (|map, _| Ok(map.get(2)?.unwrap_or(0)), |map, _| map.insert(2, 7).map(drop)),
        (|map, _| Ok(map.get(3)?.unwrap_or(0)), |map, _| map.insert(3, 7).map(drop)),
        (|map, _| Ok(map.remove(3)?.unwrap_or(0)), |map, _| map.insert(3, 7).map(drop)),
        (|map, _| map.range(30..90).map(|pair| Ok(pair?.1)).sum(), |map, _| map.insert(77, 7).map(drop)),
    ];
    for (kind, (read, rival)) in Kind::BOTH.into_iter().flat_map(|kind| cases.map(|case| (kind, case))) {
        for in_nested_failure in [false, true] {
            let pool = small_pool();
            let (words, map, mut runs) = (pool.root("words", 2).unwrap(), kind.open(&pool), 0);
            (0..60).for_each(|n| _ = map.insert(2 * n, 0).unwrap());
            let copied = pool.run(|| {
                let mut seen = 0;
                let mut look = || read(&map, word(words, 0)).map(|found| seen = found);
                if in_nested_failure {
                    _ = pool.run(|| look().and(Err::<(), _>(REFUSED)))
                } else {
                    look()?
                }
                runs += 1;
                (runs == 1).then(|| elsewhere(|| rival(&map, word(words, 0)))).transpose()?;
                word(words, 1).write(seen + 1)
            });
            assert_eq!((copied.unwrap(), runs, word(words, 1).read().unwrap()), ((), 2, 8), "{kind:?}");
        }
    }
}

/// Each word is changed just before the transaction first reads it. Past some number of those, it would rather run again.
#[test]
fn a_writer_takes_in_changes_to_words_that_it_has_not_used_yet() {
    for (count, expected_runs) in [(20, 1), (200, 2)] {
        let (pool, mut runs) = (small_pool(), 0);
        let words = pool.root("words", count + 1).unwrap();
        let sum = pool.run(|| {
            runs += 1;
            let mut seen = Vec::new();
            for index in 0..count {
                (runs == 1).then(|| elsewhere(|| word(words, index).write(1))).transpose()?;
                seen.push(word(words, index).read()?);
            }
            assert!(seen.is_sorted_by(|a, b| a >= b), "no state had {seen:?}");
            word(words, count).write(seen.iter().sum()).and(word(words, count).read())
        });
        assert_eq!((sum.unwrap(), runs), (count as u64, expected_runs));
    }
}

#[test]
fn a_stale_transaction_sees_its_own_words_in_a_block_that_was_written_late_in_its_last_life() {
    let pool = small_pool();
    let words = pool.root("words", 2).unwrap();
    crate::replace_block(&pool, word(words, 0), 1, 1).unwrap();
    let (guard, offset) = (pool.pin(), word(words, 0).read().unwrap());
    crate::free_block(&pool, word(words, 0)).unwrap();
    let fill = || Vec::from_iter(std::iter::from_fn(|| pool.allocate(1).ok()));
    // This moves the epoch on once, which is all that the guard allows.
    drop(fill());
    let mut guard = Some(guard);
    let outcome = pool.run(|| {
        word(words, 1).read()?;
        let late = guard.take().expect("it does not commit");
        elsewhere(|| late.block(offset)?.word(0)?.write(2).and(word(words, 1).write(1)))?;
        drop(late);
        let mut blocks = fill();
        let mut block = blocks.swap_remove(blocks.iter().position(|block| block.offset() == offset).unwrap());
        block.set(0, 5)?;
        word(words, 0).link(block)?;
        assert_eq!(pool.pin().block(offset)?.word(0)?.read()?, 5);
        Err::<(), _>(REFUSED)
    });
    assert!(outcome.is_err());
}

#[test]
fn stamps_from_an_earlier_opening_cause_no_rerun() {
    const WORDS: usize = 2_000;
    let scratch = Scratch::new();
    let pool = scratch.create(1 << 20);
    let words = pool.root("words", WORDS).unwrap();
    (0..WORDS).for_each(|index| pool.run(|| word(words, index).write(1)).unwrap());
    drop(pool);
    let (pool, mut runs) = (scratch.open().unwrap(), 0);
    let words = pool.root("words", WORDS).unwrap();
    let total = pool.run(|| {
        runs += 1;
        let sum = (0..WORDS).map(|index| word(words, index).read()).sum::<Result<_, _>>()?;
        word(words, 0).write(sum).map(|()| sum)
    });
    assert_eq!((total.unwrap(), runs), (WORDS as u64, 1));
}

#[test]
fn a_reader_runs_once_on_one_state_while_all_of_it_is_replaced() {
    for kind in Kind::BOTH {
        let pool = pool_of(8 << 20);
        let (map, mut runs) = (kind.open(&pool), 0);
        (0..1_000).for_each(|key| _ = map.insert(key, 0).unwrap());
        let before = map.pairs();
        let seen = pool.run(|| {
            runs += 1;
            map.get(0)?;
            elsewhere(|| {
                (0..1_000).try_for_each(|key| map.remove(key).and(map.insert(key + 1_000, 1)).map(drop))
            })?;
            Ok::<_, Error>(map.pairs())
        });
        assert_eq!((seen.unwrap(), runs), (before, 1));
    }
}

#[test]
fn transfers_among_words_and_both_maps_keep_their_sum_in_every_attempt() {
    const ACCOUNTS: u64 = 60;
    let pool = pool_of(64 << 20);
    let (words, maps) = (pool.root("words", 2).unwrap(), Kind::BOTH.map(|kind| kind.open(&pool)));
    let sum = || {
        let in_maps = maps.iter().flat_map(Map::iter).map(|pair| Ok(pair?.1 as i64));
        in_maps.chain((0..2).map(|index| Ok(word(words, index).read()? as i64))).sum::<Result<i64, Error>>()
    };
    let add = |account: u64, amount: u64| match maps.get(account as usize % 3) {
        Some(map) => match map.remove(account)?.unwrap_or(0).wrapping_add(amount) {
            0 => Ok(()),
            balance => map.insert(account, balance).map(drop),
        },
        None => word(words, account as usize % 2)
            .write(word(words, account as usize % 2).read()?.wrapping_add(amount)),
    };
    in_parallel(4, |thread| {
        let mut rng = SmallRng::seed_from_u64(thread);
        for turn in 0..4_000 {
            let [from, to] = [(); 2].map(|()| rng.random_range(0..ACCOUNTS));
            let transfer = || {
                add(from, u64::MAX)?;
                add(to, 1)?;
                assert!(turn % 16 > 0 || sum()? == 0);
                Ok::<_, Error>(())
            };
            pool.run(transfer).unwrap();
            let (mut lone, [a, b]) =
                (pool.descriptor(), [0, 1].map(|index| word(words, index).read().unwrap()));
            lone.add_word(word(words, 0), a, a.wrapping_sub(1))
                .and(lone.add_word(word(words, 1), b, b.wrapping_add(1)))
                .unwrap();
            _ = lone.execute().unwrap();
        }
    });
    assert_eq!(pool.run(sum).unwrap(), 0);
}

#[test]
fn a_long_transaction_finishes_against_short_writers_and_readers() {
    const LONG: usize = 20_000;
    let pool = pool_of(8 << 20);
    let (words, done) = (pool.root("words", LONG).unwrap(), AtomicBool::new(false));
    let add = |index| word(words, index).write(word(words, index).read()? + 1);
    let added = in_parallel(4, |thread| {
        let (mut rng, mut added) = (SmallRng::seed_from_u64(thread), 0);
        while !done.load(SeqCst) {
            let index = rng.random_range(0..LONG);
            match thread {
                0 => {
                    (
                        pool.run(|| (0..LONG).try_for_each(add)).unwrap(),
                        added += LONG,
                        done.store(added == 5 * LONG, SeqCst),
                    )
                        .0
                }
                1 => (pool.run(|| add(index)).unwrap(), added += 1).0,
                2 => {
                    added += usize::from(
                        word(words, index)
                            .read()
                            .and_then(|old| word(words, index).compare_and_swap(old, old + 1))
                            .unwrap(),
                    )
                }
                _ => _ = word(words, index).read().unwrap(),
            }
        }
        added as u64
    });
    assert_eq!(
        (0..LONG).map(|index| word(words, index).read().unwrap()).sum::<u64>(),
        added.iter().sum::<u64>()
    );
}

#[test]
fn a_transaction_that_reads_much_finishes_while_one_thread_polls_its_write_and_another_commits() {
    const READ: usize = 100_000;
    let pool = pool_of(8 << 20);
    let words = pool.root("words", READ + 2).unwrap();
    let (count, other) = (word(words, READ), word(words, READ + 1));
    let sum_and_count = || {
        let sum = (0..READ).map(|index| word(words, index).read()).sum::<Result<u64, _>>()?;
        count.write(count.read()? + sum + 1)
    };
    in_parallel(3, |thread| {
        while count.read().unwrap() < 10 {
            match thread {
                0 => pool.run(sum_and_count).unwrap(),
                1 => other.write(other.read().unwrap() + 1).unwrap(),
                _ => {}
            }
        }
    });
    assert_eq!(count.read().unwrap(), 10);
}

#[test]
fn a_load_fits_in_one_transaction_if_it_fits_in_the_pool_and_otherwise_changes_nothing() {
    let _watchdog = watchdog();
    for kind in Kind::BOTH {
        let pool = pool_of(1 << 20);
        let (map, empty) = (kind.open(&pool), pool.stats().unwrap());
        let load = |keys: u64| {
            pool.run(|| (0..keys).try_for_each(|n| pool.run(|| map.insert(n * 7_919 % keys, n)).map(drop)))
        };
        assert_error!(load(30_000), Error::Full { .. });
        assert_eq!(pool.stats().unwrap(), empty);
        load(10_000).unwrap();
        assert_eq!(map.iter().count(), 10_000);
    }
}

#[test]
fn a_commit_with_no_room_for_its_log_is_an_error_and_only_a_spill_raises_the_version() {
    let pool = small_pool();
    let words = pool.root("words", 2_000).unwrap();
    let set = |count| pool.run(|| (0..count).try_for_each(|index| word(words, index).write(count as u64)));
    assert_error!(set(2_000), Error::Full { .. });
    set(63).unwrap();
    assert_eq!((word(words, 63).read().unwrap(), pool.stats().unwrap().format_version), (0, 1));
    (0..50).for_each(|turn| set(400 + turn).unwrap());
    assert_eq!((word(words, 448).read().unwrap(), pool.stats().unwrap().format_version), (449, 2));
}

#[test]
fn a_transaction_can_use_the_room_that_was_freed_just_before_it() {
    let pool = small_pool();
    let list = Kind::List.open(&pool);
    let keys = (0..).take_while(|&key| list.insert(key, key).is_ok()).count() as u64;
    for key in 0..keys.min(50) {
        list.remove(key).unwrap();
        pool.run(|| list.insert(key, 0)).unwrap();
    }
}

#[test]
fn another_pool_and_a_carried_range_are_errors_that_name_their_cause() {
    fn has_released_traits<
        T: Send + Sync + Clone + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe,
    >() {
    }
    has_released_traits::<(Range<'_>, Pool, Word<'_>)>();
    let (pool, other) = (small_pool(), small_pool());
    let foreign = word(other.root("word", 1).unwrap(), 0);
    assert_error!(pool.run(|| foreign.read()), Error::ForeignPool);
    assert_error!(pool.run(|| foreign.write(1)), Error::ForeignPool);
    assert_error!(pool.run(|| other.run(|| Ok::<_, Error>(()))), Error::ForeignPool);
    assert_error!(foreign.link(pool.allocate(1).unwrap()), Error::ForeignPool);
    for kind in Kind::BOTH {
        let (map, foreign) = (kind.open(&pool), kind.open(&other));
        map.insert(1, 1).unwrap();
        assert_error!(pool.run(|| foreign.insert(1, 1)), Error::ForeignPool);
        assert_error!(pool.run(|| foreign.iter().next().transpose()), Error::ForeignPool);
        let (mut from_outside, mut from_inside) =
            (map.iter(), pool.run(|| Ok::<_, Error>(map.iter())).unwrap());
        assert_error!(pool.run(|| from_outside.next().transpose()), Error::Carried);
        assert_error!(pool.run(|| from_inside.clone().next().transpose()), Error::Carried);
        assert_error!(from_inside.next().transpose(), Error::Carried);
        assert!(from_inside.next().is_none());
    }
}

#[test]
fn a_pools_transactions_and_a_managers_do_not_join_each_other() {
    let (pool, tx) = (small_pool(), TxManager::new());
    let (word, cell) = (word(pool.root("word", 1).unwrap(), 0), TxCell::new(&tx, 0));
    assert_error!(tx.try_run(|| pool.run(|| word.write(1)).and(Err::<(), _>(REFUSED))), Error::Unfilled);
    assert_error!(pool.run(|| Err::<(), _>((tx.run(|| cell.set(1)), REFUSED).1)), Error::Unfilled);
    assert_eq!((word.read().unwrap(), cell.get()), (1, 1));
}

#[test]
fn an_update_in_a_transaction_may_change_its_own_map() {
    for kind in Kind::BOTH {
        let pool = small_pool();
        let map = kind.open(&pool);
        let meddle = |old| {
            (map.remove(1).unwrap(), (1..40).for_each(|key| _ = map.insert(key, 0).unwrap()), old + 1).2
        };
        assert_eq!(pool.run(|| map.insert(1, 5).and(map.update(1, meddle))).unwrap(), Some(6));
        assert!(map.pairs().into_iter().eq((1..40).map(|key| (key, if key == 1 { 6 } else { 0 }))));
        assert_eq!(pool.run(|| map.update(1, |_| map.remove(1).unwrap().unwrap())).unwrap(), None);
    }
}
