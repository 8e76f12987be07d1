//! Keeping every sound entry of a damaged store.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use txmedley::store::offline::{self, Rescue};
use txmedley::{HashMap, Queue, Store};

use crate::support::{contents, edit, numbers, scratch, segments};

type Model = BTreeMap<String, BTreeMap<u64, u64>>;

fn rescued(path: &Path) -> (Rescue, Store, tempfile::TempDir) {
    let ((dir, copy), before) = (scratch(), contents(path));
    let rescue = offline::salvage_all(path, &copy, |_| {}).unwrap();
    assert_eq!(contents(path), before);
    offline::check(&copy, |_| {}).unwrap();
    (rescue, Store::open(copy).unwrap(), dir)
}

/// Each flush writes one key. A value tells its key, and which write it was.
fn history(path: &Path) -> Model {
    let (store, mut model) = (Store::open(path).unwrap(), Model::new());
    for n in 0..24 {
        let (name, key) = (if n < 18 { "early" } else { "late" }, n % 7);
        let (map, pairs) = (numbers(&store, name), model.entry(name.into()).or_default());
        if n % 5 == 4 {
            assert_eq!(map.remove(&key), pairs.remove(&key));
        } else {
            assert_eq!(map.insert(key, 100 * n + key), pairs.insert(key, 100 * n + key));
        }
        store.sync().unwrap();
    }
    model
}

#[test]
fn damage_to_any_byte_costs_one_block_and_the_report_covers_all_that_is_wrong() {
    let (_dir, path) = scratch();
    let model = history(&path);
    let (file, mut exact) = (&segments(&path)[0], 0);
    for offset in (0..fs::read(file).unwrap().len()).step_by(5) {
        let flip = || edit(file, |bytes| bytes[offset] ^= [3, 0x40][offset % 2]);
        flip();
        let (rescue, store, _copy) = rescued(&path);
        flip();
        assert!(rescue.holes.len() <= 1 && rescue.collections.len() == 2, "{offset}: {rescue:?}");
        for collection in rescue.collections {
            let name = &collection.info.name;
            store.upgrade::<HashMap<u64, u64>>(name).unwrap();
            let found: BTreeMap<_, _> = numbers(&store, name).iter().collect();
            let right = &model[if name == "early" || name == "lost-1" { "early" } else { "late" }];
            let stale = found.iter().filter(|&(key, value)| right.get(key) != Some(value)).count();
            let missing = right.iter().filter(|&(key, value)| found.get(key) != Some(value)).count();
            assert!(
                found.iter().all(|(key, value)| value % 100 == *key)
                    && found.len() as u64 == collection.entries
            );
            assert!(stale as u64 <= collection.maybe_stale_entries.min(1), "{offset}: {collection:?}");
            assert!(missing <= usize::from(collection.may_miss_entries), "{offset}: {collection:?}");
            exact += usize::from(!collection.may_miss_entries && collection.maybe_stale_entries == 0);
        }
    }
    assert!(exact > 80, "only {exact} collections were reported as exact");
}

#[test]
fn a_sound_store_is_copied_exactly_without_what_was_deleted() {
    let (_dir, path) = scratch();
    let model = history(&path);
    let double = |store: &Store| {
        store
            .migrate::<HashMap<u64, u64>, HashMap<u64, u64>>("late", "a", |(key, n)| Ok((key, 2 * n)))
            .unwrap();
    };
    let store = Store::open(&path).unwrap();
    double(&store);
    Queue::open(&store, "gone").unwrap().push(1_u8);
    assert!(store.rename_collection("early", "first").unwrap() && store.delete_collection("gone").unwrap());
    store.close().unwrap();

    let (rescue, store, _copy) = rescued(&path);
    assert!(rescue.holes.is_empty() && rescue.collections.len() == 2, "{rescue:?}");
    double(&store);
    assert_eq!(numbers(&store, "first").iter().collect::<BTreeMap<_, _>>(), model["early"]);
    assert_eq!(numbers(&store, "late").values().sum::<u64>(), 2 * model["late"].values().sum::<u64>());
}

#[test]
fn a_missing_segment_or_marker_costs_only_what_it_held() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let queue = Queue::open(&store, "queue").unwrap();
    for index in 0..3_u8 {
        queue.push((index, "x".repeat(8 << 20)));
        store.sync().unwrap();
    }
    store.close().unwrap();
    fs::remove_file(&segments(&path)[1]).and_then(|()| fs::remove_file(path.join("txmedley.store"))).unwrap();
    let (rescue, store, _copy) = rescued(&path);
    assert!(
        rescue.holes.len() == 1 && rescue.holes[0].path.ends_with("0000000002-0000000002.seg"),
        "{rescue:?}"
    );
    assert!(Queue::<(u8, String)>::open(&store, "queue").unwrap().iter().map(|(index, _)| index).eq([0, 2]));
}

#[test]
fn a_collection_that_has_been_renamed_is_never_dropped_or_wrongly_called_exact() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    numbers(&store, "a").set(1, 2);
    store.compact().unwrap();
    assert!(store.rename_collection("a", "b").unwrap() && store.rename_collection("b", "c").unwrap());
    store.close().unwrap();
    for file in segments(&path) {
        let sound = fs::read(&file).unwrap();
        for offset in (0..sound.len()).step_by(7) {
            for cuts in [false, true] {
                edit(&file, |bytes| if cuts { bytes.truncate(offset) } else { bytes[offset] ^= 1 });
                let (rescue, _store, _copy) = rescued(&path);
                fs::write(&file, &sound).unwrap();
                let [found] = &rescue.collections[..] else { panic!("{offset}: {rescue:?}") };
                assert!(found.may_miss_entries || found.entries == 1, "{offset}: {rescue:?}");
            }
        }
    }
}

#[test]
fn a_file_that_is_older_than_the_others_is_a_hole() {
    for keeps_the_rest in [true, false] {
        let (_dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let queue = Queue::open(&store, "queue").unwrap();
        let push = |bytes| store.run(|| queue.push("x".repeat(bytes))).and_then(|()| store.sync()).unwrap();
        push(8 << 20);
        push(1);
        let (second, older) = contents(&path).into_iter().nth(1).unwrap();
        push(8 << 20);
        if keeps_the_rest {
            push(1);
        } else {
            store.run(|| (queue.pop(), queue.pop())).and_then(|_| store.compact()).unwrap();
        }
        store.close().unwrap();
        if !keeps_the_rest {
            fs::remove_file(segments(&path).last().unwrap()).unwrap();
        }
        fs::write(second, older).unwrap();
        let (rescue, _store, _copy) = rescued(&path);
        assert!(rescue.collections[0].may_miss_entries, "{rescue:?}");
    }
}
