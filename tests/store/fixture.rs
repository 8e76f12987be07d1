//! A store that version 1 of the format wrote. Every later release must open it, so it is never written again.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use txmedley::store::offline;
use txmedley::{HashMap, Queue, SkipMap, Store, TreeMap, TxCell};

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

#[test]
fn the_version_1_fixture_opens_with_all_that_it_holds() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/store/fixture-v1");
    let (_dir, path) = scratch();
    fs::create_dir(&path).unwrap();
    for (file, bytes) in contents(&fixture) {
        fs::write(path.join(file.file_name().unwrap()), bytes).unwrap();
    }
    let report = offline::check(&path, |_| {}).unwrap();
    assert_eq!((report.format_version, report.sealed, report.segments), (1, true, 2));

    let store = Store::open(&path).unwrap();
    let accounts = HashMap::<u64, u64>::open(&store, "accounts").unwrap();
    assert_eq!(accounts.iter().collect::<BTreeMap<_, _>>(), BTreeMap::from([(1, 11), (3, 1 << 40)]));
    assert!(SkipMap::<u64, u64>::open(&store, "skip").unwrap().iter().eq([(1, 2), (5, 6)]));
    assert!(TreeMap::<String, Part>::open(&store, "parts").unwrap().iter().eq([("bolt".into(), part())]));
    assert!(Queue::<u64>::open(&store, "jobs").unwrap().iter().eq([8, 7]));
    assert_eq!(TxCell::open(&store, "settings", Value::Null).unwrap().get(), json!({"limit": [1, -1]}));
    assert_eq!(store.collections().len(), 5);
}
