//! Stores that each version of the format wrote. Every later release must open them, so they are never written again.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tempfile::TempDir;
use txmedley::store::offline;
use txmedley::{HashMap, HashSet, MultiMap, Queue, SkipMap, Store, TreeMap, TreeSet, TxCell, TxCounter};

use crate::support::{contents, scratch};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    id: uuid::Uuid,
    scalars: (bool, char, i8, u32, i64, u128, i128, f32, f64, ()),
    blob: Vec<u8>,
    stock: BTreeMap<String, Option<u16>>,
    finish: Vec<Finish>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Finish {
    Bare,
    Painted { colour: String },
    Layered(Box<Finish>, u8),
}

fn part() -> Part {
    Part {
        id: uuid::Uuid::from_u128(0x1234),
        scalars: (true, 'ß', -8, 70_000, i64::MIN, u128::MAX, -1, 0.5, -2.25, ()),
        blob: vec![0, 200, 255],
        stock: BTreeMap::from([("here".into(), Some(300)), ("there".into(), None)]),
        finish: vec![Finish::Bare, Finish::Layered(Box::new(Finish::Painted { colour: "red".into() }), 2)],
    }
}

fn copy_of(fixture: &str) -> (TempDir, PathBuf) {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../store").join(fixture);
    let (dir, path) = scratch();
    fs::create_dir(&path).unwrap();
    for (file, bytes) in contents(&fixture) {
        fs::write(path.join(file.file_name().unwrap()), bytes).unwrap();
    }
    (dir, path)
}

#[test]
fn the_fixture_of_each_version_opens_with_all_that_it_holds_and_reading_changes_nothing() {
    for version in [1, 2] {
        let (_dir, path) = copy_of(&format!("fixture-v{version}"));
        let before = contents(&path);
        assert_whole(&path, version);
        assert_eq!(contents(&path), before);
    }
}

#[test]
fn the_first_change_of_any_kind_takes_a_version_1_store_to_version_2() {
    let changes: [fn(&Store); 2] = [
        |store| store.compact().unwrap(),
        |store| _ = HashMap::<u64, u64>::open(store, "accounts").unwrap().insert(1, 11),
    ];
    for change in changes {
        let (_dir, path) = copy_of("fixture-v1");
        change(&Store::open(&path).unwrap());
        assert_whole(&path, 2);
    }
}

fn assert_whole(path: &Path, version: u32) {
    let report = offline::check(path, |_| {}).unwrap();
    assert_eq!((report.format_version, report.sealed, report.segments), (version, true, 2));

    let store = Store::open(path).unwrap();
    let accounts = HashMap::<u64, u64>::open(&store, "accounts").unwrap();
    assert_eq!(accounts.iter().collect::<BTreeMap<_, _>>(), BTreeMap::from([(1, 11), (3, 1 << 40)]));
    assert!(SkipMap::<u64, u64>::open(&store, "skip").unwrap().iter().eq([(1, 2), (5, 6)]));
    assert!(TreeMap::<String, Part>::open(&store, "parts").unwrap().iter().eq([("bolt".into(), part())]));
    assert!(Queue::<u64>::open(&store, "jobs").unwrap().iter().eq([8, 7]));
    assert_eq!(TxCell::open(&store, "settings", Value::Null).unwrap().get(), json!({"limit": [1, -1]}));
    assert_eq!(store.collections().iter().filter(|info| info.name != "hits").count(), 5);
}

/// Its counter began at 100, and has three shares.
#[test]
fn the_counter_of_the_version_2_fixture_opens_with_its_sum() {
    let (_dir, path) = copy_of("fixture-v2");
    let report = offline::check(&path, |_| {}).unwrap();
    assert_eq!((&*report.collections[1].info.name, report.collections[1].entries), ("hits", 3));
    assert_eq!(
        TxCounter::open(&Store::open(&path).unwrap(), "hits", 0).unwrap().get(),
        100 + 20 - 3 + (1 << 40)
    );
}

#[test]
fn the_sets_and_the_multimap_of_version_2_open() {
    let (_dir, path) = copy_of("fixture-v2-sets");
    let store = Store::open(&path).unwrap();
    assert!(HashSet::<u32>::open(&store, "hashed").unwrap().iter().eq([7]));
    assert!(TreeSet::<String>::open(&store, "ordered").unwrap().iter().eq(["a", "b"]));
    assert!(MultiMap::<char, i8>::open(&store, "multi").unwrap().iter().eq([('a', -1), ('a', 2), ('b', 2)]));
}

