use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt::Debug;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, NaiveDate, Utc};
use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::*;

fn encoded<T: Serialize + DeserializeOwned + 'static>(value: &T) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Codec::new(Limit::Value, 1 << 20).encode(value, &mut bytes, |_| true).map(|()| bytes)
}

#[track_caller]
fn round_trip<T: Serialize + DeserializeOwned + PartialEq + Debug + 'static>(value: T) -> usize {
    let bytes = encoded(&value).unwrap();
    let mut rest = &bytes[..];
    assert_eq!(load::<T>(&mut rest).unwrap(), value);
    assert!(rest.is_empty());
    assert!(is_pair(&bytes.repeat(2)));
    bytes.len()
}

fn shape<T: DeserializeOwned>() -> String {
    Shape::of::<T>().text
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
struct Row {
    id: Uuid,
    at: DateTime<Utc>,
    balance: i64,
}

fn row() -> Row {
    Row { id: Uuid::from_u128(7), at: DateTime::from_timestamp(1 << 30, 5).unwrap(), balance: -3 }
}

#[derive(Serialize, Deserialize, PartialEq, Debug)]
enum Tree {
    Pair(Box<Tree>, Box<Tree>),
    Label { text: String },
    One(Option<Box<Tree>>),
    Leaf,
}

#[test]
fn common_types_survive() {
    round_trip(row());
    round_trip((Some(None::<u8>), Some(()), 'é', u128::MAX, i128::MIN, 0.5f32, -0.25f64, [true, false]));
    round_trip((SystemTime::now(), Duration::MAX, "::1".parse::<IpAddr>().unwrap()));
    round_trip(json!({"a": [1, -2, 0.5, null, "x"], "b": {"c": u64::MAX}}));
    round_trip(Tree::Pair(Box::new(Tree::Label { text: "x".into() }), Box::new(Tree::One(None))));
    round_trip(HashMap::from([((1, 2), Tree::Leaf), ((3, 4), Tree::Leaf)]));
}

#[test]
fn plain_rows_and_byte_vectors_are_compact() {
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    struct Stock {
        quantity_on_hand: u32,
        orders_this_year: u32,
    }
    assert_eq!(round_trip(Stock { quantity_on_hand: 5, orders_this_year: 300 }), 6);
    assert_eq!(round_trip(vec![0xff_u8; 100]), 102);
}

#[test]
fn untagged_tagged_and_flattened_types_survive() {
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    #[serde(untagged)]
    enum Untagged {
        Address { ip: IpAddr },
        Row(Row),
        Bytes(Vec<u8>),
        Tree(Tree),
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    #[serde(tag = "type")]
    enum Internal {
        Paid { row: Row },
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        Some(u8),
        Nothing,
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    struct Flat {
        #[serde(flatten)]
        row: Row,
        #[serde(flatten)]
        rest: BTreeMap<String, u8>,
    }
    let ip = "10.0.0.1".parse().unwrap();
    let tree = Untagged::Tree(Tree::One(Some(Box::new(Tree::Leaf))));
    round_trip([Untagged::Address { ip }, Untagged::Row(row()), Untagged::Bytes(vec![200]), tree]);
    round_trip(Internal::Paid { row: row() });
    round_trip([Adjacent::Some(1), Adjacent::Nothing]);
    round_trip(Flat { row: row(), rest: BTreeMap::from([("x".into(), 1)]) });
}

#[test]
fn skipped_fields_and_variants_never_shift_their_neighbours() {
    #[derive(Serialize, Deserialize, PartialEq, Debug, Default)]
    #[serde(default)]
    struct Sparse {
        #[serde(skip_serializing_if = "Option::is_none")]
        a: Option<u8>,
        b: Option<u8>,
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug, Default)]
    #[serde(default)]
    struct Lopsided {
        #[serde(skip_serializing)]
        a: u8,
        b: u8,
        #[serde(skip_deserializing)]
        c: u8,
    }
    #[derive(Serialize, Deserialize, PartialEq, Debug)]
    enum Gap {
        #[serde(skip)]
        Hidden,
        A,
        B,
    }
    round_trip([Sparse { a: None, b: Some(1) }, Sparse { a: Some(2), b: None }]);
    round_trip(Lopsided { a: 0, b: 1, c: 0 });
    round_trip([Gap::A, Gap::B]);
    assert!(encoded(&Gap::Hidden).is_err());
}

#[test]
fn a_value_that_would_not_read_back_is_refused() {
    #[derive(Serialize, Deserialize)]
    struct Lossy {
        #[serde(skip_serializing)]
        _needed: u8,
    }
    let error = encoded(&Lossy { _needed: 1 }).unwrap_err().to_string();
    assert!(error.contains("Lossy") && error.contains("missing field `_needed`"), "{error}");

    let deep = (0..300).fold(json!(1), |inner, _| json!([inner]));
    assert!(encoded(&deep).unwrap_err().to_string().contains("256 levels"));
}

#[test]
fn a_value_past_the_limit_is_refused_without_being_copied() {
    const LIMIT: usize = 24 << 20;
    fn check<T: Serialize + DeserializeOwned + 'static>(value: T) {
        let mut out = Vec::new();
        let refusal = Codec::new(Limit::Value, LIMIT).encode(&value, &mut out, |_| true);
        assert!(matches!(refusal, Err(Error::TooLarge { bytes, .. }) if bytes > LIMIT), "{refusal:?}");
        assert!(out.capacity() <= 8 << 20, "{}", type_name::<T>());
    }
    check("x".repeat(LIMIT));
    check(vec![0_u8; LIMIT]);
    check(vec![u64::MAX; LIMIT / 8]);
    check(json!(vec!["x".repeat(1 << 16); LIMIT >> 16]));
}

#[test]
fn the_limit_is_exact() {
    for limit in [1000, 5 << 20] {
        let text = "x".repeat(limit - 10);
        let len = |limit| {
            let mut out = vec![7];
            Codec::new(Limit::Value, limit).encode(&text, &mut out, |_| true).map(|()| out.len() - 1)
        };
        let exact = len(limit).unwrap();
        assert_eq!(len(exact).unwrap(), exact);
        assert!(matches!(len(exact - 1), Err(Error::TooLarge { bytes, .. }) if bytes == exact));
    }
}

#[test]
fn marks_are_the_bytes_that_the_manual_gives() {
    #[derive(Serialize, Deserialize)]
    #[serde(tag = "t")]
    enum Tagged {
        A {
            #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
            x: Option<u8>,
        },
    }
    let marked = b"\xa0\x9e\x9a\x84\x01\0\0\0\0t\x9a\x01A\x9a\x85\x01\0\0\0\0\0x\x98\x07\x9f";
    assert_eq!(encoded(&Tagged::A { x: Some(7) }).unwrap(), marked);
    assert!(load::<Tagged>(&mut &marked[..]).is_ok());
}

#[test]
fn shapes_see_past_types_that_validate_their_input() {
    assert_eq!(shape::<Row>(), "{id: bytes, at: str, balance: i64}");
    assert_eq!(shape::<(Uuid, DateTime<Utc>, NaiveDate, u8)>(), "(bytes, str, str, u8)");
    assert_eq!(shape::<BTreeMap<Uuid, Vec<Option<f32>>>>(), "map<bytes, seq<option<f32>>>");
    assert_eq!(shape::<(serde_json::Value, u8)>(), "(any, u8)");
}

#[test]
fn a_recursive_type_has_a_finite_shape() {
    let tree = "enum {Pair: (^2, ^2), Label: {text: str}, One: option<^2>, Leaf: ()}";
    assert_eq!(shape::<Tree>(), tree);
    assert_eq!(shape::<Vec<Vec<u8>>>(), "seq<seq<u8>>");

    #[derive(Deserialize)]
    struct Endless(#[expect(dead_code)] Box<Endless>);
    assert_eq!(shape::<Endless>(), "?");
}

#[test]
fn a_recursive_shape_is_the_same_whichever_newtypes_and_containers_spell_it() {
    #[derive(Deserialize)]
    struct Plain {
        _kids: Vec<Plain>,
    }
    #[derive(Deserialize)]
    struct Wrapped {
        _kids: Kids,
    }
    #[derive(Deserialize)]
    struct Kids(#[expect(dead_code)] VecDeque<Wrapped>);
    #[derive(Deserialize)]
    struct Unrolled {
        _kids: Vec<Plain>,
    }
    assert_eq!([shape::<Plain>(), shape::<Wrapped>(), shape::<Unrolled>()], ["{_kids: seq<^2>}"; 3]);
    assert_eq!([shape::<Vec<Plain>>(), shape::<VecDeque<Plain>>(), shape::<Kids>()], ["seq<{_kids: ^2}>"; 3]);
}

#[test]
fn a_type_inside_another_of_the_same_rust_name_is_not_taken_for_recursion() {
    #[derive(Deserialize)]
    struct Config {
        _limit: u64,
    }
    type Old = Config;
    {
        #[derive(Deserialize)]
        struct Config {
            _old: Old,
        }
        assert_eq!(shape::<Config>(), "{_old: {_limit: u64}}");
    }
}

proptest! {
    #![proptest_config(crate::store::tests::seeded(512))]

    #[test]
    fn integers_and_strings_survive(bits: u64, shift in 0..64u32, text: String, bytes: Vec<u8>) {
        round_trip(bits >> shift);
        round_trip(bits as i64 >> shift);
        round_trip((bits >> shift, bits as i64 >> shift, text, bytes));
    }

    #[test]
    fn altered_bytes_that_decode_are_refused_only_for_a_dropped_field(at: prop::sample::Index, byte: u8) {
        #[derive(Serialize, Deserialize)]
        struct Flat {
            a: Option<Vec<HashMap<String, char>>>,
            #[serde(flatten)]
            rest: Option<Row>,
        }
        let mut bytes = encoded(&Flat { a: Some(vec![[("b".into(), 'é')].into()]), rest: Some(row()) }).unwrap();
        *at.get_mut(&mut bytes) = byte;
        let refusal = load::<Flat>(&mut &bytes[..]).err().map(|error| error.to_string());
        let is_malformed = refusal.is_some_and(|reason| !reason.starts_with("it would drop"));
        prop_assert_eq!(is_malformed, decode::<Flat>(&mut &bytes[..]).is_err());
    }

    #[test]
    fn a_cut_encoding_is_an_error(text: String, numbers: Vec<i64>, cut: prop::sample::Index) {
        let bytes = encoded(&(text, numbers)).unwrap();
        prop_assert!(decode::<(String, Vec<i64>)>(&mut &bytes[..cut.index(bytes.len())]).is_err());
    }
}
