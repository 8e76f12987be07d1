//! Each collection serializes from one snapshot, in the form of std's equivalent.

use std::hash::{BuildHasher, Hash};

use serde::ser::{Serialize, SerializeMap, SerializeSeq, Serializer};

use super::{Item, Lend};
use crate::{HashMap, HashSet, MultiMap, Queue, SkipMap, TreeMap, TreeSet, TxCell, TxCounter};

fn as_map<Z: Serializer>(
    mut walk: impl Lend<Key: Serialize, Value: Serialize>,
    serializer: Z,
) -> Result<Z::Ok, Z::Error> {
    let mut map = serializer.serialize_map(Some(walk.total()))?;
    while walk.next_with(|key, value| map.serialize_entry(key, value)).transpose()?.is_some() {}
    map.end()
}

fn as_seq<W: Lend, T: Serialize + Item, Z: Serializer>(
    mut walk: W,
    item: for<'a> fn(&'a W::Key, &'a W::Value) -> &'a T,
    serializer: Z,
) -> Result<Z::Ok, Z::Error> {
    let mut seq = serializer.serialize_seq(Some(walk.total()))?;
    while walk.next_with(|key, value| seq.serialize_element(item(key, value))).transpose()?.is_some() {}
    seq.end()
}

macro_rules! serialize {
    ($(
        $(#[$doc:meta])*
        $type:ty, [$($item:ident: $($bound:ident)*),*] $($hasher:ident)?, |$own:ident, $serializer:ident| $body:expr;
    )*) => {$(
        $(#[$doc])*
        impl<$($item: $($bound +)* Serialize + Clone + Send + Sync + 'static,)* $($hasher: BuildHasher + Send + Sync + 'static)?>
            Serialize for $type
        {
            fn serialize<Z: Serializer>(&self, $serializer: Z) -> Result<Z::Ok, Z::Error> {
                let $own = self;
                $body
            }
        }
    )*};
}

serialize! {
    /// A map, from one snapshot.
    HashMap<K, V, S>, [K: Hash Eq, V:] S, |map, to| as_map(map.iter(), to);
    /// A map, from one snapshot.
    SkipMap<K, V>, [K: Ord, V:], |map, to| as_map(map.iter(), to);
    /// A map, from one snapshot.
    TreeMap<K, V>, [K: Ord, V:], |map, to| as_map(map.iter(), to);
    /// A sequence, from one snapshot.
    HashSet<T, S>, [T: Hash Eq] S, |set, to| as_seq(set.0.iter(), |item, ()| item, to);
    /// A sequence, from one snapshot.
    TreeSet<T>, [T: Ord], |set, to| as_seq(set.0.iter(), |item, ()| item, to);
    /// As a `BTreeMap<K, BTreeSet<V>>`, from a copy of one snapshot.
    MultiMap<K, V>, [K: Ord, V: Ord], |map, to| to.collect_map(map.groups());
    /// A sequence, front first, from one snapshot.
    Queue<T>, [T:], |queue, to| as_seq(queue.iter(), |(), item| item, to);
    /// As its value.
    TxCell<T>, [T:], |cell, to| cell.read(|value| value.serialize(to));
    /// As an `i64`.
    TxCounter, [], |counter, to| to.serialize_i64(counter.get());
}
