//! Copies that are made file by file, as `cp`, `tar` and `rsync` make them, while the store goes on.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rand::rngs::SmallRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};

use super::{open, tiny};
use crate::TreeMap;
use crate::store::disk::simulated::{Call, SimulatedDisk, Snapshot, Verdict};
use crate::store::format::{HEADER_BYTES, Header, Highest, SegmentName};
use crate::store::offline::{Survey, check_dir};
use crate::store::options::Options;
use crate::store::recovery::Depth;
use crate::store::{Damage, Error, Store, lock};
use crate::tests::threads::in_parallel;

type Files = BTreeMap<String, Vec<u8>>;
type State = Vec<(u64, Vec<u8>)>;

fn entries(store: &Store) -> Result<TreeMap<u64, Vec<u8>>, Error> {
    TreeMap::open(store, "entries")
}

fn mount(files: &Files) -> SimulatedDisk {
    SimulatedDisk::new(Snapshot::of(files.clone()))
}

fn state_of(disk: &SimulatedDisk) -> Result<State, Error> {
    let store = open(disk, tiny())?;
    let mut state = State::new();
    for collection in store.collections() {
        state.extend(TreeMap::open(&store, &collection.name)?.iter());
    }
    Ok(state)
}

struct History {
    /// The files before each call to the disk.
    instants: Vec<Files>,
    states: BTreeSet<State>,
}

impl History {
    /// Runs of pure insertion leave segments that compaction keeps, between those that it rewrites. Some
    /// compactions take several passes, and some fail part way.
    fn new(rng: &mut SmallRng) -> Self {
        let (disk, instants) = (SimulatedDisk::default(), Arc::new(Mutex::new(Vec::new())));
        let renames_left = Arc::new(Mutex::new(usize::MAX));
        disk.set_hook({
            let (instants, renames_left) = (instants.clone(), renames_left.clone());
            move |call, _, disk| {
                lock(&instants).push(disk.files());
                let mut left = lock(&renames_left);
                *left = left.saturating_sub(usize::from(call == Call::Rename));
                if *left == 0 { Verdict::Fail(ErrorKind::StorageFull) } else { Verdict::Perform }
            }
        });
        let (mut states, mut keys) = (BTreeSet::from([State::new()]), 0..);
        for life in 0..6_u64 {
            let compaction_memory_bytes = if rng.random_bool(0.5) { 0 } else { usize::MAX };
            let store = open(&disk, Options { compaction_memory_bytes, ..tiny() }).unwrap();
            let map = entries(&store).unwrap();
            let removes = [0.0, 0.2, 0.6][rng.random_range(0..3)];
            for key in keys.by_ref().take(rng.random_range(2..16)) {
                let old = map.iter().choose(rng).filter(|_| rng.random_bool(removes));
                let write = || (map.insert(key, vec![0; 120]), old.as_ref().map(|(old, _)| map.remove(old)));
                store.run(write).unwrap();
                store.sync().unwrap();
                states.insert(map.iter().collect());
            }
            // The highest collection number and the highest serials become garbage.
            if rng.random_bool(0.5) {
                let passing = TreeMap::open(&store, &format!("passing {life}")).unwrap();
                passing.insert(life, vec![1_u8; 120]);
                states.insert(map.iter().chain(passing.iter()).collect());
                store.delete_collection(&format!("passing {life}")).unwrap();
            }
            *lock(&renames_left) = rng.random_range(2..12);
            assert_eq!(store.compact().is_err(), *lock(&renames_left) == 0);
            *lock(&renames_left) = usize::MAX;
            let _ = store.close();
        }
        let mut instants = std::mem::take(&mut *lock(&instants));
        instants.dedup();
        Self { instants, states }
    }

