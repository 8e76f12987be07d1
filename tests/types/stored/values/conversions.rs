//! What `upgrade` makes of a value, and what it refuses.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};
use txmedley::store::Error;
use txmedley::{Queue, Store, TxCell};

use super::{Email, Value, stored};
use crate::support::{contents, scratch};

/// Stores `old`, and upgrades it in a store that is reopened. Gives the new value, and whether any file has changed.
fn upgraded<New: Value>(old: impl Value) -> Result<(New, bool), Error> {
    let (_dir, path) = scratch();
    TxCell::open(&Store::open(&path).unwrap(), "cell", old).unwrap();
    let (before, store) = (contents(&path), Store::open(&path).unwrap());
    store.upgrade::<TxCell<New>>("cell")?;
    let new = store.open_existing::<TxCell<New>>("cell").unwrap().get();
    store.close().unwrap();
    Ok((new, contents(&path) != before))
}

#[track_caller]
fn becomes<New: Value + PartialEq>(old: impl Value, new: New) {
    assert_eq!(upgraded::<New>(old).unwrap(), (new, true));
}

#[track_caller]
fn is_refused<New: Value>(old: impl Value, cause: &str) {
    let error = upgraded::<New>(old).unwrap_err();
    assert!(matches!(error, Error::Unconvertible { .. }) && error.to_string().contains(cause), "{error}");
}

