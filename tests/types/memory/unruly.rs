//! Keys and values that a pack must not take for plain numbers.

use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use txmedley::{HashMap, SkipMap, TreeMap, TxManager};

use crate::support::watched;

/// Enough keys for many packs.
const MANY: u64 = 3_000;

/// Its `<` disagrees with its `cmp`, as that of a float with `total_cmp` does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
struct Backwards(u64);

#[allow(clippy::derive_ord_xor_partial_ord, reason = "that is the test")]
impl Ord for Backwards {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.cmp(&self.0)
    }
}

#[test]
fn keys_are_ordered_by_cmp_alone() {
    macro_rules! check {
        ($($map:ident)+) => {$(
            let map = $map::new(&TxManager::new());
            (0..200).for_each(|n| _ = map.insert(Backwards(n), n));
            let range = || map.range(Backwards(150)..Backwards(20)).map(|pair| pair.1);
            assert!(range().eq((21..=150).rev()) && range().rev().eq(21..=150));
        )+};
    }
    check!(SkipMap TreeMap);
}

/// Small, and with no destructor, but not `Copy`: it must stay where it is, and be cloned only when asked for.
struct Tally(AtomicU64);

impl Clone for Tally {
    fn clone(&self) -> Self {
        panic!("a neighbour was cloned")
    }
}

#[test]
fn a_value_that_is_not_copy_is_neither_moved_nor_cloned_for_a_neighbour() {
    macro_rules! check {
        ($($map:ident)+) => {$(
            let map = $map::new(&TxManager::new());
            map.insert(0, Tally(AtomicU64::new(0)));
            map.read(&0, |tally| {
                (1..MANY).for_each(|key| assert!(map.insert_if_absent(key, Tally(AtomicU64::new(0)))));
                tally.0.store(5, SeqCst);
            });
            assert_eq!(map.read(&0, |tally| tally.0.load(SeqCst)), Some(5));
        )+};
    }
    check!(HashMap SkipMap TreeMap);
}

/// Its order is not transitive, nor even antisymmetric, but it gives the same answer each time.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Contrary(u64);

impl Hash for Contrary {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl Ord for Contrary {
    fn cmp(&self, other: &Self) -> Ordering {
        (foldhash::fast::FixedState::with_seed(1).hash_one((self, other)) % 3).cmp(&1)
    }
}

impl PartialOrd for Contrary {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn writes_end_and_keep_count_when_the_order_is_inconsistent() {
    macro_rules! check {
        ($($map:ident)+) => {$(
            let (map, mut len) = ($map::new(&TxManager::new()), 0);
            (0..MANY).for_each(|key| len += usize::from(map.insert_if_absent(Contrary(key), ())));
            (0..20 * MANY).for_each(|key| len -= usize::from(map.remove(&Contrary(key)).is_some()));
            assert_eq!(map.len(), len);
        )+};
    }
    watched(|| {
        check!(SkipMap TreeMap);
    });
}
