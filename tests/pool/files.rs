//! Creating, locking and refusing files.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{self, Damage, Error, FlushMode, Pool, SkipList};

use crate::{Scratch, assert_error, watchdog};

// From `docs/pool-format.md`.
const DESCRIPTORS: usize = 4096;
const ROOTS: usize = 266_240;
const TABLE: usize = 274_432;
/// In the smallest pool.
const HEAP: usize = 276_480;

fn checksum(words: &[u64]) -> u64 {
    words.iter().chain(&[0]).fold(0x9e37_79b9_7f4a_7c15, |sum, word| {
        let product = (sum ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ (product >> 32)
    })
}

fn put(bytes: &mut [u8], offset: usize, words: &[u64]) {
    let encoded: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    bytes[offset..][..encoded.len()].copy_from_slice(&encoded);
}

fn header(version: u64, state: u64, size: u64) -> Vec<u8> {
    let fields = [u64::from_le_bytes(*b"TXMDPOOL"), version | state << 32, size, 7];
    fields.into_iter().chain([checksum(&fields)]).flat_map(u64::to_le_bytes).collect()
}

/// The bytes of a pool with a list of 100 keys. With `reopened` its descriptors are empty, so that recovery
/// repairs no damage.
fn pool_bytes(reopened: bool) -> Vec<u8> {
    let scratch = Scratch::new();
    fs::write(&scratch.path, header(1, 1, Pool::MIN_BYTES)).unwrap();
    let list = SkipList::open(&scratch.open().unwrap(), "list").unwrap();
    (0..100).for_each(|key| _ = list.insert(key, key).unwrap());
    drop(list);
    if reopened {
        scratch.open().unwrap();
    }
    fs::read(&scratch.path).unwrap()
}

/// Every way of opening refuses `bytes` with one message, which names the file, and changes nothing.
#[track_caller]
fn refusal(scratch: &Scratch, bytes: &[u8]) -> Error {
    fs::write(&scratch.path, bytes).unwrap();
    let error = scratch.open().unwrap_err();
    assert!(error.to_string().contains("test.pool"), "{error}");
    assert_eq!(Pool::open_or_create(&scratch.path, 1 << 20).unwrap_err().to_string(), error.to_string());
    assert_eq!(pool::check(&scratch.path).unwrap_err().to_string(), error.to_string());
    assert!(fs::read(&scratch.path).unwrap() == bytes, "the file was changed");
    error
}

#[test]
fn a_foreign_truncated_extended_or_newer_file_is_refused_by_name_and_unchanged() {
    let (scratch, good) = (Scratch::new(), pool_bytes(false));
    for foreign in [&b"hello\n"[..], &b"a longer text\n".repeat(50_000), &vec![0; good.len()], b"TXMD"] {
        assert!(matches!(refusal(&scratch, foreign), Error::NotAPool { .. }));
    }
    for length in [8, 39, 40, 4096, ROOTS, good.len() - 1] {
        assert!(
            matches!(refusal(&scratch, &good[..length]), Error::Truncated { found, .. } if found == length as u64)
        );
    }
    let longer = [&good[..], &[0]].concat();
    assert!(matches!(refusal(&scratch, &longer), Error::Damaged { damage: Damage::TrailingBytes, .. }));
    let newer = [&header(3, 2, Pool::MIN_BYTES), &good[40..]].concat();
    assert!(matches!(refusal(&scratch, &newer), Error::Version { found: 3, supported: 2, .. }));
    for (state, size) in [(2, 40), (1, u64::MAX), (3, 40)] {
        assert!(matches!(
            refusal(&scratch, &header(1, state, size)),
            Error::Damaged { damage: Damage::Header, .. }
        ));
    }
}

#[test]
fn what_is_not_a_file_is_refused_and_a_missing_file_is_not_created() {
    let scratch = Scratch::new();
    assert_error!(Pool::open(scratch.directory.path()), Error::NotAPool { .. });
    assert_error!(Pool::open_or_create(scratch.directory.path(), 1 << 20), Error::NotAPool { .. });
    assert!(matches!(scratch.open(), Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound));
    assert!(!scratch.path.exists());
    let message = Pool::open(scratch.directory.path().join("a\x1b[2J")).unwrap_err().to_string();
    assert!(message.contains("a\\u{1b}[2J"), "{message}");
}

#[test]
fn a_flipped_bit_in_the_header_or_a_root_is_refused() {
    let (scratch, mut bytes) = (Scratch::new(), pool_bytes(true));
    let root_values = (ROOTS..ROOTS + 2 * 128).filter(|byte| byte % 16 < 8).step_by(3);
    for byte in (0..48).chain([4095]).chain(root_values) {
        bytes[byte] ^= 1 << (byte % 8);
        refusal(&scratch, &bytes);
        bytes[byte] ^= 1 << (byte % 8);
    }
}

#[test]
fn a_committed_descriptor_that_names_no_word_is_refused_before_any_other_is_redone() {
    let (scratch, mut bytes) = (Scratch::new(), pool_bytes(false));
    let head = 1 << 10 | 1 << 2 | 3;
    for offset in [0, HEAP as u64 + 8, Pool::MIN_BYTES, u64::MAX - 15] {
        put(&mut bytes, DESCRIPTORS + 200 * 1024, &[head, checksum(&[offset, 5, head]), offset, 5]);
        assert!(matches!(refusal(&scratch, &bytes), Error::Damaged { damage: Damage::Descriptor, .. }));
    }
}

#[test]
fn check_finds_a_leak_a_freed_node_a_bad_table_and_a_broken_link() {
    let (scratch, good) = (Scratch::new(), pool_bytes(true));
    let cases = [
        (TABLE + 16 * 10, 1 << 32 | 1, Damage::Leak),
        (TABLE + 16, 0, Damage::SkipList),
        (TABLE + 16 * 10, 1, Damage::Table),
        (HEAP, 1000, Damage::SkipList),
        (HEAP + 32, 0, Damage::SkipList),
    ];
    for (offset, value, expected) in cases {
        let mut bytes = good.clone();
        put(&mut bytes, offset, &[value]);
        fs::write(&scratch.path, &bytes).unwrap();
        let found = pool::check(&scratch.path);
        assert!(
            matches!(found, Err(Error::Damaged { damage, .. }) if damage == expected),
            "{offset}: {found:?}"
        );
    }
}

#[test]
fn no_damage_to_a_pool_makes_its_use_panic_or_hang() {
    let _watchdog = watchdog();
    let (scratch, good) = (Scratch::new(), pool_bytes(true));
    fs::write(&scratch.path, &good).unwrap();
    let file = fs::OpenOptions::new().write(true).open(&scratch.path).unwrap();
    let (mut rng, mut errors) = (SmallRng::seed_from_u64(1), 0);
    let head = good.len() - 4096;
    let regions = [DESCRIPTORS..DESCRIPTORS + 2048, TABLE..TABLE + 96, HEAP..HEAP + 8192, head..good.len()];
    for _ in 0..400 {
        let mut bytes = good.clone();
        for _ in 0..rng.random_range(1..30) {
            let region = regions[rng.random_range(0..regions.len())].clone();
            let (at, from) = (rng.random_range(region.clone()) & !7, rng.random_range(region) & !7);
            match rng.random_range(0..4) {
                0 => bytes[at + rng.random_range(0..8)] ^= 1 << rng.random_range(0..8),
                1 => put(&mut bytes, at, &[rng.random()]),
                2 => put(&mut bytes, at, &[[0, u64::MAX, u64::MAX << 10][rng.random_range(0..3)]]),
                _ => bytes.copy_within(from..from + 8, at),
            }
        }
        file.write_all_at(&bytes, 0).unwrap();
        _ = pool::check(&scratch.path);
        let list = SkipList::open(&scratch.open().unwrap(), "list").unwrap();
        errors += list.iter().chain(list.iter().rev()).filter(Result::is_err).count();
        for key in (0..110).step_by(3) {
            errors += [list.get(key), list.insert(key + 1, 0), list.remove(key + 2)]
                .iter()
                .filter(|r| r.is_err())
                .count();
        }
    }
    assert!(errors > 0, "the damage never reached the list");
}

#[test]
fn a_second_opening_is_refused_directly_or_through_a_link_until_the_last_handle_goes() {
    let scratch = Scratch::new();
    let list = SkipList::open(&scratch.create(Pool::MIN_BYTES), "list").unwrap();
    let (symbolic, hard) = (scratch.directory.path().join("symbolic"), scratch.directory.path().join("hard"));
    std::os::unix::fs::symlink(&scratch.path, &symbolic).unwrap();
    fs::hard_link(&scratch.path, &hard).unwrap();
    for path in [&scratch.path, &symbolic, &hard] {
        assert_error!(Pool::open(path), Error::Locked { .. });
        assert_error!(Pool::open_or_create(path, 1 << 20), Error::Locked { .. });
        assert_error!(pool::stat(path), Error::Locked { .. });
    }
    drop(list);
    Pool::open(&symbolic).unwrap();
}

#[test]
fn creation_allocates_every_byte_and_replaces_no_file() {
    let scratch = Scratch::new();
    let allocated = |path: &Path| fs::metadata(path).unwrap().blocks() * 512;
    drop(scratch.create(3_000_001));
    assert!(allocated(&scratch.path) >= 3_000_001);
    let again = Pool::create(&scratch.path, 1 << 20);
    assert!(matches!(again, Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::AlreadyExists));
    assert_eq!(Pool::open_or_create(&scratch.path, 1 << 20).unwrap().stats().unwrap().file_bytes, 3_000_001);

    if cfg!(target_os = "linux") {
        fs::write(&scratch.path, header(1, 2, 1 << 20)).unwrap();
        fs::OpenOptions::new().write(true).open(&scratch.path).unwrap().set_len(1 << 20).unwrap();
        scratch.open().unwrap();
        assert!(allocated(&scratch.path) >= 1 << 20, "a sparse copy kept its holes");
    }
}

#[test]
fn a_failed_creation_leaves_no_file() {
    let scratch = Scratch::new();
    for bytes in [0, Pool::MIN_BYTES - 1, Pool::MAX_BYTES + 1, u64::MAX] {
        assert_error!(Pool::create(&scratch.path, bytes), Error::PoolSize { .. });
    }
    match Pool::builder().flush_mode(FlushMode::Dax).create(&scratch.path, 1 << 20) {
        Ok(pool) => assert_eq!(pool.flush_mode(), FlushMode::Dax),
        Err(error) => {
            assert!(matches!(error, Error::Unsupported { .. }) && !scratch.path.exists(), "{error}")
        }
    }
}

#[test]
fn a_new_pool_is_for_its_owner_only() {
    let scratch = Scratch::new();
    scratch.create(Pool::MIN_BYTES);
    assert_eq!(fs::metadata(&scratch.path).unwrap().mode() & 0o077, 0);
}

#[test]
fn a_creation_that_crashed_at_any_step_opens_empty() {
    let scratch = Scratch::new();
    let cut = [0, 40, 4096, Pool::MIN_BYTES as usize].map(|length| {
        let mut bytes = header(1, 1, Pool::MIN_BYTES);
        bytes.resize(length, 0);
        bytes
    });
    // A file's length can reach the disk before its contents do.
    for bytes in cut.into_iter().chain([vec![0; 40]]) {
        fs::write(&scratch.path, bytes).unwrap();
        let pool = Pool::open_or_create(&scratch.path, Pool::MIN_BYTES).unwrap();
        assert!(pool.stats().unwrap().roots.is_empty());
        SkipList::open(&pool, "list").unwrap().insert(1, 2).unwrap();
        drop(pool);
        assert_eq!(pool::check(&scratch.path).unwrap().blocks, 1);
    }
}

#[test]
fn the_default_mode_survives_power_loss_and_a_pool_moves_between_modes_and_addresses() {
    let (scratch, copy) = (Scratch::new(), Scratch::new());
    let pool = Pool::create(&scratch.path, Pool::MIN_BYTES).unwrap();
    assert_ne!(pool.flush_mode(), FlushMode::WriteBack);
    let list = SkipList::open(&pool, "list").unwrap();
    (0..5).for_each(|key| _ = list.insert(key, key).unwrap());

    // The first mapping is still there, so the copy's is elsewhere.
    fs::copy(&scratch.path, &copy.path).unwrap();
    let moved = SkipList::open(&copy.open().unwrap(), "list").unwrap();
    assert_eq!(moved.remove(0).unwrap(), Some(0));
    assert!(moved.iter().map(Result::unwrap).eq(list.range(1..).map(Result::unwrap)));
}
