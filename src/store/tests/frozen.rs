//! A thread that is frozen in a commit stops no `sync`, and no other writer.

use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{open, tiny};
use crate::HashMap;
use crate::freeze::{self, Point};
use crate::store::disk::simulated::SimulatedDisk;
use crate::store::options::Options;

const WATCHDOG: Duration = Duration::from_secs(60);

/// What keys 1 to 3 hold after power loss now.
fn durable_values(disk: &SimulatedDisk) -> [Option<u64>; 3] {
    let disk = SimulatedDisk::new(disk.snapshot().lose_power(&mut SmallRng::seed_from_u64(0)));
    let map = HashMap::<u64, u64>::open(&open(&disk, tiny()).unwrap(), "map").unwrap();
    [1, 2, 3].map(|key| map.get(&key))
}

#[test]
fn sync_finishes_while_a_committer_is_frozen_at_any_step() {
    use Point::*;
    for (point, decided) in [
        (Prepared, false),
        (Installed, false),
        (Stamped, false),
        (Validated, false),
        (Decided, true),
        (Released, true),
    ] {
        let disk = SimulatedDisk::default();
        let store = open(&disk, Options::default()).unwrap();
        let map = HashMap::<u64, u64>::open(&store, "map").unwrap();
        map.insert(1, 0);
        map.insert(2, 0);

        let ((frozen, is_frozen), (thaw, thawed)) = (channel(), channel::<()>());
        let committer = thread::spawn({
            let (store, map) = (store.clone(), map.clone());
            // Once `thaw` is dropped, the hook stops nothing.
            let hook = move |at| {
                if at == point {
                    let _ = frozen.send(());
                    let _ = thawed.recv();
                }
            };
            move || freeze::with_hook(hook, || store.run(|| [1, 2].map(|key| map.insert(key, 7))).unwrap())
        });
        is_frozen.recv_timeout(WATCHDOG).unwrap();

        let (synced, is_synced) = channel();
        thread::spawn({
            let (store, map) = (store.clone(), map.clone());
            move || {
                // The first sync meets the frozen commit before any other thread can have settled it.
                store.sync().unwrap();
                map.insert(3, 1);
                synced.send(store.sync())
            }
        });
        is_synced.recv_timeout(WATCHDOG).unwrap_or_else(|_| panic!("sync hangs at {point:?}")).unwrap();
        let seen = Some(if decided { 7 } else { 0 });
        assert_eq!(durable_values(&disk), [seen, seen, Some(1)], "{point:?}");

        drop(thaw);
        committer.join().unwrap();
        store.sync().unwrap();
        assert_eq!(durable_values(&disk), [Some(7), Some(7), Some(1)], "{point:?}");
    }
}
