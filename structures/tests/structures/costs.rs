//! Work, counted in loads, and the rotating list's upkeep.

use std::cell::Cell;
use std::cmp::Ordering;
use std::rc::Rc;
use std::sync::Arc;

use txmedley::TxManager;
use txmedley::test_hooks::{Point, with_hook};
use txmedley_structures::RotatingSkipList;

use crate::support::{Kind, watched};

pub fn loads(work: impl FnOnce()) -> u64 {
    let count = Rc::new(Cell::new(0));
    let counted = count.clone();
    with_hook(move |point| counted.set(counted.get() + u64::from(point == Point::Loaded)), work);
    count.get()
}

/// A list with no index would take 10,000 loads for a key.
#[test]
fn a_bulk_load_sees_its_own_index_and_tail() {
    const KEYS: u64 = 20_000;
    for (kind, key_of) in [Kind::Fraser, Kind::Rotating, Kind::Queue]
        .into_iter()
        .flat_map(|kind| [|n| n, |n| KEYS - 1 - n].map(|key_of: fn(u64) -> u64| (kind, key_of)))
    {
        let tx = TxManager::new();
        let subject = kind.make(&tx);
        let loading = loads(|| tx.run(|| (0..KEYS).for_each(|n| _ = subject.insert(key_of(n), n))));
        let finding = loads(|| (0..KEYS).step_by(10).for_each(|key| assert!(subject.get(key).is_some())));
        assert!(loading < 400 * KEYS && finding < 400 * KEYS / 10, "{kind:?}: {loading} and {finding}");
        assert_eq!(subject.iter().count() as u64, KEYS);
    }
}

#[test]
fn lone_insertions_in_order_keep_the_skip_lists_shallow() {
    const KEYS: u64 = 20_000;
    for kind in [Kind::Fraser, Kind::Rotating] {
        for key_of in [|n| n, |n| KEYS - n] {
            let list = kind.make(&TxManager::new());
            let loading = loads(|| (0..KEYS).for_each(|n| _ = list.insert(key_of(n), n)));
            let finding =
                loads(|| (0..KEYS).step_by(10).for_each(|n| assert_eq!(list.get(key_of(n)), Some(n))));
            assert!(loading < 400 * KEYS && finding < 400 * KEYS / 10, "{kind:?}: {loading} and {finding}");
        }
    }
}

#[test]
fn a_removal_unlinks_its_node_without_waiting_for_another_search() {
    for kind in [Kind::Hash, Kind::Fraser, Kind::Tree] {
        let tx = TxManager::new();
        let map = kind.make(&tx);
        (0..200).for_each(|key| _ = map.insert(key, key));
        (0..100).rev().for_each(|n| _ = (map.remove(2 * n + 1), tx.run(|| map.remove(2 * n))));
        tx.collect();
        assert_eq!(map.alive(), 0, "{kind:?}");
    }
}

/// Only lowering the index frees the keys of its nodes.
#[test]
fn the_upkeep_frees_the_keys_of_an_emptied_rotating_list() {
    watched(|| {
        let tx = TxManager::new();
        let list = Kind::Rotating.make(&tx);
        // Each turn lowers the index several times, so the wheels go all the way round.
        for _ in 0..6 {
            (0..3_000).for_each(|key| _ = list.insert(key, key));
            assert!(list.values().into_iter().eq(0..3_000));
            (0..3_000).for_each(|key| assert_eq!(list.remove(key), Some(key)));
            while list.alive() > 100 {
                // Changes are counted by sampling, so the last round may need a few more.
                list.insert(0, 0);
                list.remove(0);
                tx.collect();
            }
        }
    });
}

/// Each of its searches ends at the head, so it would tend the first stretch for ever.
#[test]
fn keys_that_the_upkeep_finds_in_no_order_do_not_hold_it_up() {
    #[derive(Clone, PartialEq, Eq)]
    struct Fickle(u64, Arc<()>);

    impl Ord for Fickle {
        fn cmp(&self, other: &Self) -> Ordering {
            let is_upkeep = std::thread::current().name() == Some("txmedley-rotate");
            if is_upkeep { Ordering::Greater } else { self.0.cmp(&other.0) }
        }
    }

    impl PartialOrd for Fickle {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            Some(self.cmp(other))
        }
    }

    watched(|| {
        let (tx, alive) = (TxManager::new(), Arc::new(()));
        let (list, key) = (RotatingSkipList::new(&tx), |number| Fickle(number, alive.clone()));
        tx.run(|| (0..8_000).for_each(|number| _ = list.insert(key(number), ())));
        tx.run(|| (0..8_000).for_each(|number| assert_eq!(list.remove(&key(number)), Some(()))));
        while Arc::strong_count(&alive) > 100 {
            list.insert(key(0), ());
            list.remove(&key(0));
            tx.collect();
        }
    });
}

/// The thread has a handle of the list, so the values would outlive the user's if it did.
#[test]
fn the_upkeep_ends_with_the_last_handle() {
    let list = Kind::Rotating.make(&TxManager::new());
    (0..5_000).for_each(|key| _ = list.insert(key, key));
    let (census, other) = (list.census.clone(), list.clone());
    drop(list);
    assert_eq!(other.get(4_999), Some(4_999));
    drop(other);
    assert_eq!(Arc::strong_count(&census), 1);
}
