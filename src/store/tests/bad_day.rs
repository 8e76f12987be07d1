//! Too few descriptors, and a disk with a quota.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::{open, tiny};
use crate::store::disk::simulated::{Call, SimulatedDisk, Verdict};
use crate::store::format::{MARKER, MARKER_BYTES, TEMPORARY_SUFFIX};
use crate::store::options::Options;
use crate::store::{Error, Store};
use crate::{HashMap, TreeMap};

type Map = HashMap<u64, String>;

fn open_map(disk: &SimulatedDisk, options: Options) -> (Store, Map) {
    let store = open(disk, options).unwrap();
    let map = Map::open(&store, "map").unwrap();
    (store, map)
}

fn put(store: &Store, map: &Map, key: u64) -> Result<(), Error> {
    store.run(|| map.set(key, "x".repeat(50))).and_then(|()| store.sync())
}

/// Makes one kind of call on temporary files fail, for as long as the result is set.
fn fail_drafts(disk: &SimulatedDisk, failing: Call, kind: ErrorKind) -> Arc<AtomicBool> {
    let is_on = Arc::new(AtomicBool::new(true));
    let own = Arc::clone(&is_on);
    disk.set_hook(move |call, file, _| {
        let fails = call == failing && file.ends_with(TEMPORARY_SUFFIX) && own.load(SeqCst);
        if fails { Verdict::Fail(kind) } else { Verdict::Perform }
    });
    is_on
}

#[track_caller]
fn eventually(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "it never happens");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_segment_that_cannot_be_made_is_made_later_but_a_failed_sync_sticks() {
    use {Call::*, ErrorKind::*};
    for (call, kind) in [(Create, Other), (Rename, StorageFull), (SyncFile, Other)] {
        let disk = SimulatedDisk::default();
        let (store, map) = open_map(&disk, tiny());
        store.compact().unwrap();
        let (segments, is_failing) = (store.stats().segments, fail_drafts(&disk, call, kind));
        let outcome = (0..40).try_for_each(|key| put(&store, &map, key));
        assert_eq!((outcome.is_err(), store.stats().segments), (call == SyncFile, segments));
        is_failing.store(false, SeqCst);
        let expected = (call != SyncFile).then_some(segments + 1);
        assert_eq!(put(&store, &map, 40).map(|()| store.stats().segments).ok(), expected);
    }
}

#[test]
fn a_compaction_that_fails_holds_up_no_writer_and_is_tried_again() {
    let disk = SimulatedDisk::default();
    let options = Options { slack_bytes: 100, idle_slack_bytes: 100, background: true, ..tiny() };
    let (store, map) = open_map(&disk, options);
    let is_failing = fail_drafts(&disk, Call::Create, ErrorKind::OutOfMemory);
    // A writer looks whether it is held back after each 16 KiB.
    (0..1000).for_each(|_| put(&store, &map, 0).unwrap());
    eventually(|| store.stats().failed_compactions >= 2);
    assert_eq!(store.compact().unwrap_err().io_kind(), Some(ErrorKind::OutOfMemory));
    assert_eq!(store.last_compaction_error().unwrap().io_kind(), Some(ErrorKind::OutOfMemory));
    is_failing.store(false, SeqCst);
    eventually(|| store.stats().disk_bytes < 1000);
    store.close().unwrap();
}

/// Fills a disk with a store, and then takes what space is left. Returns how many keys were synced.
fn fill(quota_bytes: usize) -> (SimulatedDisk, u64) {
    let disk = SimulatedDisk::default();
    disk.set_quota(quota_bytes);
    let (store, map) = open_map(&disk, tiny());
    let (synced, error) = (0..).find_map(|key| Some((key, put(&store, &map, key).err()?))).unwrap();
    assert!(error.is_lack_of_space() && store.close().is_err(), "{error}");
    disk.set_quota(disk.snapshot().space() + quota_bytes % 2);
    (disk, synced)
}

/// Removes every other key, `step` of them in each flush, and compacts.
fn free_half(disk: &SimulatedDisk, synced: u64, step: usize) -> Result<(), Error> {
    let (store, map) = open_map(disk, tiny());
    assert_eq!(map.len() as u64, synced);
    let (full_bytes, doomed) = (store.stats().disk_bytes, Vec::from_iter((1..synced).step_by(2)));
    for keys in doomed.chunks(step) {
        store.run(|| keys.iter().for_each(|key| _ = map.delete(key))).and_then(|()| store.sync())?;
    }
    store.compact()?;
    assert!(store.stats().disk_bytes < full_bytes * 7 / 10, "{:?} of {full_bytes}", store.stats());
    put(&store, &map, synced).and_then(|()| store.close())?;
    assert_eq!(open_map(disk, tiny()).1.len() as u64, synced.div_ceil(2) + 1);
    Ok(())
}

#[test]
fn on_a_full_disk_a_store_reopens_and_frees_space_with_none_from_elsewhere() {
    for (quota_bytes, step) in (6000..30_000).step_by(1999).zip([1, 7, usize::MAX].into_iter().cycle()) {
        let (disk, synced) = fill(quota_bytes);
        // A program that is restarted, and only adds, must not use up what the removals need.
        for _ in 0..3 {
            let (store, map) = open_map(&disk, tiny());
            let large = store.run(|| map.set(synced, "x".repeat(2000))).and_then(|()| store.sync());
            assert!(large.unwrap_err().is_lack_of_space() && store.close().is_err());
            disk.set_quota(disk.snapshot().space() + quota_bytes % 2);
        }
        // Nor must one that only overwrites.
        let (store, map) = open_map(&disk, tiny());
        let overwritten = (0..3 * synced).try_for_each(|write| put(&store, &map, write % synced));
        assert_eq!(store.close().is_ok(), overwritten.is_ok());
        free_half(&disk, synced, step).unwrap_or_else(|error| panic!("{quota_bytes}, {step}: {error}"));
    }
}

#[test]
fn without_its_reserve_it_could_not() {
    let (disk, synced) = fill(20_000);
    disk.dir().open(MARKER).and_then(|mut marker| marker.truncate(MARKER_BYTES)).unwrap();
    disk.set_quota(disk.snapshot().space());
    assert!(free_half(&disk, synced, usize::MAX).unwrap_err().is_lack_of_space());
}

#[test]
fn an_upgrade_that_does_not_fit_changes_nothing_and_gives_its_space_back() {
    let (disk, synced) = fill(20_000);
    disk.set_quota(25_000);
    let store = open(&disk, Options { unwritten_bytes: 0, ..tiny() }).unwrap();
    let before = store.stats().disk_bytes;
    assert!(store.upgrade::<TreeMap<u64, String>>("map").unwrap_err().is_lack_of_space());
    store.compact().unwrap();
    assert!(store.stats().disk_bytes <= before + tiny().segment_bytes, "{:?} after {before}", store.stats());
    assert_eq!(Map::open(&store, "map").unwrap().len() as u64, synced);
    put(&store, &Map::open(&store, "map").unwrap(), synced).unwrap();
}
