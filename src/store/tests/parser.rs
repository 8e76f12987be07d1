//! The file parser, on stores that have been cut and altered.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;

use super::history::{Bank, State};
use super::{open, seeded, tiny};
use crate::store::disk::simulated::{SimulatedDisk, Snapshot};
use crate::store::format::{HEADER_BYTES, MARKER, MARKER_BYTES};
use crate::store::offline::{Survey, check_dir};
use crate::store::options::Options;
use crate::store::recovery::Depth;
use crate::store::{Error, fuzzing};

type Files = BTreeMap<String, Vec<u8>>;

struct Sample {
    closed: Files,
    /// The same store just before it was closed.
    unsealed: Files,
    /// The state after each batch.
    states: Vec<State>,
}

fn sample(compacted: bool) -> Sample {
    let disk = SimulatedDisk::default();
    let store = open(&disk, tiny()).unwrap();
    let bank = Bank::open(&store).unwrap();
    let mut states = vec![bank.state()];
    for step in 0..40 {
        bank.transact(&store, step).unwrap();
        store.sync().unwrap();
        states.push(bank.state());
        if compacted && step == 20 {
            store.compact().unwrap();
        }
    }
    let unsealed = disk.snapshot().files();
    store.close().unwrap();
    Sample { closed: disk.snapshot().files(), unsealed, states }
}

static SAMPLES: LazyLock<[Sample; 2]> = LazyLock::new(|| [sample(false), sample(true)]);

#[derive(Clone, Debug)]
enum Harm {
    Flip(Index, u8),
    Zero(Index, usize),
    Cut(Index),
    Extend(Vec<u8>),
    Delete,
    /// Puts another file's contents in its place.
    Replace(Index),
}

fn harm() -> impl Strategy<Value = Harm> {
    prop_oneof![
        4 => (any::<Index>(), 0..8u8).prop_map(|(at, bit)| Harm::Flip(at, bit)),
        2 => (any::<Index>(), 1..300usize).prop_map(|(at, len)| Harm::Zero(at, len)),
        3 => any::<Index>().prop_map(Harm::Cut),
        1 => prop::collection::vec(any::<u8>(), 1..40).prop_map(Harm::Extend),
        1 => Just(Harm::Delete),
        1 => any::<Index>().prop_map(Harm::Replace),
    ]
}

/// Returns the harmed store, and the harmed file's name.
fn inflict(files: &Files, which: Index, harm: &Harm) -> (Files, String) {
    let name = files.keys().nth(which.index(files.len())).unwrap().clone();
    let mut harmed = files.clone();
    let bytes = harmed.get_mut(&name).unwrap();
    let len = bytes.len();
    match harm {
        Harm::Flip(at, bit) => bytes[at.index(len)] ^= 1 << bit,
        Harm::Zero(at, count) => bytes[at.index(len)..len.min(at.index(len) + count)].fill(0),
        Harm::Cut(at) => bytes.truncate(at.index(len)),
        Harm::Extend(more) => bytes.extend(more),
        Harm::Delete => drop(harmed.remove(&name)),
        Harm::Replace(other) => bytes.clone_from(files.values().nth(other.index(files.len())).unwrap()),
    }
    (harmed, name)
}

fn mount(files: &Files) -> SimulatedDisk {
    SimulatedDisk::new(Snapshot::of(files.clone()))
}

