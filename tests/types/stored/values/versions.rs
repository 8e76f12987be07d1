//! Versions of a program's types, whose fields a shape does not show. `fixture-v1-unmarked` holds values of them.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Email, Value, stored};

stored! {
    pub struct Id { pub id: u8 }
}

/// One version of a program's types: the same fields, in each place that a shape does not see into.
macro_rules! version {
    ($module:ident { $($fields:tt)* }) => {
        pub mod $module {
            use super::*;

            stored! {
                pub struct Plain { $($fields)* }
                pub struct Beside { #[serde(flatten)] id: Id, $($fields)* }
                pub struct Within { id: u8, #[serde(flatten)] rest: Plain }
                #[serde(tag = "t", content = "c")]
                pub enum Adjacent { User { $($fields)* } }
                #[serde(tag = "t")]
                pub enum Internal { User { $($fields)* }, Admin { nick: Option<String> } }
                #[serde(untagged)]
                pub enum Untagged { Number(u8), User { $($fields)* } }
                pub enum Place {
                    Beside(Beside),
                    Within(Within),
                    Adjacent(Adjacent),
                    Internal(Internal),
                    Untagged(Untagged),
                    Behind(Email, Plain),
                    Under(BTreeMap<Email, Vec<Plain>>),
                }
            }
        }
    };
}

version!(original { nick: Option<String> });
version!(renamed { handle: Option<String> });
version!(renamed_sparse { #[serde(skip_serializing_if = "Option::is_none")] handle: Option<String> });
version!(removed {});
version!(aliased { #[serde(alias = "nick")] handle: Option<String> });
version!(extended { email: Option<String>, nick: Option<String> });
version!(sparse { #[serde(skip_serializing_if = "Option::is_none")] nick: Option<String> });
version!(write_only { #[serde(skip_deserializing)] nick: Option<String> });

pub fn from_json<T: Value>(json: serde_json::Value) -> T {
    serde_json::from_value(json).unwrap()
}

/// A `Place` of each variant, as JSON.
pub fn places(nick: Option<&str>) -> [serde_json::Value; 7] {
    [
        json!({"Beside": {"id": 1, "nick": nick}}),
        json!({"Within": {"id": 1, "nick": nick}}),
        json!({"Adjacent": {"t": "User", "c": {"nick": nick}}}),
        json!({"Internal": {"t": "User", "nick": nick}}),
        json!({"Untagged": {"nick": nick}}),
        json!({"Behind": ["a@b", {"nick": nick}]}),
        json!({"Under": {"a@b": [{"nick": nick}]}}),
    ]
}

stored! {
    /// Each variant reads back as the first, without its `y`.
    #[serde(untagged)]
    enum Shadowed { Short { x: u8 }, Long { x: u8, y: u8 } }
    #[serde(untagged)]
    enum ShadowedByOptional { Short { x: u8, z: Option<u8> }, Long { x: u8, y: u8 } }
    #[serde(untagged)]
    enum ShadowedMap { Known { z: Option<u8> }, Other(BTreeMap<String, u8>) }
    /// It writes `cache` or `retries`, and reads back as writing the other, as if it had been renamed.
    struct Alternating {
        #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
        cache: Option<u8>,
        #[serde(default = "three", skip_serializing_if = "Option::is_none")]
        retries: Option<u8>,
    }
}

fn three() -> Option<u8> {
    Some(3)
}

/// Writes many fields that it does not read back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forgetful<T> {
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    cache: Option<u8>,
    #[serde(skip_deserializing)]
    index: BTreeMap<String, Id>,
    #[serde(rename(serialize = "out", deserialize = "in"))]
    one_way: Option<u8>,
    #[serde(deserialize_with = "lower_case")]
    headers: HashMap<String, u8>,
    shadowed: (Shadowed, ShadowedByOptional),
    shadowed_map: ShadowedMap,
    alternating: Alternating,
    unordered: HashSet<original::Untagged>,
    #[serde(flatten)]
    rest: T,
}

fn lower_case<'de, D: serde::Deserializer<'de>>(from: D) -> Result<HashMap<String, u8>, D::Error> {
    let entries = HashMap::<String, u8>::deserialize(from)?.into_iter();
    Ok(entries.map(|(name, value)| (name.to_lowercase(), value)).collect())
}

pub fn forgetful() -> Forgetful<original::Plain> {
    Forgetful {
        cache: Some(1),
        index: [("k".repeat(200), Id { id: 2 }), ("k".repeat(300), Id { id: 2 })].into(),
        one_way: Some(3),
        headers: [("Host".into(), 4), ("date".into(), 5)].into(),
        shadowed: (Shadowed::Long { x: 6, y: 7 }, ShadowedByOptional::Long { x: 8, y: 9 }),
        shadowed_map: ShadowedMap::Other([("y".into(), 10)].into()),
        alternating: Alternating { cache: Some(11), retries: None },
        unordered: from_json(json!([1, 2, {"nick": "a"}, 3, {"nick": null}])),
        rest: from_json(json!({"nick": "ada"})),
    }
}

pub fn forgetful_as_read() -> Forgetful<original::Plain> {
    from_json(serde_json::to_value(forgetful()).unwrap())
}
