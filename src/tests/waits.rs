//! Who waits for a call that has priority, and for a large commit.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use super::count::passes;
use super::kinds::{Kind, Map};
use super::threads::{elsewhere, watched};
use crate::freeze::{Point, with_hook};
use crate::{TxCounter, TxManager};

const MAPS: [Kind; 3] = [Kind::Hash, Kind::Skip, Kind::Tree];
const KEYS: u64 = 4_000;

fn waits_elsewhere(work: impl FnOnce() + Send) -> bool {
    elsewhere(|| passes(Point::Waiting, work)) > 0
}

/// Runs `work` in a transaction that loses until it has a ticket, and then lets `other` run on another thread.
/// Returns whether that had to wait, and whether it defeated the transaction.
fn beside_priority(tx: &TxManager, work: &dyn Fn(), other: &(dyn Fn() + Sync)) -> (bool, bool) {
    let (bait, has_ticket) = (Kind::Cell.register(tx), Rc::new(Cell::new(false)));
    let (noted, mut waited, mut reruns) = (has_ticket.clone(), None, 0);
    let attempt = || {
        bait.set(bait.get());
        work();
        match waited {
            _ if !has_ticket.get() => elsewhere(|| bait.set(1)),
            None => waited = Some(waits_elsewhere(other)),
            Some(_) => reruns += 1,
        }
    };
    with_hook(move |point| noted.update(|has| has || point == Point::TicketTaken), || tx.run(attempt));
    (waited.unwrap(), reruns > 0)
}

const PASSES: (bool, bool) = (false, false);
/// The holder is frozen meanwhile, so its term runs out.
const WAITS: (bool, bool) = (true, true);

#[test]
fn a_ticket_holds_up_only_the_writers_of_a_map_that_would_defeat_its_holder() {
    watched(|| {
        for kind in MAPS {
            let tx = TxManager::new();
            let (map, unrelated) = (kind.filled(&tx, 0..KEYS, 0), kind.map::<u64>(&tx));
            let beside = |other: &(dyn Fn() + Sync)| {
                beside_priority(&tx, &|| _ = (map.insert(0, 1), map.get(&100), map.get(&KEYS)), other)
            };
            assert_eq!(beside(&|| _ = unrelated.insert(0, 1)), PASSES);
            assert_eq!(beside(&|| _ = tx.run(|| unrelated.insert(0, map.get(&0).unwrap()))), PASSES);
            assert_eq!(beside(&|| assert_eq!(map.iter().count(), map.len())), PASSES);
            for key in [0, 100, KEYS] {
                assert_eq!(beside(&|| _ = map.insert(key, 2)), WAITS, "{kind:?}, key {key}");
            }
            // A few may share a pack with one of the holder's.
            let distant =
                Vec::from_iter((1_000..3_000).step_by(100).map(|key| beside(&|| _ = map.insert(key, 2))));
            let share = |outcome| distant.iter().filter(|&&other| other == outcome).count();
            assert!(share(PASSES) >= 15 && share(PASSES) + share(WAITS) == 20, "{kind:?}: {distant:?}");
        }
    });
}

#[test]
fn a_ticket_lets_through_what_commutes_with_its_holder() {
    watched(|| {
        let tx = TxManager::new();
        let (queue, counter) = (Kind::Queue.bag(&tx), TxCounter::new(&tx, 0));
        (0..10u64).for_each(|item| queue.put(item));
        let (pop, add) = (|| assert!(queue.take().is_some()), || counter.add(1));
        assert_eq!(beside_priority(&tx, &pop, &|| queue.put(0)), PASSES);
        assert_eq!(beside_priority(&tx, &pop, &pop), WAITS);
        assert_eq!(beside_priority(&tx, &add, &add), PASSES);
        assert_eq!(beside_priority(&tx, &|| _ = counter.get(), &add), WAITS);
    });
}

fn raise_all(map: &Map<u64>) {
    (0..KEYS).for_each(|key| _ = map.update(&key, &mut |count| count + 1));
}

/// Runs `commit`, frozen while `others` runs at each pass of `target` whose number `is_chosen`. Returns how often it
/// was frozen, and how often it proposed.
fn frozen_at(
    (target, is_chosen): (Point, fn(usize) -> bool),
    others: impl Fn() + 'static,
    commit: impl FnOnce(),
) -> (usize, usize) {
    let (counts, seen) = (Rc::new(Cell::new((0, 0))), Cell::new(0));
    let counted = counts.clone();
    let hook = move |point| {
        let freezes = point == target && is_chosen(seen.replace(seen.get() + 1));
        freezes.then(&others);
        counted.update(|(frozen, proposed)| {
            (frozen + usize::from(freezes), proposed + usize::from(point == Point::Prepared))
        });
    };
    with_hook(hook, commit);
    counts.get()
}

/// Reads every key in every way, and asserts that each holds 0.
fn read_zeros(tx: &TxManager, map: &Map<u64>) {
    let get_each = || assert!((0..KEYS).step_by(7).all(|key| map.get(&key) == Some(0)));
    get_each();
    tx.run(get_each);
    assert_eq!(map.iter().filter(|pair| pair.1 == 0).count(), KEYS as usize);
}

#[test]
fn readers_pass_a_large_commit_that_has_not_taken_its_stamp() {
    watched(|| {
        for kind in MAPS {
            let tx = TxManager::new();
            let map = kind.filled(&tx, 0..KEYS, 0);
            let (reader, read) = (tx.clone(), map.clone());
            let readers = move || assert!(!waits_elsewhere(|| read_zeros(&reader, &read)));
            let (frozen, proposed) =
                frozen_at((Point::Installed, usize::is_power_of_two), readers, || tx.run(|| raise_all(&map)));
            assert!(frozen >= 7 && proposed == 1, "{kind:?}: frozen {frozen} times, proposed {proposed}");
            assert!(map.iter().all(|pair| pair.1 == 1));
        }
    });
}

#[test]
fn no_reader_passes_a_large_commit_that_has_taken_its_stamp() {
    watched(|| {
        for (kind, point) in
            MAPS.into_iter().flat_map(|kind| [(kind, Point::Stamped), (kind, Point::Validated)])
        {
            let tx = TxManager::new();
            let map = kind.filled(&tx, 0..KEYS, 0);
            let (reader, read) = (tx.clone(), map.clone());
            let readers = move || assert!(waits_elsewhere(|| read_zeros(&reader, &read)));
            assert_eq!(frozen_at((point, |nth| nth == 0), readers, || tx.run(|| raise_all(&map))), (1, 2));
            assert!(map.iter().all(|pair| pair.1 == 1));
        }
    });
}

#[test]
fn a_writer_that_has_passed_a_large_commit_causes_no_write_skew() {
    watched(|| {
        for (kind, point) in
            MAPS.into_iter().flat_map(|kind| [(kind, Point::Installed), (kind, Point::Validated)])
        {
            let tx = TxManager::new();
            let (map, veto) = (kind.filled(&tx, 0..KEYS, 0), Arc::new(Kind::Cell.register(&tx)));
            let shared = (tx.clone(), map.clone(), veto.clone());
            let object = move || {
                let (tx, map, veto) = &shared;
                elsewhere(|| tx.run(|| map.get(&0).filter(|&count| count == 0).map(|_| veto.set(1))));
            };
            frozen_at((point, |nth| nth == 0), object, || {
                _ = tx.run(|| (veto.get() == 0).then(|| raise_all(&map)))
            });
            assert_eq!((veto.get(), map.get(&0)), (1, Some(0)), "{kind:?} at {point:?}");
        }
    });
}