    /// Takes each file at one of a few instants, in any order. It may be missed, if it comes or goes meanwhile.
    fn copy(&self, rng: &mut SmallRng) -> Files {
        let start = rng.random_range(0..self.instants.len());
        let reach = [10, 50, 400][rng.random_range(0..3)];
        let end = self.instants.len().min(start + reach);
        let times: Vec<_> = (0..rng.random_range(2..4)).map(|_| rng.random_range(start..end)).collect();
        let names: BTreeSet<_> = times.iter().flat_map(|&time| self.instants[time].keys()).collect();
        let (mut time, mut files) = (times[0], Files::new());
        for name in names {
            if rng.random_bool(0.25) {
                time = *times.iter().choose(rng).unwrap();
            }
            let Some(mut bytes) = self.instants[time].get(name).cloned() else { continue };
            // The rest of the file is read later, or its length was taken earlier.
            if let Some(other) = self.instants[*times.iter().choose(rng).unwrap()].get(name)
                && rng.random_bool(0.1)
            {
                bytes.truncate(rng.random_range(0..=bytes.len().min(other.len())));
                bytes.extend(&other[bytes.len()..]);
            }
            files.insert(name.clone(), bytes);
        }
        files
    }
}

#[test]
fn a_copy_that_is_made_file_by_file_is_a_prefix_of_the_history_or_is_refused() {
    let [opened, mixed] = [0, 0].map(AtomicUsize::new);
    // A check pauses before it confirms a fault, so the seeds run at once.
    in_parallel(40, &|seed| {
        let rng = &mut SmallRng::seed_from_u64(seed as u64);
        let history = History::new(rng);
        for _ in 0..300 {
            let files = history.copy(rng);
            let disk = mount(&files);
            let checked = check_dir(&disk.dir(), &|_| {});
            match state_of(&disk) {
                Ok(state) => {
                    assert!(history.states.contains(&state), "seed {seed}: {:?}", files.keys());
                    assert!(checked.is_ok() || files.is_empty(), "seed {seed}: {checked:?}");
                    opened.fetch_add(1, SeqCst);
                }
                Err(error) => {
                    assert_eq!(checked.unwrap_err().to_string(), error.to_string());
                    assert!(disk.snapshot().files() == files);
                    if matches!(error, Error::Damaged { damage: Damage::Stale, .. }) {
                        let (survey, to) =
                            (Survey::prefix(&disk.dir(), Depth::Values, &|_| {}), mount(&Files::new()));
                        let salvage = survey.unwrap().salvage(|| Ok(to.dir()), &|_| {}).unwrap();
                        let state = state_of(&to).unwrap();
                        assert!(!salvage.consistent || history.states.contains(&state), "seed {seed}");
                        mixed.fetch_add(1, SeqCst);
                    }
                }
            }
        }
    });
    let [opened, mixed] = [opened, mixed].map(AtomicUsize::into_inner);
    assert!(opened > 3000 && mixed > 100, "{opened} opened, and {mixed} were mixed");
}

#[test]
fn a_copy_of_one_instant_always_opens() {
    for seed in 0..10 {
        let History { instants, states } = History::new(&mut SmallRng::seed_from_u64(seed));
        for files in &instants {
            assert!(states.contains(&state_of(&mount(files)).unwrap()), "seed {seed}");
        }
    }
}

/// Version 1 left a segment that it kept without a horizon, and its salvage left horizons past the end.
#[test]
fn horizons_of_version_1_refuse_nothing_at_any_instant_of_the_next_compaction() {
    for seed in 0..10 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut files = History::new(rng).instants.pop().unwrap();
        let (expected, dir) = (state_of(&mount(&files)).unwrap(), mount(&files).dir());
        for (file, bytes) in &mut files {
            let Some(name) = SegmentName::parse(file) else { continue };
            let header = Header::read(&dir, name, bytes.len() as u64).unwrap();
            let horizon =
                if header.horizon == 0 { 0 } else { [0, header.horizon, 1000][rng.random_range(0..3)] };
            let old = Header { version: 1, horizon, highest: Highest::default(), ..header };
            bytes[..HEADER_BYTES as usize].copy_from_slice(&old.to_bytes());
        }
        let (disk, instants) = (mount(&files), Arc::new(Mutex::new(Vec::new())));
        let seen = Arc::clone(&instants);
        disk.set_hook(move |_, _, disk| (lock(&seen).push(disk.clone()), Verdict::Perform).1);
        open(&disk, tiny()).unwrap().compact().unwrap();
        for instant in lock(&instants).iter() {
            assert_eq!(state_of(&SimulatedDisk::new(instant.lose_power(rng))).unwrap(), expected);
        }
    }
}
