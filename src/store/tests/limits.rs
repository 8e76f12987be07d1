//! Bounds on unsynced data, on the size of the files and on transactions; and sharing flushes.

use std::io::ErrorKind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{open, tiny};
use crate::HashMap;
use crate::store::disk::simulated::{Call, SimulatedDisk, Verdict};
use crate::store::options::Options;
use crate::store::{Error, Limit};

const WATCHDOG: Duration = Duration::from_secs(60);
const NEVER: Duration = Duration::MAX;

#[test]
fn a_writer_that_outruns_the_disk_stays_within_the_bound() {
    const BOUND: u64 = 64 << 10;
    const VALUE_BYTES: u64 = 1000;
    let disk = SimulatedDisk::default();
    let store =
        open(&disk, Options { max_unsynced_bytes: BOUND, flush_interval: NEVER, ..Options::default() })
            .unwrap();
    let map = HashMap::<u64, Vec<u8>>::open(&store, "map").unwrap();
    let on_disk = Arc::new(AtomicU64::new(0));
    disk.set_hook({
        let on_disk = on_disk.clone();
        move |call, _, disk| {
            if call == Call::SyncFile {
                thread::sleep(Duration::from_millis(2));
                on_disk.store(disk.files().values().map(|file| file.len() as u64).sum(), SeqCst);
            }
            Verdict::Perform
        }
    });
    for key in 0..2000 {
        map.insert(key, vec![0; VALUE_BYTES as usize]);
        let ahead = (key * VALUE_BYTES).saturating_sub(on_disk.load(SeqCst));
        assert!(ahead <= BOUND + (16 << 10) + VALUE_BYTES, "{ahead} bytes ahead of the disk");
    }
}

#[test]
fn the_files_stay_within_three_times_the_live_data_however_slow_compaction_is() {
    const UNIT: u64 = 32 << 10;
    let options =
        Options { max_unsynced_bytes: UNIT, segment_bytes: UNIT, slack_bytes: UNIT, ..Options::default() };
    let disk = SimulatedDisk::default();
    let store = open(&disk, options).unwrap();
    let map = HashMap::<u64, Vec<u8>>::open(&store, "map").unwrap();
    let peak = Arc::new(AtomicUsize::new(0));
    disk.set_hook({
        let peak = peak.clone();
        move |_, _, disk| {
            peak.fetch_max(disk.files().values().map(Vec::len).sum(), SeqCst);
            Verdict::Perform
        }
    });
    let overwrite = {
        let map = map.clone();
        move || (0..10_000).for_each(|write| drop(map.insert(write % 200, vec![0; 1000])))
    };
    // Holding this lock stalls compaction, and so, in the end, the writer.
    let stalled = crate::store::lock(&store.shared.compacting);
    let writer = thread::spawn(overwrite);
    while !store.shared.overgrown.load(SeqCst) {
        assert!(!writer.is_finished(), "the writer was never held back");
        thread::yield_now();
    }
    drop(stalled);
    writer.join().unwrap();
    let bound = 3 * 200 * 1000 + 8 * UNIT as usize;
    assert!(peak.load(SeqCst) <= bound, "{peak:?} bytes, against {bound}");
}

#[test]
fn syncs_that_wait_together_share_one_flush() {
    const THREADS: usize = 8;
    let store = open(&SimulatedDisk::default(), tiny()).unwrap();
    let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
    let committed = Barrier::new(THREADS);
    thread::scope(|scope| {
        for key in 0..THREADS {
            let (store, map, committed) = (&store, &map, &committed);
            scope.spawn(move || {
                map.insert(key as u64, 0);
                committed.wait();
                store.sync().unwrap();
            });
        }
    });
    assert_eq!(store.stats().flushes, 1);
}

