//! A real file system that fills up. `scripts/full-disk.sh` mounts small ones, and runs this on each.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use txmedley::store::Error;
use txmedley::{HashMap, Store};

fn open(path: &Path) -> (Store, HashMap<u64, String>) {
    let store = Store::open(path).unwrap();
    let map = HashMap::open(&store, "map").unwrap();
    (store, map)
}

/// Another program takes all the space that is left.
fn take_the_rest(disk: &Path) {
    let mut file = File::options().create(true).append(true).open(disk.join("other")).unwrap();
    while file.write_all(&[1; 1024]).is_ok() {}
}

#[test]
#[ignore = "it needs a small file system"]
fn a_store_on_a_full_disk_reopens_and_frees_space_and_one_on_a_read_only_disk_can_be_read() {
    let disk = PathBuf::from(std::env::var_os("TXMEDLEY_SMALL_DISK").expect("run scripts/full-disk.sh"));
    let (path, text) = (disk.join("store"), "x".repeat(100));
    File::create(disk.join("other")).unwrap();
    let add = |store: &Store, map: &HashMap<_, _>, from: u64| {
        store
            .run(|| (from..from + 500).for_each(|key| map.set(key, text.clone())))
            .and_then(|()| store.sync())
    };
    let (store, map) = open(&path);
    let (synced, error) =
        (0..).step_by(500).find_map(|from| Some((from, add(&store, &map, from).err()?))).unwrap();
    assert!(matches!(&error, Error::Io { cause, .. } if cause.kind() == ErrorKind::StorageFull), "{error}");
    assert!(store.close().is_err());
    take_the_rest(&disk);

    let (store, map) = open(&path);
    assert_eq!(map.len() as u64, synced);
    let full_bytes = store.stats().disk_bytes;
    // Every segment keeps half of its entries, so none can simply be removed.
    store.run(|| map.retain(|key, _| key % 2 == 0)).unwrap();
    store.compact().unwrap();
    assert!(store.stats().disk_bytes < full_bytes * 6 / 10, "{:?} of {full_bytes}", store.stats());
    add(&store, &map, synced).and_then(|()| store.close()).unwrap();
    assert_eq!(open(&path).1.len() as u64, synced / 2 + 500);
    println!("{full_bytes} bytes fitted");

    assert!(Command::new("mount").args(["-o", "remount,ro"]).arg(&disk).status().unwrap().success());
    assert!(Store::open(&path).is_err());
    let reader = Store::builder().read_only(true).open(&path).unwrap();
    assert_eq!(HashMap::<u64, String>::open(&reader, "map").unwrap().len() as u64, synced / 2 + 500);
}
