//! The production code on the simulated disk, with a crash before every call that it makes.
//!
//! A *life* is one process: it recovers the store, commits, syncs, compacts, converts, backs up and perhaps closes.
//! Each call that it makes to the disk is a crash point. The next life begins at one of those, after a kill or after
//! power loss. `TXMEDLEY_CRASH_SEEDS=from..to` runs other seeds, or replays one.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::archive::{Archive, Change};
use super::history::{Bank, State};
use super::{open, tiny};
use crate::freeze::{self, Point};
use crate::store::commit::planted::IGNORE_EPOCH;
use crate::store::disk::Access;
use crate::store::disk::simulated::{Call, SimulatedDisk, Snapshot, Verdict};
use crate::store::format::{MARKER, TEMPORARY_SUFFIX};
use crate::store::offline::check_dir;
use crate::store::options::Options;
use crate::store::{Error, Store, lock};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Activity {
    Creating,
    Recovering,
    Running,
    Compacting,
    Converting,
    BackingUp,
    Closing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Bug {
    /// The syncs of files whose names end like this are removed.
    FileSyncRemoved(&'static str),
    DirectorySyncRemoved(Activity),
    EpochIgnored,
}

#[derive(Clone)]
struct CrashPoint {
    disk: Snapshot,
    activity: Activity,
    /// The committed history, from the last state that was acknowledged.
    allowed: Vec<State>,
}

/// What the checker knows. It stands apart from the store.
struct Record {
    activity: Activity,
    allowed: Vec<State>,
    points: Vec<CrashPoint>,
    /// Those of the coming calls that fail, and how.
    failures: Option<(Range<usize>, ErrorKind)>,
    failed: bool,
}

#[derive(Clone)]
struct Life {
    record: Arc<Mutex<Record>>,
    bug: Option<Bug>,
}

impl Life {
    fn watch(&self, disk: Snapshot) -> SimulatedDisk {
        let (disk, Self { record, bug }) = (SimulatedDisk::new(disk), self.clone());
        disk.set_hook(move |call, file, disk| {
            let mut record = lock(&record);
            let point =
                CrashPoint { disk: disk.clone(), activity: record.activity, allowed: record.allowed.clone() };
            record.points.push(point);
            let failure = record.failures.as_mut().and_then(|(calls, kind)| {
                let fails = calls.contains(&0);
                *calls = calls.start.saturating_sub(1)..calls.end.saturating_sub(1);
                fails.then_some(*kind)
            });
            record.failed |= failure.is_some();
            match (bug, call) {
                _ if let Some(kind) = failure => Verdict::Fail(kind),
                (Some(Bug::FileSyncRemoved(suffix)), Call::SyncFile) if file.ends_with(suffix) => {
                    Verdict::Skip
                }
                (Some(Bug::DirectorySyncRemoved(during)), Call::SyncDir) if during == record.activity => {
                    Verdict::Skip
                }
                _ => Verdict::Perform,
            }
        });
        disk
    }

    fn begin(&self, activity: Activity) {
        lock(&self.record).activity = activity;
    }

    /// Notes that everything committed so far has been acknowledged, but for the last `later` commits.
    fn acknowledge(&self, later: usize) {
        let allowed = &mut lock(&self.record).allowed;
        allowed.drain(..allowed.len() - 1 - later);
    }

    fn commit(&self, store: &Store, bank: &Bank, seed: u64) -> Result<(), Error> {
        IGNORE_EPOCH.set(self.bug == Some(Bug::EpochIgnored));
        let result = bank.transact(store, seed);
        IGNORE_EPOCH.set(false);
        result.map(|()| lock(&self.record).allowed.push(bank.state()))
    }

    fn commit_elsewhere(&self, store: &Store, bank: &Bank, seed: u64) -> Result<(), Error> {
        let commit = || self.commit(store, bank, seed);
        // This thread holds its slot meanwhile, so the commit goes through another lane.
        store.manager().run(|| std::thread::scope(|scope| scope.spawn(commit).join().unwrap()))
    }

    /// Syncs, while two threads commit in turn between the flusher's visits to them.
    fn contested_sync(&self, store: &Store, bank: &Bank, seed: u64) -> Result<(), Error> {
        let before = lock(&self.record).allowed.len();
        let (life, store_copy, bank) = (self.clone(), store.clone(), bank.clone());
        let interleave = move |point| {
            if point == Point::LaneDrained {
                let _ = life.commit(&store_copy, &bank, seed);
                let _ = life.commit_elsewhere(&store_copy, &bank, seed + 1);
            }
        };
        freeze::with_hook(interleave, || store.sync())?;
        let later = lock(&self.record).allowed.len() - before;
        self.acknowledge(later);
        Ok(())
    }

    fn step(&self, store: &Store, bank: &mut Bank, rng: &mut SmallRng) -> Result<(), Error> {
        self.begin(Activity::Running);
        let seed = rng.random::<u32>().into();
        match rng.random_range(0..44) {
            0..21 => return self.commit(store, bank, seed),
            21..23 => return self.commit_elsewhere(store, bank, seed),
            23..25 => return self.contested_sync(store, bank, seed),
            25..35 => store.sync()?,
            35..38 => {
                self.begin(Activity::Compacting);
                store.compact()?;
            }
            38 => {
                let mut state = bank.state();
                state.ranks.clear();
                self.change(store, bank, state, || store.delete_collection(Bank::RANKS).map(drop))?;
            }
            39..43 => {
                self.begin(Activity::Converting);
                let change =
                    [Change::Retype, Change::Retype, Change::Rename, Change::Refused][seed as usize % 4];
                let mut state = bank.state();
                let before = state.archive.replace(Archive::after(bank.state().archive.as_ref(), change));
                self.change(store, bank, state, || Archive::change(store, before.as_ref(), change))?;
            }
            _ => self.back_up(store)?,
        }
        self.acknowledge(0);
        Ok(())
    }

    /// Makes a change to the catalog, which leads to `state` or else to an error.
    fn change(
        &self,
        store: &Store,
        bank: &mut Bank,
        state: State,
        change: impl FnOnce() -> Result<(), Error>,
    ) -> Result<(), Error> {
        lock(&self.record).allowed.push(state.clone());
        if let Err(error) = change() {
            // If the store goes on, then nothing has changed.
            lock(&self.record).allowed.pop_if(|_| store.shared.health().is_ok());
            return Err(error);
        }
        *bank = loop {
            match Bank::open(store) {
                Err(error) if error.is_lack_of_space() && store.shared.health().is_ok() => {}
                opened => break opened?,
            }
        };
        assert_eq!(bank.state(), state);
        Ok(())
    }

    fn back_up(&self, store: &Store) -> Result<(), Error> {
        store.sync()?;
        self.acknowledge(0);
        self.begin(Activity::BackingUp);
        let failures = lock(&self.record).failures.take();
        let copy = self.watch(Snapshot::default());
        store.backup_to(|| Ok(copy.dir()))?;
        let mut record = lock(&self.record);
        record.failures = failures;
        // A finished backup is held to the standard of any store.
        let point = CrashPoint {
            disk: copy.snapshot(),
            activity: Activity::Closing,
            allowed: record.allowed.clone(),
        };
        record.points.push(point);
        Ok(())
    }

    fn run(&self, disk: &SimulatedDisk, steps: usize, rng: &mut SmallRng) -> Result<(), String> {
        // With so little memory, a compaction takes several passes.
        let compaction_memory_bytes = if rng.random_bool(0.3) { 0 } else { usize::MAX };
        let opened = open(disk, Options { compaction_memory_bytes, unwritten_bytes: 0, ..tiny() });
        let (mut bank, store) = match opened
            .and_then(|store| Ok((Bank::open(&store).or_else(|error| store.close().and(Err(error)))?, store)))
        {
            Err(Error::Io { .. }) if lock(&self.record).failed => return Ok(()),
            opened => opened.map_err(|error| format!("reopening: {error}"))?,
        };
        let state = bank.state();
        if !std::mem::replace(&mut lock(&self.record).allowed, vec![state.clone()]).contains(&state) {
            return Err(format!("reopened to a state outside the history: {state:?}"));
        }
        let mut result = (0..steps).try_for_each(|_| {
            self.step(&store, &mut bank, rng).or_else(|error| {
                assert!(lock(&self.record).failed && error.io_kind().is_some(), "{error}");
                store.shared.health()
            })
        });
        if result.is_ok() {
            self.begin(Activity::Closing);
            result = store.close().map(|()| self.acknowledge(0));
        }
        assert!(result.is_ok() || lock(&self.record).failed, "{result:?}");
        if let Err(error) = result {
            let state = bank.state();
            for later in [bank.transact(&store, 0), store.sync(), store.compact(), store.close()] {
                assert_eq!(later.unwrap_err().to_string(), error.to_string(), "the error did not stick");
            }
            assert_eq!(bank.state(), state);
        }
        Ok(())
    }
}

/// Lives once from `start`, and returns every crash point on the way.
fn live(
    start: CrashPoint,
    steps: usize,
    bug: Option<Bug>,
    rng: &mut SmallRng,
) -> Result<Vec<CrashPoint>, String> {
    let activity = if start.disk.files().is_empty() { Activity::Creating } else { Activity::Recovering };
    let failures = rng.random_bool(0.4).then(|| {
        let (first, kind) = (rng.random_range(0..6 * steps + 10), rng.random_range(0..3));
        (
            first..first + rng.random_range(1..4),
            if kind == 0 { ErrorKind::Other } else { ErrorKind::StorageFull },
        )
    });
    let record = Record { activity, allowed: start.allowed, points: Vec::new(), failures, failed: false };
    let life = Life { record: Arc::new(Mutex::new(record)), bug };
    let disk = life.watch(start.disk);
    life.run(&disk, steps, rng)?;
    let last = disk.snapshot();
    let record = &mut *lock(&life.record);
    record.points.push(CrashPoint {
        disk: last,
        activity: Activity::Closing,
        allowed: record.allowed.clone(),
    });
    Ok(std::mem::take(&mut record.points))
}

fn verify(point: &CrashPoint, rng: &mut SmallRng) -> Result<(), String> {
    let disk = SimulatedDisk::new(point.disk.lose_power(rng));
    let untouched = disk.snapshot().files().is_empty();
    let checked = check_dir(&disk.dir(), &|_| {});
    let read = |options| open(&disk, options).and_then(|store| Bank::open(&store));
    let glanced = rng.random_ratio(1, 4).then(|| read(Options { access: Access::Read, ..tiny() }));
    let state = match read(tiny()) {
        Err(Error::NotAStore { .. }) if point.activity == Activity::BackingUp => return Ok(()),
        _ if point.activity == Activity::BackingUp && untouched => return Ok(()),
        opened => opened.map_err(|error| format!("{:?}: {error}", point.activity))?.state(),
    };
    match glanced.filter(|_| !untouched).map(|bank| bank.map(|bank| bank.state())) {
        None | Some(Err(Error::NoSuchCollection { .. })) => {}
        Some(Ok(seen)) if seen == state => {}
        Some(other) => return Err(format!("{:?}: a reader finds {other:?}, not {state:?}", point.activity)),
    }
    match checked {
        Err(error) if !untouched => Err(format!("{:?}: check says {error}", point.activity)),
        _ if point.allowed.contains(&state) => Ok(()),
        _ => Err(format!("{:?}: {state:?} is none of {:?}", point.activity, point.allowed)),
    }
}

fn birth() -> CrashPoint {
    CrashPoint { disk: Snapshot::default(), activity: Activity::Creating, allowed: vec![State::default()] }
}

/// Picks the point at which the process really ends. A kill keeps the cache; power loss does not.
fn crash(mut points: Vec<CrashPoint>, rng: &mut SmallRng) -> CrashPoint {
    // The last point is the store's own, and so is any that is not a backup's or just after one.
    let last = points.pop().unwrap();
    points.retain(|point| !matches!(point.activity, Activity::BackingUp | Activity::Closing));
    let pick = rng.random_range(0..=points.len() * 5 / 4);
    let point = points.into_iter().nth(pick).unwrap_or(last);
    if rng.random_bool(0.5) { point } else { CrashPoint { disk: point.disk.lose_power(rng), ..point } }
}

/// Returns how many crash points were checked in each activity.
fn campaign(seeds: Range<u64>, bug: Option<Bug>) -> Result<BTreeMap<Activity, usize>, String> {
    let mut checked = BTreeMap::new();
    for seed in seeds {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut start = birth();
        for _ in 0..4 {
            let points = live(start, 25, bug, rng).map_err(|why| format!("seed {seed}: {why}"))?;
            for point in &points {
                verify(point, rng).map_err(|why| format!("seed {seed}: {why}"))?;
                *checked.entry(point.activity).or_default() += 1;
            }
            start = crash(points, rng);
        }
    }
    Ok(checked)
}

#[test]
fn every_crash_leaves_a_prefix_of_the_history_that_includes_the_last_sync() {
    let seeds = std::env::var("TXMEDLEY_CRASH_SEEDS").ok().map(|range| {
        let (from, to) = range.split_once("..").expect("TXMEDLEY_CRASH_SEEDS is FROM..TO");
        from.parse().unwrap()..to.parse().unwrap()
    });
    let checked = campaign(seeds.clone().unwrap_or(0..60), None).unwrap();
    println!("crash points: {checked:?}");
    if seeds.is_none() {
        assert!(checked.values().sum::<usize>() >= 10_000, "{checked:?}");
        assert!(checked.len() == 7 && checked.values().all(|&points| points >= 400), "{checked:?}");
    }
}

/// Some seed must fail with the bug, and pass without it.
fn assert_caught(bug: Bug) {
    let caught = (0..300).find_map(|seed| Some((seed, campaign(seed..seed + 1, Some(bug)).err()?)));
    let (seed, why) = caught.unwrap_or_else(|| panic!("{bug:?} is not caught"));
    println!("{bug:?}: {why:.150}");
    campaign(seed..seed + 1, None).unwrap();
}

#[test]
fn the_checker_catches_each_removed_file_sync() {
    for suffix in [".seg", TEMPORARY_SUFFIX, MARKER] {
        assert_caught(Bug::FileSyncRemoved(suffix));
    }
}

#[test]
fn the_checker_catches_each_removed_directory_sync() {
    use Activity::*;
    for activity in [Creating, Recovering, Running, Compacting, BackingUp] {
        assert_caught(Bug::DirectorySyncRemoved(activity));
    }
}

#[test]
fn the_checker_catches_a_removed_epoch_validation() {
    assert_caught(Bug::EpochIgnored);
}

#[test]
fn space_returns_to_its_baseline_after_a_thousand_crashes() {
    // A name, a number, their framing, and a share of a segment's headers.
    const LABEL_BYTES: usize = 20;
    let emptied_size = |disk: Snapshot| {
        let disk = SimulatedDisk::new(disk);
        let store = open(&disk, tiny()).unwrap();
        Bank::open(&store).unwrap().clear();
        Archive::delete(&store);
        store.compact().unwrap();
        store.close().unwrap();
        // Labels stay for good.
        let labels = store.registry.lock().labels.len();
        (disk.snapshot().files().values().map(Vec::len).sum::<usize>(), labels)
    };
    let rng = &mut SmallRng::seed_from_u64(1);
    let end = (0..1000).fold(birth(), |start, _| crash(live(start, 6, None, rng).unwrap(), rng));
    // Serials have grown by a byte or two, and the catalog may lie in two segments. The labels take more.
    let ((size, labels), (baseline, _)) = (emptied_size(end.disk), emptied_size(Snapshot::default()));
    let for_labels = labels * LABEL_BYTES;
    assert!(size <= baseline + 100 + for_labels, "{size} bytes with {labels} labels, against {baseline}");
}
