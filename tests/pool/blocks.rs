//! The allocator and the recycling policies.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{Descriptor, Error, NewBlock, Pool, Recycle};

use crate::{assert_error, free_block, in_parallel, pool_of, replace_block, small_pool};

/// Every line that can be allocated now.
fn all_free_lines(pool: &Pool) -> Vec<NewBlock<'_>> {
    std::iter::from_fn(|| pool.allocate(1).ok()).collect()
}

#[test]
fn each_policy_frees_exactly_the_blocks_that_it_names() {
    let table = [
        (Recycle::None, false, false),
        (Recycle::FreeOne, true, true),
        (Recycle::FreeNewOnFailure, false, true),
        (Recycle::FreeOldOnSuccess, true, false),
    ];
    for (policy, frees_old_on_success, frees_new_on_failure) in table {
        for succeeds in [true, false] {
            let pool = small_pool();
            let [link, other] = [0, 1].map(|index| pool.root("words", 2).unwrap().word(index).unwrap());
            replace_block(&pool, link, 4, 1).unwrap();
            let (old, block) = (link.read().unwrap(), pool.allocate(4).unwrap());
            let new = block.offset();

            let mut descriptor = pool.descriptor();
            descriptor.reserve_entry(link, old, policy).unwrap();
            descriptor.fill_block(link, block).unwrap();
            descriptor.add_word(other, u64::from(!succeeds), 5).unwrap();
            let outcome = descriptor.execute().unwrap();
            assert_eq!(
                (outcome.succeeded(), link.read().unwrap()),
                (succeeds, if succeeds { new } else { old })
            );

            let kept = outcome.into_blocks();
            let free: Vec<u64> = all_free_lines(&pool).iter().map(NewBlock::offset).collect();
            let case = format!("{policy:?}, succeeds: {succeeds}");
            assert_eq!(free.contains(&old), succeeds && frees_old_on_success, "{case}");
            assert_eq!(free.contains(&new), !succeeds && frees_new_on_failure, "{case}");
            assert_eq!(kept.len(), usize::from(!succeeds && !frees_new_on_failure), "{case}");
            assert_eq!(
                pool.stats().unwrap().blocks,
                1 + u64::from(succeeds && !frees_old_on_success),
                "{case}"
            );
        }
    }
}

#[test]
fn a_full_pool_is_an_error_and_dropped_blocks_come_back_zeroed_in_any_size() {
    let pool = small_pool();
    let word = pool.root("word", 1).unwrap().word(0).unwrap();
    let mut lines = all_free_lines(&pool);
    assert_eq!(lines.len() as u64 * 64, pool.stats().unwrap().free_bytes);
    assert_error!(pool.allocate(1), Error::Full { .. });
    assert_error!(pool.root("more", 1), Error::Full { .. });

    lines.iter_mut().for_each(|block| block.set(3, u64::MAX).unwrap());
    let mut discarded = pool.descriptor();
    discarded.reserve_entry(word, 0, Recycle::None).unwrap();
    discarded.fill_block(word, lines.swap_remove(0)).unwrap();
    drop((discarded, lines));

    replace_block(&pool, word, Pool::MAX_BLOCK_WORDS, 0).unwrap();
    let guard = pool.pin();
    let rest = pool.stats().unwrap().free_bytes as usize / 16;
    for block in [guard.block(word.read().unwrap()).unwrap(), pool.root("the rest", rest).unwrap()] {
        assert!((0..block.words()).all(|index| block.word(index).unwrap().read().unwrap() == 0));
    }
}

#[test]
fn a_bad_size_or_offset_is_an_error() {
    let pool = small_pool();
    assert_error!(pool.allocate(0), Error::BlockSize { .. });
    assert_error!(pool.allocate(Pool::MAX_BLOCK_WORDS + 1), Error::BlockSize { .. });
    assert_error!(pool.allocate(5).unwrap().set(8, 0), Error::BadIndex { .. });

    let root = pool.root("word", 1).unwrap();
    replace_block(&pool, root.word(0).unwrap(), 9, 0).unwrap();
    let (guard, block) = (pool.pin(), root.word(0).unwrap().read().unwrap());
    assert_eq!(guard.block(block).unwrap().words(), 12);
    let offsets = (0..Pool::MIN_BYTES + 4096).step_by(4).chain([u64::MAX, u64::MAX - 63, 1 << 63]);
    let good = offsets.filter(|&offset| !matches!(guard.block(offset), Err(Error::BadOffset { .. })));
    assert_eq!(good.collect::<Vec<_>>(), [block, root.offset()]);
}

