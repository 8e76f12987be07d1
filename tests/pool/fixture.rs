//! A file of each version, which every later release must open. Each lists the 64-byte lines that are not zero, after their
//! offsets.
//!
//! `v1.hex` was cut off in the middle of two swaps: one is committed and not released, and one is installed and not decided.
//! `v2.hex` was cut off after the commit of a transaction that spills, before its release.

use std::collections::BTreeMap;

use txmedley::pool::{self, BwTree, Pool, RootKind, SkipList};

use crate::Scratch;

const V1: &str = include_str!("v1.hex");
const V2: &str = include_str!("v2.hex");

fn fixture(lines: &str) -> Vec<u8> {
    let mut bytes = vec![0; Pool::MIN_BYTES as usize];
    for (offset, hex) in lines.lines().map(|line| line.split_once(' ').unwrap()) {
        let line = &mut bytes[offset.parse().unwrap()..][..64];
        for (index, byte) in line.iter_mut().enumerate() {
            *byte = u8::from_str_radix(&hex[2 * index..][..2], 16).unwrap();
        }
    }
    bytes
}

#[test]
fn a_version_1_pool_that_crashed_is_checked_unchanged_and_then_rolls_forward_and_back() {
    let scratch = Scratch::new();
    std::fs::write(&scratch.path, fixture(V1)).unwrap();
    let stats = pool::check(&scratch.path).unwrap();
    let roots: Vec<_> = stats.roots.iter().map(|root| (&*root.name, root.kind, root.keys)).collect();
    assert_eq!(roots, [("squares", RootKind::SkipList, Some(20)), ("words", RootKind::Words(6), None)]);
    assert!(stats.blocks == 21 && std::fs::read(&scratch.path).unwrap() == fixture(V1));

    let pool = scratch.open().unwrap();
    let words = pool.root("words", 6).unwrap();
    let values = [0, 1, 2, 3, 4, 5].map(|index| words.word(index).unwrap().read().unwrap());
    assert_eq!(values[..5], [10, 11, 0, 0, u64::MAX]);
    assert_eq!(pool.pin().block(values[5]).unwrap().word(0).unwrap().read().unwrap(), 42);

    let list = SkipList::open(&pool, "squares").unwrap();
    let squares: BTreeMap<u64, u64> = (0..20).map(|key| (key, key * key)).collect();
    assert_eq!(list.iter().rev().collect::<Result<BTreeMap<_, _>, _>>().unwrap(), squares);
    squares.iter().for_each(|(&key, &square)| assert_eq!(list.remove(key).unwrap(), Some(square)));
    assert_eq!(pool.stats().unwrap().blocks, 1);

    pool.run(|| list.insert(1, 1).and(words.word(0)?.write(12))).unwrap();
    assert_eq!(pool.stats().unwrap().format_version, 1);
    BwTree::open(&pool, "tree").unwrap();
    drop((pool, list));
    assert_eq!(pool::check(&scratch.path).unwrap().format_version, 2);
}

#[test]
fn a_version_2_pool_that_crashed_redoes_its_spill_and_has_its_tree() {
    let scratch = Scratch::new();
    std::fs::write(&scratch.path, fixture(V2)).unwrap();
    let stats = pool::check(&scratch.path).unwrap();
    assert_eq!(
        (stats.format_version, stats.roots[0].kind, stats.roots[0].keys),
        (2, RootKind::BwTree, Some(40))
    );

    let pool = scratch.open().unwrap();
    let words = pool.root("words", 64).unwrap();
    assert!((0..64).all(|index| words.word(index).unwrap().read().unwrap() == 1 + index as u64));
    let squares = BwTree::open(&pool, "squares").unwrap();
    assert!(squares.iter().map(Result::unwrap).eq((1..=40).map(|key| (key, key * key))));
}
