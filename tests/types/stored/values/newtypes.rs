//! A newtype reads what its contents wrote, and the reverse.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use txmedley::{Store, TreeMap};

use super::{Value, reopened, stored};
use crate::support::scratch;

stored! {
    struct Level(u8);
    struct Outer(Level);
}

#[track_caller]
fn read_each_other<A: Value + PartialEq, B: Value + PartialEq>(a: A, b: B) {
    assert_eq!(reopened::<B>(a.clone()).unwrap(), b);
    assert_eq!(reopened::<A>(b).unwrap(), a);
}

#[test]
fn bytes_and_newtypes_of_bytes_read_each_other_in_every_container() {
    let bytes = [0_u8, 127, 0x9f, 255];
    let levels = bytes.map(Level);
    read_each_other(bytes.to_vec(), levels.to_vec());
    read_each_other(Vec::<u8>::new(), Vec::<Level>::new());
    read_each_other(bytes, levels.clone());
    read_each_other(Box::<[u8]>::from(bytes), VecDeque::from(levels.clone().map(Outer)));
    read_each_other(BTreeSet::from(bytes), BTreeSet::from(levels.clone()));
    read_each_other(
        BTreeMap::from([(bytes.to_vec(), 200_u8)]),
        BTreeMap::from([(levels.to_vec(), Level(200))]),
    );
    // A JSON value puts the whole in the named form.
    let json = serde_json::json!({"a": 1});
    read_each_other((json.clone(), vec![bytes.to_vec()]), (json, vec![levels.to_vec()]));
}

#[test]
fn keys_of_bytes_open_as_keys_of_newtypes() {
    let (_dir, path) = scratch();
    TreeMap::open(&Store::open(&path).unwrap(), "map").unwrap().insert(vec![1_u8, 200], 5_u8);
    let map = TreeMap::<Vec<Level>, Level>::open(&Store::open(&path).unwrap(), "map").unwrap();
    assert_eq!(map.get(&vec![Level(1), Level(200)]), Some(Level(5)));
}

#[test]
fn a_byte_in_a_sequence_is_read_in_the_form_of_its_value() {
    /// Text for people, and a byte otherwise.
    #[derive(Clone, Debug, PartialEq)]
    struct Grade(u8);
    impl Serialize for Grade {
        fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
            if to.is_human_readable() { char::from(self.0).serialize(to) } else { self.0.serialize(to) }
        }
    }
    impl<'de> Deserialize<'de> for Grade {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            if from.is_human_readable() {
                char::deserialize(from).map(|letter| Self(letter as u8))
            } else {
                u8::deserialize(from).map(Self)
            }
        }
    }
    read_each_other(vec![b'A'], vec![Grade(b'A')]);
}

#[test]
fn a_variant_reads_the_same_when_its_contents_move_into_a_struct() {
    stored! {
        enum Inline {
            Unit,
            Pair(u8, u8),
            Named { x: u8 },
        }
        enum Wrapped {
            Unit(Unit),
            Pair(Pair),
            Named(Named),
        }
        struct Unit;
        struct Pair(u8, u8);
        struct Named { x: u8 }
    }
    read_each_other(
        [Inline::Unit, Inline::Pair(1, 2), Inline::Named { x: 3 }],
        [Wrapped::Unit(Unit), Wrapped::Pair(Pair(1, 2)), Wrapped::Named(Named { x: 3 })],
    );
}