/// Its queue was upgraded from `u8`, migrated under a label, and renamed. A label for "later" was stored alone.
#[test]
fn the_changed_collections_and_the_labels_of_version_2_open() {
    let (_dir, path) = copy_of("fixture-v2-changed");
    let store = Store::open(&path).unwrap();
    Queue::open(&store, "later").unwrap().push(5_u32);
    for (name, items) in [("renamed", &[10, 20][..]), ("later", &[5])] {
        store.migrate::<Queue<u32>, Queue<u32>>(name, "times ten", |item| Ok(10 * item)).unwrap();
        assert!(Queue::<u32>::open(&store, name).unwrap().iter().eq(items.iter().copied()));
    }
    assert_eq!(store.collections().len(), 2);
}

#[test]
fn a_version_1_store_is_read_dumped_and_upgraded() {
    let (_dir, path) = copy_of("fixture-v1");
    let (before, mut lines) = (contents(&path), Vec::new());
    offline::dump(&path, Some("parts"), &mut lines, |_| {}).unwrap();
    let line: Value = serde_json::from_slice(&lines).unwrap();
    assert_eq!(
        (&line["value"]["stock"], &line["value"]["finish"]),
        (&json!(part().stock), &json!(part().finish))
    );
    let reader = Store::builder().read_only(true).open(&path).unwrap();
    assert!(Queue::<u64>::open(&reader, "jobs").unwrap().iter().eq([8, 7]));
    Store::open(&path).unwrap().upgrade::<TxCell<Value>>("settings").unwrap();
    assert_eq!(contents(&path), before);

    let store = Store::open(&path).unwrap();
    store.upgrade::<HashMap<String, Option<Part>>>("parts").unwrap();
    assert!(HashMap::open(&store, "parts").unwrap().iter().eq([("bolt".to_owned(), Some(part()))]));
}

#[test]
fn a_copy_has_the_version_of_its_source_and_is_reported_so() {
    let (dir, path) = copy_of("fixture-v1");
    for version in [1, 2] {
        let copies = ["backup", "salvage", "online"].map(|name| dir.path().join(format!("{name}-{version}")));
        assert_eq!(offline::backup(&path, &copies[0], |_| {}).unwrap().format_version, version);
        assert_eq!(offline::salvage(&path, &copies[1], |_| {}).unwrap().saved.format_version, version);
        let store = Store::open(&path).unwrap();
        store.backup(&copies[2]).unwrap();
        for copy in copies {
            assert_eq!(offline::check(&copy, |_| {}).unwrap().format_version, version);
            assert_eq!(contents(&copy).values().map(|file| u32::from(file[8])).max(), Some(version));
        }
        TxCounter::open(&store, "hits", 0).unwrap();
    }
}

/// Recursive, through a newtype.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Folder {
    name: String,
    inside: Folders,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Folders(Vec<Folder>);

/// No made-up value is one of these, so the shape of what follows it in a tuple is not found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Loose {
    Point { x: i32, y: i32 },
    Flags(Vec<bool>),
}

/// Each of the first three must be made up for the shape of the next to be found.
type Event = (uuid::Uuid, chrono::DateTime<chrono::Utc>, chrono::NaiveDate, Loose, u8);

fn folder() -> Folder {
    let inner = Folder { name: "n".repeat(300), inside: Folders(Vec::new()) };
    Folder { name: "top".into(), inside: Folders(vec![inner]) }
}

fn event() -> Event {
    let at = chrono::DateTime::from_timestamp(1 << 30, 0).unwrap();
    (uuid::Uuid::from_u128(9), at, at.date_naive(), Loose::Point { x: -1, y: 200 }, 7)
}

/// Its last segment is open, and holds the payloads of a deleted collection. It ends in a whole batch past the durable
/// point, a batch with only the first of its two blocks, and padding.
#[test]
fn the_version_1_fixture_that_crashed_opens_without_its_torn_batch() {
    let (_dir, path) = copy_of("fixture-v1-crashed");
    let report = offline::check(&path, |_| {}).unwrap();
    assert!(!report.sealed && report.torn_bytes > 0);
    let shapes: Vec<_> = report.collections.iter().map(|collection| &*collection.info.value.shape).collect();
    assert_eq!(shapes, ["u64", "(bytes, str, str, any, ?)", "{name: str, inside: seq<^2>}"]);

    let store = Store::open(&path).unwrap();
    assert!(SkipMap::<i64, u64>::open(&store, "counts").unwrap().iter().eq([(-1, 2), (5, 5)]));
    assert!(Queue::<Event>::open(&store, "events").unwrap().iter().eq([event()]));
    assert_eq!(HashMap::<char, Folder>::open(&store, "folders").unwrap().get(&'/'), Some(folder()));
}
