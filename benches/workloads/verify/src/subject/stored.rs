//! The keys and values that the collections hold, and how the history's keys fall into groups.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::history::{Key, Value};
use crate::pause::{self, Pausing};

/// How many keys share a prefix, or a key of the multimap. Groups of this size straddle leaves.
const GROUP_KEYS: Key = 6;

pub fn group(key: Key) -> u8 {
    u8::try_from(key / GROUP_KEYS).expect("there are few keys")
}

/// The keys below `keys` that are in the group of `key`.
pub fn members(key: Key, keys: Key) -> Range<Key> {
    let start = key - key % GROUP_KEYS;
    start..keys.min(start + GROUP_KEYS)
}

/// A key's group, and its place there.
pub type StoredKey = Pausing<[u8; 2]>;

pub fn stored_key(key: Key) -> StoredKey {
    Pausing([group(key), (key % GROUP_KEYS) as u8])
}

pub fn seen_key(&Pausing([group, place]): &StoredKey) -> Key {
    Key::from(group) * GROUP_KEYS + Key::from(place)
}

impl Borrow<[u8]> for StoredKey {
    fn borrow(&self) -> &[u8] {
        pause::perhaps();
        &self.0
    }
}

/// A value that knows its key, and compares as that. So an item of a set names its writer, as a map's value does.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stored {
    key: StoredKey,
    /// Boxed, so that a sanitizer sees a value that is used after its drop.
    value: Box<u32>,
}

pub fn stored(key: Key, value: Value) -> Stored {
    Stored { key: stored_key(key), value: Box::new(value.0) }
}

pub fn seen(stored: Stored) -> Value {
    stored.pair().1
}

/// What a collection gives for one key.
pub trait Pair {
    fn pair(&self) -> (Key, Value);
}

impl Pair for Stored {
    fn pair(&self) -> (Key, Value) {
        (seen_key(&self.key), Value(*self.value))
    }
}

impl Pair for (StoredKey, Stored) {
    fn pair(&self) -> (Key, Value) {
        (seen_key(&self.0), self.1.pair().1)
    }
}

impl Borrow<StoredKey> for Stored {
    fn borrow(&self) -> &StoredKey {
        &self.key
    }
}

impl Hash for Stored {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl PartialEq for Stored {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Stored {}

impl Ord for Stored {
    fn cmp(&self, other: &Self) -> Ordering {
        self.key.cmp(&other.key)
    }
}

impl PartialOrd for Stored {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
