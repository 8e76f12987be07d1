//! A store as lines of JSON.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use txmedley::store::{Error, offline};
use txmedley::{HashMap, MultiMap, Queue, Store, TreeSet, TxCell, TxCounter};

use crate::support::scratch;

fn dumped(fill: impl FnOnce(&Store) -> Result<(), Error>) -> String {
    let (_dir, path) = scratch();
    let (store, mut out) = (Store::open(&path).unwrap(), Vec::new());
    fill(&store).and_then(|()| store.sync()).unwrap();
    offline::dump(&path, None, &mut out, |_| {}).unwrap();
    String::from_utf8(out).unwrap()
}

fn parsed(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn value_of(value: impl Serialize + for<'a> Deserialize<'a> + Clone + Send + Sync + 'static) -> Value {
    parsed(&dumped(|store| TxCell::open(store, "cell", value).map(drop)))[0]["value"].clone()
}

#[test]
fn each_kind_has_its_form_and_a_queue_is_in_order() {
    let lines = dumped(|store| {
        HashMap::open(store, "a")?.extend([(1_u8, 'x'), (1, 'y')]);
        TreeSet::open(store, "b")?.insert(2_u8);
        MultiMap::open(store, "c")?.insert(3_u8, 4_u8);
        TxCell::open(store, "d", 5_u8)?;
        let (counter, queue) = (TxCounter::open(store, "e", 6)?, Queue::open(store, "f")?);
        queue.push(7_u8);
        // Another slot has its own share of the counter, and its own place in the batch.
        store.run(|| std::thread::scope(|scope| _ = scope.spawn(|| (counter.add(-7), queue.push(8)))))?;
        queue.push(9);
        Ok(())
    });
    let expected = [
        json!({"collection": "a", "key": 1, "value": "y"}),
        json!({"collection": "b", "key": 2}),
        json!({"collection": "c", "key": 3, "value": 4}),
        json!({"collection": "d", "value": 5}),
        json!({"collection": "e", "value": -1}),
        json!({"collection": "f", "position": 0, "value": 7}),
        json!({"collection": "f", "position": 1, "value": 8}),
        json!({"collection": "f", "position": 2, "value": 9}),
    ];
    assert_eq!(parsed(&lines), expected);
}

#[test]
fn a_value_is_what_serde_json_writes() {
    #[derive(Clone, Serialize, Deserialize)]
    enum Part {
        Unit,
        Pair(i8, f32),
        Nested { parts: Vec<Part>, whole: Option<Box<Whole<()>>> },
    }
    #[derive(Clone, Serialize, Deserialize)]
    struct Whole<T> {
        bytes: Vec<u8>,
        parts: BTreeMap<String, Part>,
        extra: T,
    }
    fn whole<T>(extra: T) -> Whole<T> {
        let inner = Box::new(Whole { bytes: vec![], parts: BTreeMap::new(), extra: () });
        let nested = Part::Nested { parts: vec![Part::Unit, Part::Pair(-1, 0.5)], whole: Some(inner) };
        Whole { bytes: vec![0, 255], parts: BTreeMap::from([("a".into(), nested)]), extra }
    }
    assert_eq!(value_of(whole((u64::MAX, 1e300))), json!(whole((u64::MAX, 1e300))));
    assert_eq!(value_of(whole(json!({"any": [null]}))), json!(whole(json!({"any": [null]}))));
}

#[test]
fn what_json_lacks_has_its_stated_form() {
    assert_eq!(value_of((u128::MAX, -1_i128)), json!([u128::MAX.to_string(), "-1"]));
    assert_eq!(value_of((f32::NAN, f64::INFINITY, f64::NEG_INFINITY)), json!(["NaN", "inf", "-inf"]));
    assert_eq!(
        value_of(BTreeMap::from([((1, 2), 'a'), ((3, 4), 'b')])),
        json!([[[1, 2], "a"], [[3, 4], "b"]])
    );
    assert_eq!(value_of(uuid::Uuid::from_u128(7)), json!(7_u128.to_be_bytes()));
}

#[test]
fn control_characters_stay_escaped() {
    let text = "\x1b[2J\n\r\0\x7f\u{9b}\u{202e}\u{2028}\"\\é";
    let lines = dumped(|store| HashMap::open(store, text).map(|map| map.set(text.to_owned(), '\x07')));
    assert!(lines.trim_end().chars().all(|c| c.is_ascii_graphic() || c == 'é'), "{lines}");
    assert_eq!(parsed(&lines), [json!({"collection": text, "key": text, "value": "\x07"})]);
}
