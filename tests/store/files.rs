//! Paths that are not a sound store of one's own.

use std::fs;
use std::path::{Path, PathBuf};

use txmedley::store::{Damage, Error, offline};
use txmedley::{Queue, Store};

use crate::support::{contents, edit, numbers, scratch, segments, small_store};

/// Harms a closed store of two segments, and returns the error of opening it, which must name the file that
/// `harm` returns and must change nothing.
fn refusal(harm: impl FnOnce(&Path, &[PathBuf]) -> PathBuf) -> Error {
    let (_dir, path) = scratch();
    small_store(&path);
    let store = Store::open(&path).unwrap();
    store.compact().unwrap();
    let map = numbers(&store, "numbers");
    for key in 0..3 {
        map.insert(key, 0);
        store.sync().unwrap();
    }
    store.close().unwrap();

    let file = harm(&path, &segments(&path));
    let before = contents(&path);
    let error = Store::open(&path).unwrap_err();
    assert!(error.to_string().contains(&format!("{file:?}")), "{error}");
    assert_eq!(offline::check(&path, |_| {}).unwrap_err().to_string(), error.to_string());
    assert_eq!(contents(&path), before);
    error
}

#[test]
fn damage_to_any_segment_names_the_file_and_the_cause() {
    type Harm = fn(&Path);
    let harms: [(Harm, Damage); 5] = [
        (|file| edit(file, |bytes| *bytes.last_mut().unwrap() ^= 1), Damage::Checksum),
        (|file| edit(file, |bytes| bytes.truncate(bytes.len() - 1)), Damage::Truncated),
        (|file| edit(file, Vec::clear), Damage::Truncated),
        (|file| edit(file, |bytes| bytes.push(0)), Damage::Overlong),
        (|file| fs::remove_file(file).unwrap(), Damage::Missing),
    ];
    for (harm, expected) in harms {
        for index in [0, 1] {
            let error = refusal(|_, segments| (harm(&segments[index]), segments[index].clone()).1);
            assert!(matches!(error, Error::Damaged { damage, .. } if damage == expected), "{error}");
        }
    }
}

#[test]
fn damage_is_reported_at_the_offset_of_its_block() {
    let error = refusal(|_, segments| (edit(&segments[1], |bytes| bytes[75] ^= 1), segments[1].clone()).1);
    assert!(matches!(error, Error::Damaged { offset: 64, .. }), "{error}");
}

#[test]
fn a_store_without_its_marker_or_its_segments_does_not_open_empty() {
    refusal(|path, _| (fs::remove_file(path.join("txmedley.store")).unwrap(), path.join("txmedley.store")).1);
    refusal(|path, _| (edit(&path.join("txmedley.store"), Vec::clear), path.join("txmedley.store")).1);
    refusal(|_, segments| {
        (segments.iter().for_each(|file| fs::remove_file(file).unwrap()), segments[0].clone()).1
    });
}

#[test]
fn a_segment_of_another_store_is_refused() {
    let (_dir, other) = scratch();
    small_store(&other);
    let error = refusal(|_, own| (fs::copy(&segments(&other)[0], &own[0]).unwrap(), own[0].clone()).1);
    assert!(matches!(error, Error::Damaged { damage: Damage::Misplaced, .. }), "{error}");
}

#[test]
fn a_copy_that_takes_its_first_segment_before_a_compaction_and_the_rest_after_is_refused() {
    let (dir, path) = scratch();
    let (store, copy) = (Store::open(&path).unwrap(), dir.path().join("copy"));
    let map = numbers(&store, "numbers");
    map.insert(1, 100);
    // A full segment keeps its name when it is compacted.
    let ballast = Queue::open(&store, "ballast").unwrap();
    while store.stats().segments == 1 {
        ballast.push("b".repeat(3 << 20));
        store.sync().unwrap();
    }
    let take = |file: &Path| {
        let taken = copy.join(file.file_name().unwrap());
        if !taken.exists() {
            fs::copy(file, &taken).unwrap();
        }
        taken
    };
    fs::create_dir(&copy).unwrap();
    let first = take(&segments(&path)[0]);
    store.run(|| map.insert(2, map.remove(&1).unwrap())).unwrap();
    store.compact().unwrap();
    fs::read_dir(&path).unwrap().for_each(|entry| _ = take(&entry.unwrap().path()));

    for error in [Store::open(&copy).unwrap_err(), offline::check(&copy, |_| {}).unwrap_err()] {
        let Error::Damaged { path, damage, .. } = error else { panic!("{error}") };
        assert_eq!((&path, damage), (&first, Damage::Stale));
    }
}

