//! What a store records about each collection. An entry is an ordinary payload of collection 0.

use std::fmt;

use super::codec::{Codec, decode};
use super::error::{Limit, Result};
use super::format::{CollectionId, Payload, PayloadId};
use super::options::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// Which structure a collection is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CollectionKind {
    /// A `HashMap`.
    HashMap = 1,
    /// A `SkipMap`.
    SkipMap = 2,
    /// A `TreeMap`.
    TreeMap = 3,
    /// A `Queue`. Its keys are `u64` positions.
    Queue = 4,
    /// A `TxCell`. Its key is `()`.
    TxCell = 5,
    /// A `TxCounter`. It is the sum of its values, which are `i64` shares under `u32` keys.
    TxCounter = 6,
    /// A `HashSet`. Its values are `()`.
    HashSet = 7,
    /// A `TreeSet`. Its values are `()`.
    TreeSet = 8,
    /// A `MultiMap`. Its keys are tuples of a key and a value, and its values are `()`.
    MultiMap = 9,
}

impl CollectionKind {
    fn parse(number: u8) -> Option<Self> {
        use CollectionKind::*;
        [HashMap, SkipMap, TreeMap, Queue, TxCell, TxCounter, HashSet, TreeSet, MultiMap]
            .into_iter()
            .find(|&kind| kind as u8 == number)
    }
}

impl fmt::Display for CollectionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// The type of a collection's keys or values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TypeInfo {
    /// The Rust name that it had when the collection was created. It is only shown, never compared.
    pub name: String,
    /// Its structure as serde sees it, such as `{id: u64, tags: seq<str>}`.
    pub shape: String,
}

/// A collection in a store. It displays as its kind and types.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CollectionInfo {
    /// The name that opens it.
    pub name: String,
    /// Its structure.
    pub kind: CollectionKind,
    /// The type of its keys.
    pub key: TypeInfo,
    /// The type of its values.
    pub value: TypeInfo,
}

impl CollectionInfo {
    /// Whether the two can read each other's payloads.
    pub(super) fn matches(&self, other: &Self) -> bool {
        (self.kind, &self.key.shape, &self.value.shape) == (other.kind, &other.key.shape, &other.value.shape)
    }

    /// The kind and types, and their shapes where the names do not give them away.
    pub(super) fn describe(&self) -> String {
        let types = [&self.key, &self.value].into_iter().filter(|info| info.name != info.shape);
        let shapes: Vec<_> = types.map(|info| format!("{} is {}", info.name, info.shape)).collect();
        if shapes.is_empty() { self.to_string() } else { format!("{self} (where {})", shapes.join(" and ")) }
    }
}

impl fmt::Display for CollectionInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            CollectionKind::Queue | CollectionKind::TxCell => write!(f, "{}<{}>", self.kind, self.value.name),
            CollectionKind::HashSet | CollectionKind::TreeSet => {
                write!(f, "{}<{}>", self.kind, self.key.name)
            }
            CollectionKind::MultiMap => {
                let pair = self.key.name.strip_prefix('(').and_then(|name| name.strip_suffix(')'));
                write!(f, "{}<{}>", self.kind, pair.unwrap_or(&self.key.name))
            }
            CollectionKind::TxCounter => self.kind.fmt(f),
            _ => write!(f, "{}<{}, {}>", self.kind, self.key.name, self.value.name),
        }
    }
}

/// The number, the kind, and the name and shape of each type.
type Stored = (u32, u8, String, String, String, String);

#[derive(Clone)]
pub(super) struct Entry {
    pub info: CollectionInfo,
    pub collection: CollectionId,
    /// Removing this payload deletes the collection.
    pub id: PayloadId,
}

impl Entry {
    pub fn encode(info: &CollectionInfo, collection: CollectionId) -> Result<Vec<u8>> {
        let CollectionInfo { name, kind, key, value } = info.clone();
        let stored: Stored = (collection.0, kind as u8, key.name, key.shape, value.name, value.shape);
        let mut body = Vec::new();
        Codec::new(Limit::Key, MAX_KEY_BYTES).encode(&name, &mut body, |_| true)?;
        Codec::new(Limit::Value, MAX_VALUE_BYTES).encode(&stored, &mut body, |_| true)?;
        Ok(body)
    }

    pub fn parse(payload: &Payload<'_>) -> Option<Self> {
        let mut body = payload.body;
        let name = decode(&mut body).ok()?;
        let (number, kind, key_name, key_shape, value_name, value_shape): Stored = decode(&mut body).ok()?;
        let info = CollectionInfo {
            name,
            kind: CollectionKind::parse(kind)?,
            key: TypeInfo { name: key_name, shape: key_shape },
            value: TypeInfo { name: value_name, shape: value_shape },
        };
        let entry = Self { info, collection: CollectionId(number), id: payload.id() };
        (body.is_empty() && (1..u32::MAX).contains(&number)).then_some(entry)
    }
}
