//! A store keeps to its own directory, and to its own files there.

use std::fs;
use std::path::Path;

use txmedley::Store;
use txmedley::store::{Error, offline};

use crate::support::{numbers, scratch, small_store, watched};

/// Writes, starts a segment and compacts, so that the store uses its directory in every way.
fn exercise(store: &Store, value: u64) {
    let map = numbers(store, "numbers");
    for _ in 0..3 {
        (0..20).for_each(|key| _ = map.insert(key, value));
        store.compact().unwrap();
    }
}

#[track_caller]
fn assert_holds(path: &Path, value: u64) {
    offline::check(path, |_| {}).unwrap();
    let map = numbers(&Store::open(path).unwrap(), "numbers");
    assert!(map.len() == 20 && map.iter().all(|(_, found)| found == value), "{map:?}");
}

#[cfg(unix)]
#[test]
fn a_store_that_is_moved_while_open_and_a_new_one_at_its_old_path_both_stay_whole() {
    for (from, to, moved) in
        [("parent/store", "parent/moved", "parent/moved"), ("parent", "aunt", "aunt/store")]
    {
        let (dir, _) = scratch();
        let [path, from, to, moved, copy] =
            ["parent/store", from, to, moved, "copy"].map(|name| dir.path().join(name));
        let first = Store::open(&path).unwrap();
        exercise(&first, 0);
        fs::rename(from, to).unwrap();
        let second = Store::open(&path).unwrap();
        exercise(&second, 2);
        exercise(&first, 1);
        assert!(matches!(Store::open(&moved), Err(Error::Locked { .. })));
        first.backup(&copy).unwrap();
        first.close().unwrap();
        second.close().unwrap();
        [(moved, 1), (copy, 1), (path, 2)].iter().for_each(|(path, value)| assert_holds(path, *value));
    }
}

#[cfg(windows)]
#[test]
fn the_directory_of_an_open_store_cannot_be_renamed() {
    let (dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    fs::rename(&path, dir.path().join("moved")).unwrap_err();
    exercise(&store, 1);
    store.close().unwrap();
    assert_holds(&path, 1);
}

#[cfg(windows)]
#[test]
fn compaction_waits_for_a_program_that_has_a_segment_open() {
    use std::os::windows::fs::OpenOptionsExt;
    const SHARE_READ_AND_WRITE: u32 = 3;

    let (_dir, path) = scratch();
    small_store(&path);
    let segment = crate::support::segments(&path).remove(0);
    let store = Store::open(&path).unwrap();
    let scanner = fs::File::options().read(true).share_mode(SHARE_READ_AND_WRITE).open(&segment).unwrap();
    std::thread::scope(|scope| {
        let compaction = scope.spawn(|| exercise(&store, 1));
        crate::support::eventually(|| segment.with_extension("seg.tmp").exists() || compaction.is_finished());
        std::thread::sleep(std::time::Duration::from_millis(100));
        drop(scanner);
    });
    store.close().unwrap();
    assert_holds(&path, 1);
}

#[cfg(windows)]
#[test]
fn opening_waits_for_a_program_that_shares_a_file_with_nobody() {
    use std::os::windows::fs::OpenOptionsExt;

    let (_dir, path) = scratch();
    exercise(&Store::open(&path).unwrap(), 1);
    for file in crate::support::contents(&path).into_keys() {
        let scanner = fs::File::options().read(true).share_mode(0).open(file).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| assert_holds(&path, 1));
            std::thread::sleep(std::time::Duration::from_millis(100));
            drop(scanner);
        });
    }
}

/// Locks on Windows are mandatory.
#[test]
fn every_file_of_an_open_store_can_be_read() {
    let (dir, path) = scratch();
    let (store, copy) = (Store::open(&path).unwrap(), dir.path().join("copy"));
    exercise(&store, 1);
    fs::create_dir(&copy).unwrap();
    for (file, bytes) in crate::support::contents(&path) {
        fs::write(copy.join(file.file_name().unwrap()), bytes).unwrap();
    }
    assert_holds(&copy, 1);
}

#[cfg(unix)]
#[test]
fn a_backup_is_kept_out_of_where_the_store_is_and_not_of_where_it_was() {
    let (dir, path) = scratch();
    let (store, moved) = (Store::open(&path).unwrap(), dir.path().join("moved"));
    exercise(&store, 1);
    fs::rename(&path, &moved).unwrap();
    assert!(matches!(store.backup(moved.join("inside")), Err(Error::Io { .. })));
    assert!(!moved.join("inside").exists());
    fs::create_dir(&path).unwrap();
    store.backup(&path).unwrap();
    assert_holds(&path, 1);
}

#[cfg(unix)]
#[test]
fn a_copy_keeps_to_its_source_and_its_destination_when_both_are_moved() {
    let (dir, path) = scratch();
    let [copy, moved_store, moved_copy] =
        ["copy", "moved store", "moved copy"].map(|name| dir.path().join(name));
    exercise(&Store::open(&path).unwrap(), 1);
    let swap = |from: &Path, to: &Path| {
        if from.exists() && !to.exists() {
            fs::rename(from, to).unwrap();
            fs::create_dir(from).unwrap();
        }
    };
    offline::backup(&path, &copy, |_| (swap(&path, &moved_store), swap(&copy, &moved_copy)).1).unwrap();
    assert_holds(&moved_copy, 1);
    assert_eq!([path, copy].map(|old| fs::read_dir(old).unwrap().count()), [0, 0]);
}