#[test]
fn a_newer_format_is_refused() {
    let error = refusal(|path, _| {
        let marker = path.join("txmedley.store");
        edit(&marker, |bytes| bytes[8] = 3);
        marker
    });
    assert!(matches!(error, Error::Version { found: 3, supported: 2, .. }), "{error}");
}

#[test]
fn a_later_marker_keeps_every_tool_out_though_the_segments_are_of_this_version() {
    use txmedley::store::offline;

    let (dir, path) = scratch();
    txmedley::Queue::open(&Store::open(&path).unwrap(), "jobs").unwrap().push(1);
    edit(&path.join("txmedley.store"), |bytes| bytes[8] = 3);
    // With the old checksum it is damage, which salvage gets past.
    assert_eq!(offline::salvage(&path, dir.path().join("saved"), |_| {}).unwrap().saved.collections.len(), 1);
    edit(&path.join("txmedley.store"), |bytes| {
        let checksum = crc32fast::hash(&bytes[..20]);
        bytes[20..].copy_from_slice(&checksum.to_le_bytes());
    });
    let errors = [
        offline::check(&path, |_| {}).unwrap_err(),
        offline::salvage(&path, dir.path().join("refused"), |_| {}).unwrap_err(),
    ];
    assert!(errors.iter().all(|error| matches!(error, Error::Version { found: 3, .. })), "{errors:?}");
}

#[test]
fn a_file_or_someone_elses_directory_is_left_alone() {
    let (dir, path) = scratch();
    fs::write(&path, "a letter").unwrap();
    let before = contents(dir.path());
    for foreign in [&path, dir.path()] {
        let error = Store::open(foreign).unwrap_err();
        assert!(matches!(&error, Error::NotAStore { path, .. } if path == foreign), "{error}");
    }
    assert_eq!(contents(dir.path()), before);
}

#[test]
fn nothing_is_created_unless_that_is_wanted() {
    let (dir, path) = scratch();
    for absent in [&path, dir.path()] {
        assert!(matches!(Store::builder().create(false).open(absent), Err(Error::NotAStore { .. })));
        assert!(matches!(offline::stat(absent, |_| {}), Err(Error::NotAStore { .. })));
    }
    assert!(contents(dir.path()).is_empty());
    Store::open(path.join("with/parents")).unwrap();
}

#[cfg(unix)]
#[test]
fn a_second_open_is_refused_also_through_a_symlink() {
    let (dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let link = dir.path().join("link");
    std::os::unix::fs::symlink(&path, &link).unwrap();
    for same in [&path, &link] {
        assert!(matches!(Store::open(same), Err(Error::Locked { .. })));
        assert!(matches!(offline::salvage(same, dir.path().join("copy"), |_| {}), Err(Error::Locked { .. })));
    }
    store.close().unwrap();
    Store::open(&link).unwrap();
}

#[cfg(unix)]
#[test]
fn files_are_for_their_owner_only() {
    use std::os::unix::fs::PermissionsExt;
    let (dir, path) = scratch();
    small_store(&path);
    let (store, copy) = (Store::open(&path).unwrap(), dir.path().join("copy"));
    store.compact().unwrap();
    store.backup(&copy).unwrap();
    for file in [&path, &copy].into_iter().flat_map(|dir| contents(dir).into_keys().chain([dir.clone()])) {
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o077, 0, "{file:?}");
    }
}
