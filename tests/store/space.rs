//! Compaction, with the default settings.

use std::time::Duration;

use txmedley::{HashMap, Queue, Store, TxCell};

use crate::support::{eventually, numbers, scratch, size_on_disk, small_store, watched};

/// The constant that `docs/durability.md` states.
const CONSTANT_BYTES: u64 = 96 << 20;

#[test]
fn under_overwrites_with_no_sync_the_size_levels_off_and_after_removal_it_shrinks() {
    watched(|| {
        // More than one flush holds, so that overwrites do not cancel out in memory.
        const KEYS: u64 = 2000;
        const VALUE_BYTES: u64 = 8 << 10;
        let (_dir, path) = scratch();
        let store = Store::open(&path).unwrap();
        let map = HashMap::<u64, String>::open(&store, "map").unwrap();
        let value = "v".repeat(VALUE_BYTES as usize);
        // In all, over twice the bound.
        for _ in 0..20 {
            (0..KEYS).for_each(|key| _ = map.insert(key, value.clone()));
            let size = size_on_disk(&path);
            assert!(size <= 3 * KEYS * VALUE_BYTES + CONSTANT_BYTES, "{size} bytes");
        }
        map.clear();
        eventually(|| size_on_disk(&path) < 300 << 10);
    });
}

#[test]
fn a_key_that_is_overwritten_between_flushes_is_written_once() {
    let (_dir, path) = scratch();
    let store = Store::builder().flush_interval(Duration::MAX).open(&path).unwrap();
    let map = numbers(&store, "numbers");
    let before = store.stats().disk_bytes;
    (0..=1000).for_each(|value| _ = map.insert(1, value));
    store.close().unwrap();
    assert!(store.stats().disk_bytes < before + 40);
    assert!(numbers(&Store::open(&path).unwrap(), "numbers").iter().eq([(1, 1000)]));
}

#[test]
fn removing_one_large_value_among_many_small_frees_its_space() {
    let (_dir, path) = scratch();
    let map = HashMap::<u64, String>::open(&Store::open(&path).unwrap(), "map").unwrap();
    (0..1000).for_each(|key| _ = map.insert(key, "v".repeat(if key == 0 { 4 << 20 } else { 1 })));
    drop(map);
    HashMap::<u64, String>::open(&Store::open(&path).unwrap(), "map").unwrap().remove(&0);
    assert!(size_on_disk(&path) < 20 << 10);
}

#[test]
fn deleting_a_collection_frees_its_space_without_opening_it() {
    let (_dir, path) = scratch();
    TxCell::open(&Store::open(&path).unwrap(), "large", "v".repeat(1 << 20)).unwrap();
    let store = Store::open(&path).unwrap();
    store.delete_collection("large").unwrap();
    eventually(|| size_on_disk(&path) < 1 << 10 && store.stats().live_bytes == 0);
}

#[test]
fn collections_that_were_not_opened_survive_compaction() {
    let (_dir, path) = scratch();
    small_store(&path);
    let queue = Queue::<u64>::open(&Store::open(&path).unwrap(), "queue").unwrap();
    (0..10).for_each(|item| queue.push(item));
    queue.pop();
    drop(queue);

    let store = Store::open(&path).unwrap();
    let busy = numbers(&store, "busy");
    for round in 0..3 {
        (0..1000).for_each(|key| _ = busy.insert(key, round));
        store.compact().unwrap();
    }
    // One is loaded from the compacted files now, and one after reopening.
    assert!(Queue::<u64>::open(&store, "queue").unwrap().iter().eq(1..10));
    store.close().unwrap();
    let map = numbers(&Store::open(&path).unwrap(), "numbers");
    assert!(map.len() == 20 && map.iter().all(|(key, value)| key == value));
}