#[test]
fn a_closed_store_holds_nothing_open_though_its_handles_live() {
    let (dir, path) = scratch();
    small_store(&path);
    let closed = Store::open(&path).unwrap();
    closed.close().unwrap();
    #[cfg(target_os = "linux")]
    for descriptor in fs::read_dir("/proc/self/fd").unwrap() {
        let target = fs::read_link(descriptor.unwrap().path()).unwrap_or_default();
        assert!(!target.starts_with(path.canonicalize().unwrap()), "{target:?}");
    }
    exercise(&Store::open(&path).unwrap(), 1);
    fs::rename(&path, dir.path().join("moved")).unwrap();
    assert_holds(&dir.path().join("moved"), 1);
    assert!(matches!(closed.compact(), Err(Error::Closed)));
}

/// Windows refuses to cut short, replace or remove a file that is mapped.
#[test]
fn files_are_cut_short_and_replaced_while_a_backup_and_an_unopened_collection_still_need_them() {
    use std::sync::mpsc::channel;
    use std::sync::{Mutex, Once};
    use txmedley::store::Phase;

    watched(|| {
        let (dir, path) = scratch();
        small_store(&path);
        let ((paused, is_paused), (resume, resumed)) = (channel(), channel());
        let (resumed, once) = (Mutex::new(resumed), Once::new());
        let builder = Store::builder().progress(move |at| {
            if at.phase == Phase::Copying {
                once.call_once(|| (paused.send(()).unwrap(), resumed.lock().unwrap().recv().unwrap()).1);
            }
        });
        let (store, copy) = (builder.open(&path).unwrap(), dir.path().join("copy"));
        numbers(&store, "other").insert(1, 1);
        exercise(&store, 1);
        std::thread::scope(|scope| {
            let backup = scope.spawn(|| store.backup(&copy));
            is_paused.recv().unwrap();
            let resume = resume;
            exercise(&store, 2);
            store.close().unwrap();
            resume.send(()).unwrap();
            backup.join().unwrap().unwrap();
        });
        assert_holds(&copy, 1);
        assert_holds(&path, 2);
    });
}

#[cfg(unix)]
mod entries {
    use std::ffi::{CString, OsStr};
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
    use std::os::unix::net::UnixListener;

    use txmedley::store::Damage;

    use super::*;
    use crate::support::segments;

    /// Each makes an entry that is not a regular file.
    const ODD: [fn(&Path); 7] = [
        |path| symlink(path.file_name().unwrap(), path).unwrap(),
        |path| symlink("nowhere", path).unwrap(),
        |path| symlink("/dev/null/below", path).unwrap(),
        |path| symlink("n".repeat(300), path).unwrap(),
        |path| fs::create_dir(path).unwrap(),
        |path| {
            let path = CString::new(path.as_os_str().as_bytes()).unwrap();
            // SAFETY: the pointer is to a C string.
            assert_eq!(unsafe { libc::mkfifo(path.as_ptr(), 0o600) }, 0);
        },
        |path| {
            // The path of a socket must be short.
            let near = tempfile::tempdir().unwrap();
            symlink(path.parent().unwrap(), near.path().join("d")).unwrap();
            UnixListener::bind(near.path().join("d").join(path.file_name().unwrap())).unwrap();
        },
    ];

    #[test]
    fn other_entries_of_every_kind_are_left_alone() {
        watched(|| {
            let (dir, path) = scratch();
            small_store(&path);
            let mut others = vec![path.join("unreadable"), path.join("1-1.seg"), path.join("notes.tmp")];
            if cfg!(target_os = "linux") {
                others.push(path.join(OsStr::from_bytes(b"0000000009-0000000009.seg\xff")));
            }
            others.iter().for_each(|file| fs::write(file, "mine").unwrap());
            fs::set_permissions(&others[0], fs::Permissions::from_mode(0o000)).unwrap();
            for (index, make) in ODD.iter().enumerate() {
                others.push(path.join(index.to_string()));
                make(others.last().unwrap());
            }
            let look = || -> Vec<_> {
                let all = others.iter().map(|other| other.symlink_metadata().unwrap());
                all.map(|entry| (entry.ino(), entry.mode(), entry.len())).collect()
            };
            let before = look();

            exercise(&Store::open(&path).unwrap(), 1);
            offline::backup(&path, dir.path().join("copy"), |_| {}).unwrap();
            assert!(offline::salvage(&path, dir.path().join("saved"), |_| {}).unwrap().damage.is_none());
            ["store", "copy", "saved"].iter().for_each(|name| assert_holds(&dir.path().join(name), 1));
            assert_eq!(look(), before);
        });
    }

    #[test]
    fn a_directory_with_only_such_an_entry_is_neither_a_store_nor_a_destination() {
        watched(|| {
            for make in ODD {
                let (dir, path) = scratch();
                let (store, taken) = (Store::open(&path).unwrap(), dir.path().join("taken"));
                fs::create_dir(&taken).unwrap();
                make(&taken.join("entry"));
                assert!(matches!(Store::open(&taken), Err(Error::NotAStore { .. })));
                assert!(matches!(store.backup(&taken), Err(Error::DestinationExists { .. })));
            }
        });
    }

    #[test]
    fn such_an_entry_in_the_place_of_one_of_the_stores_files_is_refused_by_name() {
        watched(|| {
            for (make, is_marker) in ODD.into_iter().flat_map(|make| [(make, false), (make, true)]) {
                let (_dir, path) = scratch();
                small_store(&path);
                let file = if is_marker { path.join("txmedley.store") } else { segments(&path).remove(0) };
                fs::remove_file(&file).unwrap();
                make(&file);
                for error in [Store::open(&path).unwrap_err(), offline::check(&path, |_| {}).unwrap_err()] {
                    let Error::Damaged { path, damage, .. } = error else { panic!("{error}") };
                    assert_eq!((&path, damage), (&file, Damage::NotAFile));
                }
            }
        });
    }
}
