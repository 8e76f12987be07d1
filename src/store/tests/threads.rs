//! The compactor goes on until the store closes, and calls that only look wait for no one.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use super::{open, tiny};
use crate::HashMap;
use crate::store::disk::simulated::{SimulatedDisk, Verdict};
use crate::store::options::Options;

const WATCHDOG: Duration = Duration::from_secs(120);

#[test]
fn the_compactor_outlives_requests_that_are_withdrawn_as_it_wakes() {
    let store = open(&SimulatedDisk::default(), Options::default()).unwrap();
    let holders = Arc::strong_count(&store.shared);
    // `Store::compact` withdraws a request like this. Only the compactor's thread compacts here.
    while store.stats().compactions < 300 {
        assert_eq!(Arc::strong_count(&store.shared), holders, "the compactor has ended");
        for withdrawn in [true, true, false] {
            store.shared.compactor.request();
            if withdrawn {
                store.shared.compactor.withdraw();
            }
            thread::yield_now();
        }
    }
}

#[test]
fn looking_at_a_store_does_not_wait_for_any_call_to_the_disk() {
    let disk = SimulatedDisk::default();
    let store = open(&disk, tiny()).unwrap();
    let map = HashMap::<u64, String>::open(&store, "map").unwrap();
    let ((ask, asked), (answer, answered)) = (channel(), channel());
    let onlooker = thread::spawn({
        let (store, map) = (store.clone(), map.clone());
        move || {
            let look = |()| {
                drop((format!("{store:?} {map:?}"), store.manager().stats(), store.sync_async()));
                let stats = store.stats();
                answer.send(()).unwrap();
                stats
            };
            asked.iter().map(look).collect::<Vec<_>>()
        }
    });
    // Each call to the disk lasts until the onlooker has answered.
    disk.set_hook(move |_, _, _| {
        let answers = ask.send(()).is_ok() && answered.recv_timeout(WATCHDOG).is_ok();
        if answers { Verdict::Perform } else { Verdict::Fail(std::io::ErrorKind::TimedOut) }
    });
    for key in 0..10 {
        map.insert(key % 3, "v".repeat(300));
        store.sync().unwrap();
    }
    HashMap::<u64, u64>::open(&store, "other").unwrap();
    store.delete_collection("other").unwrap();
    store.compact().unwrap();
    store.close().unwrap();
    disk.set_hook(|_, _, _| Verdict::Perform);

    let (seen, last) = (onlooker.join().unwrap(), store.stats());
    assert!(seen.iter().any(|stats| stats.segments > last.segments && stats.disk_bytes > last.disk_bytes));
    let files = disk.snapshot().files();
    let segments: Vec<_> = files.iter().filter(|(name, _)| name.ends_with(".seg")).collect();
    let bytes = segments.iter().map(|(_, bytes)| bytes.len() as u64).sum();
    assert_eq!((last.segments, last.disk_bytes, last.flushes), (segments.len(), bytes, 10));
}
