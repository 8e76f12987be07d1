//! The multi-word CAS and the roots.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{Block, Descriptor, Error, Pool, Recycle, SkipList};

use crate::{Scratch, assert_error, in_parallel, pool_of, small_pool};

fn swap(pool: &Pool, words: Block<'_>, changes: &[(usize, u64, u64)]) -> bool {
    let mut descriptor = pool.descriptor();
    for &(index, expected, desired) in changes {
        descriptor.add_word(words.word(index).unwrap(), expected, desired).unwrap();
    }
    descriptor.execute().unwrap().succeeded()
}

fn values(words: Block<'_>) -> Vec<u64> {
    (0..words.words()).map(|index| words.word(index).unwrap().read().unwrap()).collect()
}

#[test]
fn a_swap_changes_every_word_or_none_and_all_64_bits_are_the_users() {
    let pool = small_pool();
    let words = pool.root("words", 3).unwrap();
    assert!(swap(&pool, words, &[(2, 0, u64::MAX), (0, 0, 1 << 63), (1, 0, 7)]));
    assert!(!swap(&pool, words, &[(0, 1 << 63, 1), (1, 7, 2), (2, 0, 3)]));
    assert!(!swap(&pool, words, &[(1, 8, 9)]));
    assert!(swap(&pool, words, &[]));
    assert_eq!(values(words), [1 << 63, 7, u64::MAX]);
    assert!(words.word(2).unwrap().compare_and_swap(u64::MAX, 5).unwrap());
    assert_eq!(values(words), [1 << 63, 7, 5]);
}

#[test]
fn a_removed_word_and_a_dropped_descriptor_change_nothing() {
    let pool = small_pool();
    let words = pool.root("words", 3).unwrap();
    let [a, b, c] = [0, 1, 2].map(|index| words.word(index).unwrap());
    let mut descriptor = pool.descriptor();
    descriptor.add_word(a, 0, 1).unwrap();
    drop(descriptor);

    let mut descriptor = pool.descriptor();
    descriptor.reserve_entry(a, 99, Recycle::None).unwrap();
    descriptor.add_word(b, 0, 2).unwrap();
    assert!(descriptor.remove_word(a) && !descriptor.remove_word(a) && !descriptor.remove_word(c));
    descriptor.reserve_entry(c, 0, Recycle::None).unwrap();
    descriptor.fill(c, 3).unwrap();
    assert!(descriptor.execute().unwrap().succeeded());
    assert_eq!(values(words), [0, 2, 3]);
}

#[test]
fn each_misuse_of_a_descriptor_is_an_error_that_leaves_it_usable() {
    let (pool, other) = (small_pool(), small_pool());
    let words = pool.root("words", Descriptor::MAX_WORDS + 1).unwrap();
    let foreign = other.root("words", Descriptor::MAX_WORDS + 1).unwrap().word(0).unwrap();
    let word = |index| words.word(index).unwrap();
    assert_error!(words.word(Descriptor::MAX_WORDS + 1), Error::BadIndex { .. });
    assert_error!(words.word(usize::MAX), Error::BadIndex { .. });

    let mut descriptor = pool.descriptor();
    descriptor.reserve_entry(word(0), 0, Recycle::FreeOne).unwrap();
    assert_error!(descriptor.add_word(word(0), 0, 2), Error::DuplicateWord);
    assert_error!(descriptor.reserve_entry(word(0), 0, Recycle::None), Error::DuplicateWord);
    assert_error!(descriptor.add_word(foreign, 0, 1), Error::ForeignPool);
    assert_error!(descriptor.fill(foreign, 1), Error::ForeignPool);
    assert_error!(descriptor.fill_block(word(0), other.allocate(1).unwrap()), Error::ForeignPool);
    assert!(!descriptor.remove_word(foreign));
    assert_error!(descriptor.fill(word(1), 1), Error::NotReserved);
    descriptor.fill(word(0), 1).unwrap();
    assert_error!(descriptor.fill(word(0), 2), Error::NotReserved);
    (1..Descriptor::MAX_WORDS).for_each(|index| descriptor.add_word(word(index), 0, 1).unwrap());
    assert_error!(descriptor.add_word(word(Descriptor::MAX_WORDS), 0, 1), Error::TooManyWords);
    assert!(descriptor.execute().unwrap().succeeded());

    let mut descriptor = pool.descriptor();
    descriptor.add_word(word(0), 1, 2).unwrap();
    descriptor.reserve_entry(word(1), 1, Recycle::None).unwrap();
    assert_error!(descriptor.execute(), Error::Unfilled);
    assert_eq!(values(words).iter().sum::<u64>(), Descriptor::MAX_WORDS as u64);
}

