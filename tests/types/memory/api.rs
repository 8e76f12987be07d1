//! Traits, constructors, and keys and values of every shape.

use std::fmt::Debug;
use std::hash::RandomState;
use std::ops::Bound::{Excluded, Included};

use txmedley::{HashMap, Queue, SkipMap, TreeMap, TxCell, TxManager};

use crate::support::{Data, Kind, elsewhere};

test_on!(everything: items_of_any_size_and_alignment_come_back_intact);
test_on!(maps: closures_are_called_only_when_their_result_is_needed);

/// Runs `$body` with `$map` bound to an empty map of each of the given types.
macro_rules! with_each {
    ($($type:ident),+ => |$map:ident| $body:block) => {
        $({
            let $map = $type::new(&TxManager::new());
            $body
        })+
    };
}

fn share<T: Clone + Debug + Send + Sync + 'static>(handle: &T, work: impl FnOnce(T) + Send) {
    let clone = handle.clone();
    elsewhere(move || work(clone));
}

#[test]
fn a_cloned_handle_is_the_same_collection_on_any_thread() {
    with_each!(HashMap, SkipMap, TreeMap => |map| {
        share(&map, |map| _ = map.insert(1u64, 2u64));
        assert_eq!(map.get(&1), Some(2));
    });
    let tx = TxManager::default();
    let (queue, cell) = (Queue::new(&tx), TxCell::new(&tx, 0u64));
    share(&(tx, queue.clone(), cell.clone()), |(tx, queue, cell)| tx.run(|| queue.push(cell.replace(1))));
    assert_eq!((queue.pop(), cell.get()), (Some(0), 1));
}

#[test]
fn debug_shows_the_contents() {
    with_each!(HashMap, SkipMap, TreeMap => |map| {
        map.insert(1u64, 2u64);
        assert_eq!(format!("{map:?}"), "{1: 2}");
    });
    let tx = TxManager::new();
    let (queue, cell) = (Queue::new(&tx), TxCell::new(&tx, 7u64));
    assert_eq!(tx.run(|| format!("{:?}", (queue.push(1u64), queue.push(2), &queue).2)), "[1, 2]");
    assert!(format!("{cell:?}").contains('7'));
}

#[test]
fn a_reference_to_a_collection_can_be_iterated_and_stays_finished() {
    with_each!(HashMap, SkipMap, TreeMap => |map| {
        map.insert(1u64, 2u64);
        let mut iter = (&map).into_iter();
        assert_eq!((iter.next(), iter.next()), (Some((1, 2)), None));
        map.insert(3, 4);
        assert_eq!(iter.next(), None);
    });
    let queue = Queue::new(&TxManager::new());
    queue.push(1u64);
    assert!((&queue).into_iter().eq([1]));
}

#[test]
fn look_ups_take_borrowed_keys() {
    with_each!(HashMap, SkipMap, TreeMap => |map| {
        map.insert("key".to_owned(), 1u64);
        assert_eq!((map.get("key"), map.contains_key("key"), map.get("other")), (Some(1), true, None));
        assert_eq!((map.read("key", |n| n + 1), map.update("key", |n| n + 2)), (Some(2), Some(3)));
        assert_eq!(map.remove("key"), Some(3));
    });
    with_each!(SkipMap, TreeMap => |map| {
        ["a", "b", "c"].into_iter().for_each(|key| _ = map.insert(key.to_owned(), 0u64));
        assert!(map.range::<str, _>((Excluded("a"), Included("c"))).map(|pair| pair.0).eq(["b", "c"]));
    });
}

#[test]
fn ranges_take_every_range_syntax_and_iter_runs_backwards() {
    fn keys(pairs: impl Iterator<Item = (u64, u64)>) -> Vec<u64> {
        pairs.map(|pair| pair.0).collect()
    }
    with_each!(SkipMap, TreeMap => |map| {
        (0..4u64).for_each(|key| _ = map.insert(key, 0u64));
        assert_eq!([keys(map.range(1..3)), keys(map.range(1..=2))], [[1, 2]; 2]);
        assert_eq!([keys(map.range(..2)), keys(map.range(..=1)), keys(map.range(2..))], [[0, 1], [0, 1], [2, 3]]);
        assert_eq!([keys(map.range::<u64, _>(..)), keys(map.iter().rev())], [[0, 1, 2, 3], [3, 2, 1, 0]]);
    });
}

#[test]
fn a_hash_map_works_with_any_capacity_and_hasher() {
    let tx = TxManager::new();
    for capacity in [0, 1, 100, 100_000] {
        let map = HashMap::with_capacity(&tx, capacity);
        (0..500u64).for_each(|key| _ = map.insert(key, key));
        assert!(map.len() == 500 && (0..500).all(|key| map.remove(&key) == Some(key)));
    }
    let map = HashMap::with_hasher(&tx, RandomState::new());
    (0..500u64).for_each(|key| _ = map.insert(key, key));
    assert!((0..500).all(|key| map.get(&key) == Some(key)));
}

#[test]
fn the_default_hasher_is_seeded_anew_for_each_map() {
    let order = || Vec::from_iter(Kind::Hash.filled(&TxManager::new(), 0..100, 0).iter());
    assert_ne!(order(), order());
}

#[test]
fn read_does_not_clone() {
    struct NeverCloned(u64);
    impl Clone for NeverCloned {
        fn clone(&self) -> Self {
            panic!("the value was cloned")
        }
    }
    with_each!(HashMap, SkipMap, TreeMap => |map| {
        (0..200u64).for_each(|key| _ = map.insert(key, NeverCloned(key)));
        assert!((0..200).all(|key| map.contains_key(&key) && map.read(&key, |value| value.0) == Some(key)));
    });
    assert_eq!(TxCell::new(&TxManager::new(), NeverCloned(1)).read(|value| value.0), 1);
}

fn closures_are_called_only_when_their_result_is_needed(kind: Kind) {
    let map = kind.filled(&TxManager::new(), [1], 10);
    assert_eq!(map.get_or_insert_with(1, &mut || unreachable!()), 10);
    assert_eq!(
        (map.update(&2, &mut |_| unreachable!()), map.read(&2, &mut |_| unreachable!())),
        (None, None)
    );
}

fn items_of_any_size_and_alignment_come_back_intact(kind: Kind) {
    /// Larger and more strictly aligned than any pooled node.
    #[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
    #[repr(align(4096))]
    struct Aligned(u8);
    impl Clone for Aligned {
        fn clone(&self) -> Self {
            assert!(std::hint::black_box(std::ptr::from_ref(self)).is_aligned());
            Aligned(self.0)
        }
    }
    fn round_trip<T: Data>(kind: Kind, items: Vec<T>) {
        let bag = kind.bag(&TxManager::new());
        items.iter().for_each(|item| bag.put(item.clone()));
        assert!(bag.sorted() == items && items.contains(&bag.take().unwrap()));
    }
    round_trip(kind, vec![()]);
    round_trip(kind, (0..40).map(Aligned).collect());
}