#[test]
fn syncs_that_wait_for_another_caller_all_end_when_it_comes_even_if_the_store_has_failed() {
    for fails in [false, true] {
        let store = open(&SimulatedDisk::default(), tiny()).unwrap();
        let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
        store.shared.flushes.expect_callers(4);
        let (finished, results) = channel();
        map.insert(1, 0);
        let sync = || {
            let (store, finished) = (store.clone(), finished.clone());
            thread::spawn(move || finished.send(store.sync()));
        };
        (0..3).for_each(|_| sync());
        while store.shared.flushes.queued_callers() < 3 {
            assert_eq!(store.stats().flushes, 0, "the flush did not wait");
            thread::yield_now();
        }
        if fails {
            store.shared.fail(Error::Closed);
        }
        sync();
        for _ in 0..4 {
            assert_eq!(results.recv_timeout(WATCHDOG).expect("a caller hangs").is_err(), fails);
        }
        assert_eq!(store.stats().flushes, u64::from(!fails));
    }
}

#[test]
fn threads_that_sync_in_a_loop_are_each_durable_on_return_and_all_see_a_failure() {
    const THREADS: u64 = 6;
    for fails_at in (20..200).step_by(9) {
        let disk = SimulatedDisk::default();
        let store = open(&disk, tiny()).unwrap();
        let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
        let (finished, results) = channel();
        for key in 0..THREADS {
            let (store, map, finished) = (store.clone(), map.clone(), finished.clone());
            let write =
                move |&count: &u64| store.run(|| map.insert(key, count)).and_then(|_| store.sync()).is_ok();
            thread::spawn(move || finished.send((key, (0..).take_while(write).last())));
        }
        while store.stats().flushes < fails_at {
            thread::yield_now();
        }
        // As a compaction's does, this failure comes from outside any flush.
        store.shared.fail(Error::Closed);
        let synced: Vec<_> = (0..THREADS).map(|_| results.recv_timeout(WATCHDOG).unwrap()).collect();

        let lost = SimulatedDisk::new(disk.snapshot().lose_power(&mut SmallRng::seed_from_u64(fails_at)));
        let map = HashMap::<u64, u64>::open(&open(&lost, tiny()).unwrap(), "map").unwrap();
        assert!(synced.iter().all(|(key, count)| map.get(key) >= *count), "{synced:?}");
    }
}

#[test]
fn a_transaction_past_the_limit_fails_and_changes_nothing() {
    let store = open(&SimulatedDisk::default(), Options { max_transaction_bytes: 1000, ..tiny() }).unwrap();
    let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
    let fill = |count| store.run(|| (0..count).filter(|&key| map.insert_if_absent(key, key)).count());
    assert!(matches!(fill(100), Err(Error::TooLarge { what: Limit::Transaction, limit_bytes: 1000, .. })));
    assert!(map.is_empty());
    assert_eq!(fill(10).unwrap(), 10);
}

#[test]
fn a_failure_in_the_background_reaches_waiting_futures_and_a_lone_write() {
    struct Notify(std::sync::mpsc::Sender<()>);

    impl std::task::Wake for Notify {
        fn wake(self: Arc<Self>) {
            let _ = self.0.send(());
        }
    }

    let disk = SimulatedDisk::default();
    let store = open(&disk, Options { flush_interval: NEVER, ..Options::default() }).unwrap();
    let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
    disk.set_hook(|_, _, _| Verdict::Fail(ErrorKind::StorageFull));
    map.insert(1, 1);

    let (notify, notified) = channel();
    let waker = Arc::new(Notify(notify)).into();
    let mut context = std::task::Context::from_waker(&waker);
    let mut sleeper = std::pin::pin!(store.wait_async(|| map.get(&2)));
    assert!(sleeper.as_mut().poll(&mut context).is_pending());
    let mut synced = std::pin::pin!(store.sync_async());
    assert!(synced.as_mut().poll(&mut context).is_pending());
    (0..2).for_each(|_| notified.recv_timeout(WATCHDOG).unwrap());
    assert!(matches!(sleeper.poll(&mut context), std::task::Poll::Ready(Err(Error::Io { .. }))));
    assert!(matches!(synced.poll(&mut context), std::task::Poll::Ready(Err(Error::Io { .. }))));

    let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| map.insert(2, 2))).unwrap_err();
    assert!(panic.downcast_ref::<String>().unwrap().contains("cannot write"));
    assert_eq!((map.get(&1), map.get(&2)), (Some(1), None));
}
