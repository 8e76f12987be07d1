use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tempfile::TempDir;
use txmedley::{HashMap, Store};

const WATCHDOG: Duration = Duration::from_secs(120);

/// A directory that is removed at the end of the test, and the path for a store in it.
pub fn scratch() -> (TempDir, PathBuf) {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let path = dir.path().join("store");
    (dir, path)
}

pub fn numbers(store: &Store, name: &str) -> HashMap<u64, u64> {
    HashMap::open(store, name).unwrap()
}

/// Makes a closed store whose map "numbers" has 20 entries, each written by its own flush.
pub fn small_store(path: &Path) {
    let store = Store::open(path).unwrap();
    let map = numbers(&store, "numbers");
    for key in 0..20 {
        map.insert(key, key);
        store.sync().unwrap();
    }
    store.close().unwrap();
}

pub fn contents(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

pub fn segments(dir: &Path) -> Vec<PathBuf> {
    contents(dir).into_keys().filter(|path| path.extension().is_some_and(|suffix| suffix == "seg")).collect()
}

pub fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, bytes).unwrap();
}

/// The size of the files, which may be coming and going. It leaves out the reserve, which on Linux is no file.
pub fn size_on_disk(dir: &Path) -> u64 {
    fs::read_dir(dir)
        .unwrap()
        .filter_map(|entry| entry.ok().filter(|entry| entry.file_name() != "reserve")?.metadata().ok())
        .map(|metadata| metadata.len())
        .sum()
}

/// Fails if `test` hangs.
pub fn watched(test: impl FnOnce() + Send + 'static) {
    watch(Box::new(test));
}

/// Starting a thread is much code, so this is not generic.
fn watch(test: Box<dyn FnOnce() + Send>) {
    let (alive, ended) = channel::<()>();
    let worker = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_ne!(ended.recv_timeout(WATCHDOG), Err(RecvTimeoutError::Timeout), "the test hangs");
    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < WATCHDOG, "it never happens");
        thread::sleep(Duration::from_millis(2));
    }
}
