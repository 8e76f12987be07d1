//! The methods that change values in place, or many pairs at once: what they clone, and user code inside them.

/// Each map has the methods under the same names, but no trait does.
macro_rules! suite {
    ($name:ident, $map:ident) => {
        mod $name {
            use std::panic::{AssertUnwindSafe, catch_unwind};
            use std::sync::Arc;
            use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

            use txmedley::{TxManager, $map};

            use crate::support::{Call, Ledger, Probe, interrupted, panic_message};

            type Map = $map<u64, Probe>;

            fn filled(tx: &TxManager, ledger: &'static Ledger, keys: u64) -> Map {
                let map = Map::new(tx);
                (0..keys).for_each(|key| map.set(key, ledger.probe(key)));
                map
            }

            fn ids(map: &Map) -> Vec<(u64, u64)> {
                let mut ids = Vec::new();
                map.for_each(|&key, value| ids.push((key, value.id)));
                ids.sort_unstable();
                ids
            }

            #[test]
            fn each_method_clones_only_the_values_that_it_must() {
                let (tx, ledger) = (TxManager::new(), Ledger::new());
                let (map, clones) = (filled(&tx, ledger, 200), Arc::new(AtomicUsize::new(0)));
                let count = clones.clone();
                ledger.hook(move |call| _ = count.fetch_add((call == Call::Clone).into(), SeqCst));
                let cases: [(usize, &dyn Fn()); 10] = [
                    (1, &|| _ = map.modify(&1, |value| value.id += 1)),
                    // The closure writes the key's own pack.
                    (1, &|| _ = map.modify(&1, |_| map.set(1, ledger.probe(0)))),
                    (1, &|| map.upsert(2, || unreachable!(), |value| value.id += 1)),
                    (0, &|| map.upsert(200, || ledger.probe(0), |value| value.id += 1)),
                    (0, &|| map.set(3, ledger.probe(0))),
                    (0, &|| assert!(map.delete(&4))),
                    (0, &|| assert!(map.remove_if(&5, |_| false).is_none())),
                    (0, &|| map.retain(|key, _| key % 3 > 0)),
                    (0, &|| assert_eq!(map.keys().count(), map.len())),
                    (0, &|| assert_eq!(ids(&map)[..2], [(1, 2), (2, 3)])),
                ];
                for (number, (expected, case)) in cases.into_iter().enumerate() {
                    case();
                    assert_eq!(clones.swap(0, SeqCst), expected, "case {number}");
                }
                drop((map, tx));
                assert_eq!(ledger.alive(), 0);
            }

            #[test]
            fn retain_copies_each_pack_at_most_once() {
                let tx = TxManager::new();
                let map = $map::new(&tx);
                (0..20_000_u64).for_each(|key| map.set(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), key));
                tx.collect();
                // In a nested transaction that fails, every copy is left as garbage.
                let _snapshot = map.iter();
                let copies = |work: &dyn Fn()| {
                    let before = tx.stats().garbage;
                    let _ = tx.try_run(|| Err::<(), _>(work()));
                    tx.stats().garbage - before
                };
                let packs = copies(&|| map.keys().for_each(|key| _ = map.update(&key, |value| *value)));
                let retained = copies(&|| map.retain(|_, value| value % 4 == 0));
                assert!(retained > 0 && retained <= packs + packs / 4, "{retained} for {packs} packs");
            }

            #[test]
            fn a_panic_in_a_closure_undoes_that_call_and_what_the_closure_wrote() {
                let (tx, ledger) = (TxManager::new(), Ledger::new());
                let map = filled(&tx, ledger, 50);
                let (before, fail) = (ids(&map), || -> ! {
                    map.set(99, ledger.probe(99));
                    panic!("no")
                });
                let calls: [&dyn Fn(); 6] = [
                    &|| _ = map.modify(&1, |_| fail()),
                    &|| map.upsert(1, || unreachable!(), |_| fail()),
                    &|| map.upsert(60, || fail(), |_| ()),
                    &|| map.upsert(60, || ledger.probe(60), |_| fail()),
                    &|| _ = map.remove_if(&1, |_| fail()),
                    &|| map.retain(|&key, _| if key == 25 { fail() } else { false }),
                ];
                for call in calls {
                    assert_eq!(panic_message(call), "no");
                    tx.run(|| assert!(catch_unwind(AssertUnwindSafe(call)).is_err()));
                    assert_eq!(ids(&map), before);
                }
                drop((map, tx));
                assert_eq!(ledger.alive(), 0);
            }

            #[test]
            fn the_closure_of_retain_may_write_the_map() {
                let (tx, ledger) = (TxManager::new(), Ledger::new());
                let map = filled(&tx, ledger, 300);
                map.retain(|&key, value| {
                    map.set(1000 + key, ledger.probe(key));
                    map.delete(&(key ^ 4));
                    map.set(key ^ 4, ledger.probe(key ^ 4));
                    value.id % 2 == 0
                });
                let kept = (0..304).filter(|key| key % 2 == 0 || *key >= 300).map(|key| (key, key));
                assert!(kept.chain((0..300).map(|key| (1000 + key, key))).eq(ids(&map)));
                drop((map, tx));
                assert_eq!(ledger.alive(), 0);
            }

            #[test]
            fn retain_runs_again_if_a_key_arrives_meanwhile() {
                let (tx, ledger) = (TxManager::new(), Ledger::new());
                let map = filled(&tx, ledger, 100);
                let rival = || map.set(501, ledger.probe(501));
                let ((), attempts) =
                    interrupted(&tx, rival, |pause| (map.retain(|key, _| key % 2 == 0), pause()).1);
                assert_eq!((attempts, map.len()), (2, 50));
            }

            #[test]
            fn for_each_shows_one_snapshot_and_its_closure_is_no_transaction() {
                let (tx, ledger) = (TxManager::new(), Ledger::new());
                let (map, mut visits) = (filled(&tx, ledger, 100), 0);
                map.for_each(|_, _| {
                    visits += 1;
                    map.clear();
                    assert!(crate::support::elsewhere(|| map.is_empty()));
                });
                assert_eq!(visits, 100);
            }
        }
    };
}

suite!(hash_map, HashMap);
suite!(skip_map, SkipMap);
suite!(tree_map, TreeMap);

#[test]
fn removing_a_range_and_writing_a_multimap_compare_few_keys_however_many_there_are() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use txmedley::{MultiMap, TreeMap, TxManager};

    use crate::support::{Call, Ledger};

    let (tx, ledger, comparisons) = (TxManager::new(), Ledger::new(), Arc::new(AtomicUsize::new(0)));
    let (map, multi) = (TreeMap::new(&tx), MultiMap::new(&tx));
    (0..20_000).for_each(|id| (map.set(ledger.probe(id), ()), assert!(multi.insert(0, ledger.probe(id)))).0);
    let count = comparisons.clone();
    ledger.hook(move |call| _ = count.fetch_add((call == Call::Ord).into(), SeqCst));
    assert_eq!(map.remove_range(ledger.probe(5000)..ledger.probe(5020)), 20);
    assert!(multi.remove(&0, &ledger.probe(7)) && multi.insert(0, ledger.probe(7)));
    assert!(comparisons.load(SeqCst) < 1000, "{comparisons:?}");
}
