//! A collection's name, kind and types.

use std::fmt;

use crate::store::codec::Schema;
use crate::store::error::Error;

/// The name and the shape of a type that a salvage could not find.
const UNKNOWN: &str = "?";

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
    pub(in crate::store) fn parse(number: u8) -> Option<Self> {
        use CollectionKind::*;
        [HashMap, SkipMap, TreeMap, Queue, TxCell, TxCounter, HashSet, TreeSet, MultiMap]
            .into_iter()
            .find(|&kind| kind as u8 == number)
    }

    /// Whether the two hold the same things, so that an upgrade can turn one into the other.
    fn is_like(self, other: Self) -> bool {
        let family = |kind| match kind {
            Self::SkipMap | Self::TreeMap => Self::HashMap,
            Self::TreeSet => Self::HashSet,
            other => other,
        };
        family(self) == family(other)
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
    pub(in crate::store) fn matches(&self, other: &Self) -> bool {
        (self.kind, &self.key.shape, &self.value.shape) == (other.kind, &other.key.shape, &other.value.shape)
    }

    /// For entries whose kind and types are lost.
    pub(in crate::store) fn unknown(name: String) -> Self {
        let unknown = TypeInfo { name: UNKNOWN.into(), shape: UNKNOWN.into() };
        Self { name, kind: CollectionKind::HashMap, key: unknown.clone(), value: unknown }
    }

    pub(in crate::store) fn can_be_read_as(&self, other: &Self) -> bool {
        self.kind.is_like(other.kind) || self.key.name == UNKNOWN
    }

    /// The error for opening it as `wanted`, which it does not match.
    pub(in crate::store) fn mismatch(&self, wanted: &Self) -> Error {
        let differ = |old: &TypeInfo, new: &TypeInfo, root| {
            Schema::parse(&old.shape)?.difference(&Schema::parse(&new.shape)?, root)
        };
        let difference = if self.can_be_read_as(wanted) {
            let found =
                differ(&self.key, &wanted.key, "key").or_else(|| differ(&self.value, &wanted.value, "value"));
            let whole = if self.kind == wanted.kind { "the types differ" } else { "the kind differs" };
            format!("{}; `Store::upgrade` brings it up to date", found.as_deref().unwrap_or(whole))
        } else {
            format!(
                "`Store::upgrade` cannot make a {} of a {}, but `Store::migrate` can",
                wanted.kind, self.kind
            )
        };
        Error::WrongType {
            name: self.name.clone(),
            stored: self.describe(),
            requested: wanted.describe(),
            difference,
        }
    }

    /// The kind and types, and their shapes where the names do not give them away.
    fn describe(&self) -> String {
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
