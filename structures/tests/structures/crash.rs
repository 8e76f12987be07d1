//! All five in one store on the simulated disk, with a loss of power before every call that the store makes.

use std::sync::{Arc, Mutex};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::Store;
use txmedley::store::simulated::{Call, SimulatedDisk, Snapshot, Verdict};

use crate::support::{Kind, Subject};

const KINDS: [Kind; 5] = [Kind::OneBucket, Kind::Fraser, Kind::Rotating, Kind::Tree, Kind::Queue];

type State = [Vec<(u64, u64)>; 5];

#[derive(Clone)]
struct CrashPoint {
    disk: Snapshot,
    /// The committed history, from the last sync.
    allowed: Vec<State>,
}

#[derive(Clone, Copy, PartialEq)]
enum Syncs {
    Made,
    Skipped,
}

/// Opens the store, and returns an error if its state is not among `allowed`.
fn recover(disk: &SimulatedDisk, allowed: &[State]) -> Result<(Store, [Subject; 5]), String> {
    let store = disk.open_store().map_err(|error| error.to_string())?;
    let subjects = KINDS.map(|kind| kind.open(&store, &format!("{kind:?}")).unwrap());
    let state = subjects.each_ref().map(Subject::pairs);
    if allowed.contains(&state) {
        Ok((store, subjects))
    } else {
        Err(format!("{state:?} is none of {allowed:?}"))
    }
}

/// Recovers and works, and returns the crash points on the way.
fn live(start: &CrashPoint, syncs: Syncs, rng: &mut SmallRng) -> Result<Vec<CrashPoint>, String> {
    let disk = SimulatedDisk::new(start.disk.lose_power(rng));
    let (store, subjects) = recover(&disk, &start.allowed)?;
    let state = || subjects.each_ref().map(Subject::pairs);
    let (allowed, points) = (Arc::new(Mutex::new(vec![state()])), Arc::new(Mutex::new(Vec::new())));
    let (history, found) = (allowed.clone(), points.clone());
    disk.set_hook(move |call, _, disk| {
        found
            .lock()
            .unwrap()
            .push(CrashPoint { disk: disk.clone(), allowed: history.lock().unwrap().clone() });
        if (call, syncs) == (Call::SyncFile, Syncs::Skipped) { Verdict::Skip } else { Verdict::Perform }
    });
    for turn in 1..=30 {
        let changes: Vec<(usize, u64, Option<u64>)> = (0..rng.random_range(1..6))
            .map(|_| {
                (rng.random_range(0..5), rng.random_range(0..8), rng.random_bool(0.6).then(|| rng.random()))
            })
            .collect();
        let apply = |&(at, key, value): &(usize, u64, Option<u64>)| {
            _ = value.map_or_else(|| subjects[at].remove(key), |value| subjects[at].insert(key, value));
        };
        match rng.random_range(0..6) {
            0 => apply(&changes[0]),
            1 => {
                _ = store.manager().try_run(|| {
                    changes.iter().for_each(apply);
                    Err::<(), _>(())
                })
            }
            _ => store.run(|| changes.iter().for_each(apply)).unwrap(),
        }
        allowed.lock().unwrap().push(state());
        if turn % 3 == 0 {
            if turn % 15 == 0 { store.compact() } else { store.sync() }.map_err(|error| error.to_string())?;
            *allowed.lock().unwrap() = vec![state()];
        }
    }
    Ok(std::mem::take(&mut points.lock().unwrap()))
}

/// Returns how many crash points it has checked.
fn campaign(seed: u64, syncs: Syncs) -> Result<usize, String> {
    let rng = &mut SmallRng::seed_from_u64(seed);
    let (mut start, mut checked) =
        (CrashPoint { disk: Snapshot::default(), allowed: vec![State::default()] }, 0);
    for _ in 0..4 {
        let mut points = live(&start, syncs, rng)?;
        for CrashPoint { disk, allowed } in &points {
            recover(&SimulatedDisk::new(disk.lose_power(rng)), allowed)?;
        }
        checked += points.len();
        start = points.swap_remove(rng.random_range(0..points.len()));
    }
    Ok(checked)
}

#[test]
fn every_crash_leaves_a_prefix_of_the_history_that_includes_the_last_sync() {
    let checked: usize = (0..6).map(|seed| campaign(seed, Syncs::Made).unwrap()).sum();
    assert!(checked >= 1_000, "{checked}");
}

#[test]
fn the_checker_catches_syncs_that_are_not_made() {
    assert!(campaign(0, Syncs::Skipped).is_err());
}