stored! {
    pub struct Point { x: u32, y: u32 }
    struct Swapped { y: u64, x: i64, z: Option<u8>, #[serde(default)] tags: Vec<String> }
    pub struct Renamed { #[serde(alias = "x")] left: u32, y: u32 }
    pub struct Line { x: u32 }
    struct Narrow { x: u32, y: u8 }
    struct Larger { x: u32, y: u32, z: u32 }
    struct Holder<T> { inner: Vec<Option<T>> }
    enum State { Idle, Busy(Point), Done { at: Point } }
    enum Grown { Failed(String), Done { at: Swapped, by: Option<u8> }, Busy(Swapped), #[serde(alias = "Idle")] Waiting }
    enum Lenient { Busy(Point), #[serde(other)] Other }
    #[serde(tag = "kind")]
    pub enum Tagged<T> { Only(T) }
    struct Flat<T> { id: u8, #[serde(flatten)] rest: T }
    struct Tree<T> { at: T, below: Vec<Tree<T>> }
    struct Odd { #[serde(rename = "a: b, c")] first: u8, #[serde(rename = "}")] second: u8 }
    struct OddSwapped { #[serde(rename = "}")] second: u16, #[serde(rename = "a: b, c")] first: u16 }
    struct Cached { x: u32, #[serde(skip_deserializing)] cache: u32 }
    #[serde(from = "String")]
    pub struct Folded(String);
}

impl From<String> for Folded {
    fn from(text: String) -> Self {
        Self(text.to_lowercase())
    }
}

pub const POINT: Point = Point { x: 1, y: 300 };
const SWAPPED: Swapped = Swapped { y: 300, x: 1, z: None, tags: Vec::new() };

fn held<T>(value: T) -> Holder<T> {
    Holder { inner: vec![None, Some(value)] }
}

#[test]
fn fields_and_variants_are_matched_by_name() {
    becomes(POINT, SWAPPED);
    becomes(POINT, Renamed { left: 1, y: 300 });
    becomes(held(POINT), held(SWAPPED));
    becomes(BTreeMap::from([((1, POINT), POINT)]), BTreeMap::from([((1, SWAPPED), SWAPPED)]));
    becomes(
        [State::Idle, State::Busy(POINT), State::Done { at: POINT }],
        [Grown::Waiting, Grown::Busy(SWAPPED), Grown::Done { at: SWAPPED, by: None }],
    );
    becomes(
        Tree { at: POINT, below: vec![Tree { at: POINT, below: vec![] }] },
        Tree { at: SWAPPED, below: vec![Tree { at: SWAPPED, below: vec![] }] },
    );
    becomes(Odd { first: 1, second: 2 }, OddSwapped { second: 2, first: 1 });
}

#[test]
fn a_part_that_no_shape_shows_is_upgraded_too() {
    becomes(Tagged::Only(POINT), Tagged::Only(SWAPPED));
    becomes(Flat { id: 7, rest: POINT }, Flat { id: 7, rest: Renamed { left: 1, y: 300 } });
    becomes((Email("a@b".into()), POINT), (Email("a@b".into()), SWAPPED));
}

#[test]
fn other_changes_that_json_allows_work() {
    becomes(5_u8, Some(5_i128));
    becomes(Some(5_u128), 5_u8);
    becomes(vec![Some(None), Some(Some(1_u8)), None], vec![Some(None), Some(Some(1_u16)), None]);
    becomes(vec![1_u8, 200], vec![Some(1_i16), Some(200)]);
    becomes((0.1_f32, 7_u64, 0.25_f64, 0.1_f64), (0.1_f64, 7.0_f32, 0.25_f32, 0.1_f32));
    becomes(0.1_f32, serde_json::json!(0.1));
    becomes('é', "é".to_owned());
    becomes("10.0.0.1".to_owned(), Ipv4Addr::new(10, 0, 0, 1));
    becomes(
        (Ipv4Addr::LOCALHOST, uuid::Uuid::from_u128(9), POINT),
        (Ipv4Addr::LOCALHOST, uuid::Uuid::from_u128(9), SWAPPED),
    );
    becomes(vec![2_u8, 1], BTreeSet::from([1_u16, 2]));
}

#[test]
fn a_field_that_the_new_type_ignores_is_refused() {
    is_refused::<Line>(POINT, "field `y`");
    is_refused::<Holder<Line>>(held(POINT), "field `inner.y`");
    is_refused::<Tagged<Line>>(Tagged::Only(POINT), "field `y`");
    is_refused::<Flat<Line>>(Flat { id: 7, rest: POINT }, "field `y`");
    is_refused::<(Email, Line)>((Email("a@b".into()), POINT), "field `y`");
    stored!(
        struct Kept {
            x: u32,
            cache: u32,
        }
    );
    is_refused::<Cached>(Kept { x: 1, cache: 2 }, "field `cache`");
    stored!(
        struct Plain {
            id: u8,
            x: u32,
            y: u32,
        }
    );
    is_refused::<Flat<Line>>(Plain { id: 0, x: 1, y: 2 }, "field `y`");
}

#[test]
fn a_field_that_its_writer_never_read_is_no_loss() {
    assert_eq!(upgraded(Cached { x: 1, cache: 2 }).unwrap(), (Line { x: 1 }, false));
    // Without the wider number the entry would be current, and so not be converted.
    becomes((0_u8, Tagged::Only(Cached { x: 1, cache: 2 })), (0_u16, Tagged::Only(Line { x: 1 })));
}

#[test]
fn a_number_that_does_not_fit_is_refused() {
    is_refused::<Holder<Narrow>>(held(POINT), "field `inner.y`: invalid value: integer `300`");
    is_refused::<u64>(-1_i8, "-1");
    is_refused::<u64>(u128::MAX, "u64");
    is_refused::<f64>((1_u64 << 53) + 1, "9007199254740993 does not fit");
    is_refused::<f32>(1e300_f64, "does not fit");

    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Measure<T> {
        value: T,
    }
    is_refused::<Measure<f32>>(Measure { value: std::f64::consts::PI }, "field `value`: 3.14");
    is_refused::<Tagged<Measure<f32>>>(Tagged::Only(Measure { value: std::f64::consts::PI }), "does not fit");
}

#[test]
fn a_missing_field_or_variant_is_refused() {
    is_refused::<Holder<Larger>>(held(POINT), "field `inner`: missing field `z`");
    is_refused::<Lenient>(State::Idle, "unknown variant `Idle`");
    is_refused::<(u8, u8)>((1, 2, 3), "more elements");
}

#[test]
fn elements_that_would_merge_are_refused() {
    is_refused::<BTreeSet<u16>>(vec![1_u8, 2, 1], "lose elements");
    let both = BTreeMap::from([("a".to_owned(), 1_u8), ("A".to_owned(), 2)]);
    is_refused::<BTreeMap<Folded, u16>>(both, "lose elements");
}

#[test]
fn a_hidden_part_is_current_whatever_its_order_and_its_unread_fields_until_it_gains_one() {
    let value = (HashSet::<u8>::from_iter(0..30), Tagged::Only(Cached { x: 1, cache: 2 }));
    let (_, is_rewritten) = upgraded::<(HashSet<u8>, Tagged<Cached>)>(value).unwrap();
    assert!(!is_rewritten);
    becomes(Tagged::Only(POINT), Tagged::Only(SWAPPED));
}

#[test]
fn the_first_difference_of_two_shapes_is_named() {
    fn difference<Old: Value, New: Value>() -> String {
        let (_dir, path) = scratch();
        Queue::<Old>::open(&Store::open(&path).unwrap(), "queue").unwrap();
        match Queue::<New>::open(&Store::open(&path).unwrap(), "queue") {
            Err(Error::WrongType { difference, .. }) => difference.split(';').next().unwrap().into(),
            other => panic!("not refused: {other:?}"),
        }
    }
    stored!(
        struct Turned {
            y: u32,
            x: u32,
        }
    );
    assert_eq!(difference::<Holder<Point>, Holder<Larger>>(), "the field `value.inner.z` is new");
    assert_eq!(difference::<Point, Line>(), "the field `value.y` is gone");
    assert_eq!(difference::<Tree<Point>, Tree<Narrow>>(), "`value.at.y` was u32, and is u8");
    assert_eq!(difference::<Point, Turned>(), "the fields of `value` are in another order");
    assert_eq!(difference::<State, Grown>(), "the variant `value.Failed` is new");
}