#[test]
fn freeing_a_block_twice_or_freeing_what_is_no_block_is_refused() {
    let pool = small_pool();
    let root = pool.root("words", 2).unwrap();
    let [a, b] = [0, 1].map(|index| root.word(index).unwrap());
    replace_block(&pool, a, 8, 0).unwrap();
    let block = a.read().unwrap();
    b.compare_and_swap(0, block).unwrap();

    let mut both = pool.descriptor();
    for word in [a, b] {
        both.reserve_entry(word, block, Recycle::FreeOne).unwrap();
        both.fill(word, 0).unwrap();
    }
    assert_error!(both.execute(), Error::BadOffset { .. });
    for wrong in [block + 64, root.offset(), 1, u64::MAX] {
        b.compare_and_swap(b.read().unwrap(), wrong).unwrap();
        assert_error!(free_block(&pool, b), Error::BadOffset { .. });
    }
    free_block(&pool, a).unwrap();
    b.compare_and_swap(u64::MAX, block).unwrap();
    assert_error!(free_block(&pool, b), Error::BadOffset { .. });
    assert_eq!((b.read().unwrap(), pool.stats().unwrap().blocks), (block, 0));
}

#[test]
fn the_largest_descriptor_commits_and_one_more_block_is_refused() {
    let pool = small_pool();
    let words = pool.root("words", Descriptor::MAX_WORDS).unwrap();
    let mut descriptor = pool.descriptor();
    for word in (0..words.words()).map(|index| words.word(index).unwrap()) {
        descriptor.reserve_entry(word, 0, Recycle::FreeOne).unwrap();
        if let Err(error) = descriptor.fill_block(word, pool.allocate(Pool::MAX_BLOCK_WORDS).unwrap()) {
            assert!(matches!(error, Error::TooManyBlocks));
            descriptor.fill(word, 1).unwrap();
        }
    }
    assert!(descriptor.execute().unwrap().succeeded());
    assert_eq!(pool.stats().unwrap().blocks, Descriptor::MAX_BLOCKS as u64);
}

#[test]
fn a_freed_block_is_reused_only_after_the_guard_that_saw_it_even_if_its_thread_has_gone() {
    let pool = small_pool();
    let word = pool.root("word", 1).unwrap().word(0).unwrap();
    replace_block(&pool, word, 1, 42).unwrap();
    let guard = pool.pin();
    let offset = word.read().unwrap();
    in_parallel(1, |_| free_block(&pool, word).unwrap());

    let rest = all_free_lines(&pool);
    assert!(rest.iter().all(|block| block.offset() != offset));
    assert_eq!(guard.block(offset).unwrap().word(0).unwrap().read().unwrap(), 42);
    drop(guard);
    assert_eq!(pool.allocate(1).unwrap().offset(), offset);
}

#[test]
fn racing_replacements_of_mixed_sizes_neither_leak_nor_share_a_block() {
    const SLOTS: usize = 4;
    let pool = pool_of(16 << 20);
    let slots = pool.root("slots", SLOTS).unwrap();
    in_parallel(4, |thread| {
        let mut rng = SmallRng::seed_from_u64(thread);
        for round in 0..10_000 {
            let slot = slots.word(rng.random_range(0..SLOTS)).unwrap();
            replace_block(&pool, slot, rng.random_range(1..=20), thread << 32 | round).unwrap();
            let guard = pool.pin();
            let first = guard.block(slot.read().unwrap()).unwrap().word(0).unwrap();
            let before = first.read().unwrap();
            if round % 64 == 0 {
                std::thread::yield_now();
            }
            assert_eq!(first.read().unwrap(), before, "a block was reused under a guard");
        }
    });
    assert_eq!(pool.stats().unwrap().blocks, SLOTS as u64);
    (0..SLOTS).for_each(|slot| free_block(&pool, slots.word(slot).unwrap()).unwrap());
    let whole_heap = pool.stats().unwrap().free_bytes as usize / 16;
    pool.root("no line is still taken", whole_heap).unwrap();
}

#[test]
fn churn_stays_at_the_start_of_the_heap_so_that_roots_still_fit() {
    let pool = pool_of(4 << 20);
    let slots = pool.root("slots", 100).unwrap();
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..30_000 {
        replace_block(&pool, slots.word(rng.random_range(0..100)).unwrap(), rng.random_range(1..=40), 0)
            .unwrap();
    }
    pool.root("most of the pool", (3 << 20) / 16).unwrap();
}
