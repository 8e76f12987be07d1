//! An iterator that lives across nested rollbacks gives no item twice, none that is absent, and each that stays.

use std::collections::BTreeSet;
use std::ops::Bound::Unbounded;
use std::sync::Arc;

use rand::prelude::*;
use txmedley::{Queue, TxManager};

use crate::support::{Bag, Kind, rng, rolled_back};

test_on!(maps_and_queue: an_iterator_keeps_its_place_through_random_nests);
test_on!(ordered_maps: so_does_a_range_that_is_walked_from_both_ends);

const SEEDS: usize = 200;

/// Random work around an iterator, and what it should see.
struct Walk<'a> {
    tx: &'a TxManager,
    bag: &'a Bag<u64>,
    rng: SmallRng,
    made: u64,
    present: BTreeSet<u64>,
    given: BTreeSet<u64>,
    /// The items that have been present since the iterator was made.
    steady: BTreeSet<u64>,
}

type Items<'a> = dyn Iterator<Item = u64> + 'a;

impl Walk<'_> {
    /// Each item is new, and lands anywhere among the keys.
    fn put(&mut self) {
        self.made += 1;
        let item = self.made.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.bag.put(item);
        self.present.insert(item);
    }

    fn take(&mut self) {
        if let Some(item) = self.bag.take() {
            assert!(self.present.remove(&item));
            self.steady.remove(&item);
        }
    }

    fn advance(&mut self, items: &mut Items<'_>) -> bool {
        let item = items.next();
        match item {
            Some(item) => {
                assert!(self.present.contains(&item) && self.given.insert(item), "absent, or twice")
            }
            None => assert!(self.steady.is_subset(&self.given), "an item was missed"),
        }
        item.is_some()
    }

    fn wander(&mut self, items: &mut Items<'_>, stride: usize, depth: u32) {
        for _ in 0..self.rng.random_range(1..8) {
            let times = 0..self.rng.random_range(1..=stride);
            match self.rng.random_range(0..21) {
                0..6 => times.for_each(|_| _ = self.advance(items)),
                6..11 => times.for_each(|_| self.put()),
                11..14 => times.for_each(|_| self.take()),
                14 => (self.bag.clear(), self.present.clear(), self.steady.clear()).0,
                _ if depth > 0 => {
                    let (tx, before, fails) = (self.tx, self.present.clone(), self.rng.random_bool(0.7));
                    let nest = || (self.wander(items, stride, depth - 1), (!fails).then_some(()).ok_or(())).1;
                    if tx.try_run(nest).is_err() {
                        self.present = before;
                    }
                }
                _ => {}
            }
        }
    }
}

fn wander_with<'a>(tx: &TxManager, bag: &Bag<u64>, seed: usize, iter: &dyn Fn() -> Box<Items<'a>>) {
    // Long strides split leaves, resize tables, and make the transaction's nodes private.
    let stride = if seed.is_multiple_of(10) { 150 } else { 3 };
    let (present, given, steady) = Default::default();
    let mut walk = Walk { tx, bag, rng: rng(seed), made: 0, present, given, steady };
    (0..seed % 3 * stride).for_each(|_| walk.put());
    tx.run(|| {
        (0..seed % 4 * stride).for_each(|_| walk.put());
        walk.steady = walk.present.clone();
        let mut items = iter();
        (0..3).for_each(|_| walk.wander(&mut items, stride, 3));
        while walk.advance(&mut items) {}
    });
    assert_eq!(bag.sorted(), Vec::from_iter(walk.present), "seed {seed}");
}

fn an_iterator_keeps_its_place_through_random_nests(kind: Kind) {
    for seed in 0..SEEDS {
        let tx = TxManager::new();
        let bag = kind.bag(&tx);
        wander_with(&tx, &bag, seed, &|| bag.iter());
    }
}

fn so_does_a_range_that_is_walked_from_both_ends(kind: Kind) {
    for seed in 0..SEEDS {
        let tx = TxManager::new();
        let map = kind.map::<u64>(&tx);
        wander_with(&tx, &(Arc::new((tx.clone(), map.clone())) as _), seed, &|| {
            let (mut range, mut rng) = (map.ordered().range((Unbounded, Unbounded)), rng(seed));
            let either_end = move || if rng.random() { range.next() } else { range.next_back() };
            Box::new(std::iter::from_fn(either_end).map(|pair| pair.0))
        });
    }
}

#[test]
fn a_queues_iterator_that_has_given_a_rolled_back_item_gives_no_old_one_again() {
    // One that has reported the end stays there.
    for (steps, in_nest, rest) in [(3, Some(3), &[4][..]), (4, None, &[])] {
        let tx = TxManager::new();
        let mut queue = Queue::new(&tx);
        queue.extend(0..3u64);
        tx.run(|| {
            let mut items = queue.iter();
            assert!(items.by_ref().take(steps).eq(0..3));
            assert_eq!(rolled_back(&tx, || (queue.push(3), items.next()).1), in_nest);
            assert_eq!((queue.pop(), queue.push(4)).0, Some(0));
            assert_eq!(Vec::from_iter(items), rest);
        });
    }
}
