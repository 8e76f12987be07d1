//! Looking into a store that may be in use.

use std::fs::{self, File};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use txmedley::store::{Error, offline};
use txmedley::{HashMap, Queue, Store, TreeMap, TxCell};

use crate::support::{contents, edit, numbers, scratch, segments, small_store, watched};

fn read(path: &Path) -> Result<Store, Error> {
    Store::builder().read_only(true).open(path)
}

#[test]
fn a_reader_sees_one_state_with_all_that_was_synced_while_the_writer_flushes_and_compacts() {
    const KEYS: u64 = 40;
    watched(|| {
        let (dir, path) = scratch();
        let (store, synced, done) = (Store::open(&path).unwrap(), AtomicU64::new(0), AtomicBool::new(false));
        let (count, map) = (TxCell::open(&store, "count", 0_u64).unwrap(), numbers(&store, "map"));
        let check = |reader: Store, least: u64| {
            let count = TxCell::open(&reader, "count", 0).unwrap().get();
            let mut values: Vec<_> = numbers(&reader, "map").values().collect();
            values.sort_unstable();
            assert!(count >= least && values.into_iter().eq(count.saturating_sub(KEYS)..count), "{count}");
        };
        thread::scope(|scope| {
            let readers = scope.spawn(|| {
                for round in 0.. {
                    let least = synced.load(SeqCst);
                    check(read(&path).unwrap(), least);
                    assert!(offline::check(&path, |_| {}).unwrap().collections[1].entries >= least.min(KEYS));
                    if round % 50 == 0 {
                        let copy = dir.path().join(round.to_string());
                        offline::backup(&path, &copy, |_| {}).unwrap();
                        check(Store::open(copy).unwrap(), least);
                    }
                    if round >= 200 && done.load(SeqCst) {
                        break;
                    }
                }
            });
            while !readers.is_finished() {
                let n = store.run(|| count.update(|&n| (map.set(n % KEYS, n), n + 1).1)).unwrap();
                if n % 3 == 0 { store.compact() } else { store.sync() }.unwrap();
                synced.store(n, SeqCst);
                done.store(n >= 300, SeqCst);
            }
        });
    });
}

#[test]
fn a_reader_keeps_its_state_whatever_becomes_of_the_files_and_keeps_no_writer_out() {
    let (dir, path) = scratch();
    small_store(&path);
    let reader = read(&path).unwrap();
    let writer = Store::open(&path).unwrap();
    numbers(&writer, "numbers").clear();
    writer.compact().unwrap();
    writer.close().unwrap();
    segments(&path).iter().for_each(|file| drop(File::create(file).unwrap()));
    assert_eq!(numbers(&reader, "numbers").len(), 20);
    reader.backup(dir.path().join("copy")).unwrap();
    assert_eq!(numbers(&read(&dir.path().join("copy")).unwrap(), "numbers").len(), 20);
}

/// Elsewhere it has been copied by then.
#[cfg(unix)]
#[test]
fn a_file_that_is_cut_short_while_it_is_read_gives_an_error() {
    let (_dir, path) = scratch();
    small_store(&path);
    let file = &segments(&path)[0];
    let cut = |_| File::options().write(true).open(file).unwrap().set_len(70).unwrap();
    assert!(matches!(offline::check(&path, cut), Err(Error::Damaged { .. })));
}

#[test]
fn every_write_is_refused_and_no_file_changes_even_after_a_crash() {
    let (dir, path) = scratch();
    let writer = Store::open(&path).unwrap();
    numbers(&writer, "numbers").set(1, 2);
    writer.sync().unwrap();
    let crashed = dir.path().join("crashed");
    fs::create_dir(&crashed).unwrap();
    for (file, bytes) in contents(&path) {
        fs::write(crashed.join(file.file_name().unwrap()), bytes).unwrap();
    }
    edit(&segments(&crashed)[0], |bytes| bytes.extend([7; 30]));
    fs::write(crashed.join("0000000002-0000000002.seg.tmp"), "left").unwrap();

    let (before, store) = (contents(&crashed), read(&crashed).unwrap());
    let refusals = [
        store.upgrade::<TreeMap<u64, u64>>("numbers"),
        store.migrate::<HashMap<u64, u64>, HashMap<u64, u64>>("numbers", "a", Ok),
        HashMap::<u64, u64>::open(&store, "numbers").and_then(|map| store.run(|| map.set(1, 3))),
        store.compact(),
        store.delete_collection("numbers").map(drop),
        store.rename_collection("numbers", "other").map(drop),
    ];
    assert!(refusals.iter().all(|refusal| matches!(refusal, Err(Error::ReadOnly))), "{refusals:?}");
    assert!(matches!(Queue::<u8>::open(&store, "absent"), Err(Error::NoSuchCollection { .. })));
    let (map, index) = (numbers(&store, "numbers"), Queue::new(store.manager()));
    store.run(|| index.push(map.get(&1))).unwrap();
    assert_eq!(index.pop(), Some(Some(2)));
    store.sync().and_then(|()| store.close()).unwrap();
    assert_eq!(contents(&crashed), before);
}

#[test]
fn a_reader_creates_no_store_and_names_damage() {
    let (dir, path) = scratch();
    assert!(matches!(read(&path), Err(Error::NotAStore { .. })) && !path.exists());
    assert!(matches!(read(dir.path()), Err(Error::NotAStore { .. })) && contents(dir.path()).is_empty());
    small_store(&path);
    for offset in [100, 30] {
        edit(&segments(&path)[0], |bytes| bytes[offset] ^= 1);
        assert!(matches!(read(&path), Err(Error::Damaged { .. })));
    }
}