fn state_of(disk: &SimulatedDisk) -> Result<State, Error> {
    Ok(Bank::open(&open(disk, tiny())?)?.state())
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn any_harm_to_a_closed_store_is_an_error_that_names_the_file_and_changes_nothing(
        sample in 0..2usize, which: Index, harm in harm(),
    ) {
        let sound = &SAMPLES[sample].closed;
        let (files, name) = inflict(sound, which, &harm);
        prop_assume!(&files != sound);
        let disk = mount(&files);
        for error in [state_of(&disk).err(), check_dir(&disk.dir(), &|_| {}).err()] {
            let Some(Error::Damaged { path, .. } | Error::Version { path, .. }) = &error else {
                return Err(TestCaseError::fail(format!("{name}: {error:?}")));
            };
            // A missing file is named for its first segment only.
            prop_assert_eq!(&path.file_name().unwrap().to_str().unwrap()[..10], &name[..10]);
        }
        prop_assert!(disk.snapshot().files() == files);
    }

    #[test]
    fn harm_to_an_unsealed_store_loses_at_most_its_last_batch(sample in 0..2usize, which: Index, harm in harm()) {
        let Sample { unsealed, states, .. } = &SAMPLES[sample];
        if let Ok(state) = state_of(&mount(&inflict(unsealed, which, &harm).0)) {
            prop_assert!(states[states.len() - 2..].contains(&state));
        }
    }

    #[test]
    fn salvage_gives_a_prefix_of_the_history_or_says_that_it_cannot(
        sample in 0..2usize, which: Index, harm in harm(),
    ) {
        let Sample { closed, states, .. } = &SAMPLES[sample];
        let (files, name) = inflict(closed, which, &harm);
        let (from, to) = (mount(&files), SimulatedDisk::default());
        let survey = Survey::prefix(&from.dir(), Depth::Values, &|_| {}).unwrap();
        let salvage = match survey.salvage(|| Ok(to.dir()), &|_| {}) {
            Err(Error::Version { .. }) => return Ok(()),
            salvage => salvage.unwrap(),
        };
        prop_assert!(from.snapshot().files() == files);
        prop_assert_eq!(salvage.damage.is_some(), &files != closed);
        check_dir(&to.dir(), &|_| {}).unwrap();
        let state = state_of(&to).unwrap();
        prop_assert!(salvage.consistent || sample == 1);
        prop_assert!(!salvage.consistent || states.contains(&state));
        if name == MARKER {
            prop_assert_eq!(Some(&state), states.last());
        }
    }

    #[test]
    fn altered_records_under_good_checksums_never_panic(
        sample in 0..2usize, which: Index, edits in prop::collection::vec(any::<(Index, u8)>(), 0..6),
    ) {
        let segments: Vec<_> = SAMPLES[sample].closed.values().filter(|file| file.len() > HEADER_BYTES as usize).collect();
        let mut blocks = which.get(&segments)[HEADER_BYTES as usize..].to_vec();
        for (at, byte) in edits {
            *at.get_mut(&mut blocks) = byte;
        }
        fuzzing::parse(&blocks);
        fuzzing::convert(&blocks);
        fuzzing::dump(&blocks);
    }
}

#[test]
fn small_batches_seldom_grow_the_file_and_its_padding_is_neither_torn_nor_kept() {
    let disk = SimulatedDisk::default();
    let store = open(&disk, Options { background: false, ..Options::default() }).unwrap();
    let bank = Bank::open(&store).unwrap();
    let size = || disk.snapshot().files().values().map(|file| file.len() as u64).sum::<u64>() - MARKER_BYTES;
    let padded = size();
    for step in 0..100 {
        bank.transact(&store, step).unwrap();
        store.sync().unwrap();
        assert_eq!(size(), padded);
    }
    let report = check_dir(&mount(&disk.snapshot().files()).dir(), &|_| {}).unwrap();
    assert_eq!((report.torn_bytes, report.disk_bytes), (0, store.stats().disk_bytes));
    store.close().unwrap();
    assert_eq!(size(), report.disk_bytes);
}

#[test]
fn salvage_keeps_every_batch_before_the_damage() {
    let Sample { closed, states, .. } = &SAMPLES[0];
    let mut files = closed.clone();
    let last = files.values_mut().rfind(|file| file.len() > HEADER_BYTES as usize).unwrap();
    *last.last_mut().unwrap() ^= 1;
    let to = SimulatedDisk::default();
    let survey = Survey::prefix(&mount(&files).dir(), Depth::Values, &|_| {}).unwrap();
    assert!(survey.salvage(|| Ok(to.dir()), &|_| {}).unwrap().lost_bytes > 0);
    assert_eq!(state_of(&to).unwrap(), states[states.len() - 2]);
}