#[test]
fn a_swap_whose_expected_values_hold_never_fails_whoever_touches_its_words() {
    const THREADS: u64 = 8;
    const SHARED: usize = 6;
    const ROUNDS: u64 = 10_000;
    let pool = small_pool();
    let words = pool.root("words", SHARED + THREADS as usize).unwrap();
    in_parallel(THREADS, |thread| {
        let (mut rng, own) = (SmallRng::seed_from_u64(thread), SHARED + thread as usize);
        for round in 0..ROUNDS {
            let mut changes: Vec<_> = (0..SHARED).filter(|_| rng.random()).map(|word| (word, 0, 0)).collect();
            assert!(words.word(rng.random_range(0..SHARED)).unwrap().compare_and_swap(0, 0).unwrap());
            changes.push((own, round, round + 1));
            assert!(swap(&pool, words, &changes), "a swap failed, though no value differed");
        }
    });
    assert_eq!(values(words)[SHARED..], [ROUNDS; THREADS as usize]);
}

#[test]
fn more_threads_than_descriptors_keep_a_total_and_count_every_transfer() {
    const THREADS: u64 = 300;
    const ROUNDS: u64 = 200;
    let pool = small_pool();
    let words = pool.root("words", 5).unwrap();
    in_parallel(THREADS, |thread| {
        let mut rng = SmallRng::seed_from_u64(thread);
        for _ in 0..ROUNDS {
            let (from, to) = (rng.random_range(0..2), rng.random_range(2..4));
            loop {
                let now = values(words);
                let changes =
                    [(from, u64::MAX), (to, 1), (4, 1)].map(|(i, add)| (i, now[i], now[i].wrapping_add(add)));
                if swap(&pool, words, &changes) {
                    break;
                }
            }
        }
    });
    let end = values(words);
    assert_eq!(
        (end[..4].iter().fold(0, |sum: u64, value| sum.wrapping_add(*value)), end[4]),
        (0, THREADS * ROUNDS)
    );
}

#[test]
fn a_root_keeps_its_name_size_and_kind() {
    let scratch = Scratch::new();
    let pool = scratch.create(Pool::MIN_BYTES);
    let name = "é\0".repeat(13) + "x";
    pool.root(&name, 200).unwrap().word(199).unwrap().compare_and_swap(0, 9).unwrap();
    SkipList::open(&pool, "list").unwrap();
    drop(pool);

    let pool = scratch.open().unwrap();
    assert_eq!(pool.find_root(&name).unwrap().word(199).unwrap().read().unwrap(), 9);
    assert!(pool.find_root("absent").is_none() && pool.find_root("list").is_none());
    assert_error!(pool.root(&name, 201), Error::RootMismatch { .. });
    assert_error!(SkipList::open(&pool, &name), Error::RootMismatch { .. });
    let message = pool.root("list", 16).unwrap_err().to_string();
    assert_eq!(message, "root \"list\" is a skip list, not an array of 16 words");
}

#[test]
fn a_root_beyond_the_limits_is_refused_and_takes_no_space() {
    let pool = pool_of(1 << 20);
    let before = pool.stats().unwrap();
    assert_error!(pool.root("", 1), Error::BadRoot { .. });
    assert_error!(pool.root(&"x".repeat(41), 1), Error::BadRoot { .. });
    assert_error!(pool.root("empty", 0), Error::BadRoot { .. });
    assert_error!(pool.root("large", 1 << 20), Error::Full { .. });
    assert_error!(pool.root("huge", usize::MAX), Error::Full { .. });
    assert_eq!(pool.stats().unwrap(), before);
    (0..64).for_each(|index| _ = pool.root(&index.to_string(), 1).unwrap());
    assert_error!(pool.root("one more", 1), Error::TooManyRoots);
}

#[test]
fn threads_that_ask_for_one_new_root_get_the_same_one() {
    let pool = small_pool();
    let offsets = in_parallel(8, |_| pool.root("shared", 300).unwrap().offset());
    assert_eq!(offsets, [offsets[0]; 8]);
    assert_eq!(pool.stats().unwrap().roots.len(), 1);
}

#[test]
fn handles_cross_threads_and_unwinding() {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use txmedley::pool::{Block, Guard, NewBlock, SkipList, Word};

    // The check is that this compiles.
    fn shared<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
    shared::<(Pool, SkipList, Word<'_>, Block<'_>, NewBlock<'_>, Guard<'_>, Descriptor<'_>)>();
}
