//! Which types open a collection, and which values it takes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use txmedley::store::{CollectionKind, Error, Limit};
use txmedley::{HashMap, Queue, Store, TxCell, TxCounter};
use uuid::Uuid;

use crate::support::{contents, numbers, scratch, small_store};

macro_rules! account {
    ($module:ident, $balance:ty) => {
        mod $module {
            #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
            pub struct Account {
                pub id: uuid::Uuid,
                pub balance: $balance,
            }
        }
    };
}
account!(original, u64);
account!(moved, u64);
account!(retyped, i64);

#[test]
fn another_type_or_kind_is_refused_naming_both_and_changing_nothing() {
    let (_dir, path) = scratch();
    small_store(&path);
    let before = contents(&path);
    let store = Store::open(&path).unwrap();
    let refusals = [
        (HashMap::<u64, i64>::open(&store, "numbers").err(), "HashMap<u64, i64>"),
        (Queue::<u64>::open(&store, "numbers").err(), "Queue<u64>"),
        (TxCell::open(&store, "numbers", 0_u64).err(), "TxCell<u64>"),
    ];
    for (error, requested) in refusals {
        let expected =
            format!("collection \"numbers\" holds HashMap<u64, u64>, but was opened as {requested}");
        assert_eq!(error.unwrap().to_string().split_once(": ").unwrap().0, expected);
    }
    assert_eq!(numbers(&store, "numbers").len(), 20);
    store.close().unwrap();
    assert_eq!(contents(&path), before);
}

#[test]
fn a_counter_is_a_kind_of_its_own() {
    let (_dir, path) = scratch();
    for _created_then_recovered in 0..2 {
        let store = Store::open(&path).unwrap();
        TxCounter::open(&store, "hits", 100).unwrap();
        TxCell::open(&store, "cell", 1_i64).unwrap();
        HashMap::<u32, i64>::open(&store, "map").unwrap();
        let kinds = store.collections().into_iter().map(|info| info.kind);
        assert!(kinds.eq([CollectionKind::TxCell, CollectionKind::TxCounter, CollectionKind::HashMap]));
        for (error, holds, opened_as) in [
            (TxCell::open(&store, "hits", 0_i64).unwrap_err(), "TxCounter", "TxCell<i64>"),
            (Queue::<i64>::open(&store, "hits").unwrap_err(), "TxCounter", "Queue<i64>"),
            (HashMap::<u32, i64>::open(&store, "hits").unwrap_err(), "TxCounter", "HashMap<u32, i64>"),
            (TxCounter::open(&store, "cell", 0).unwrap_err(), "TxCell<i64>", "TxCounter"),
            (TxCounter::open(&store, "map", 0).unwrap_err(), "HashMap<u32, i64>", "TxCounter"),
        ] {
            assert!(matches!(error, Error::WrongType { .. }));
            assert!(
                error.to_string().contains(&format!("holds {holds}, but was opened as {opened_as}: ")),
                "{error}"
            );
        }
    }
}

#[test]
fn a_moved_struct_opens_and_a_retyped_field_does_not() {
    let (_dir, path) = scratch();
    let account = original::Account { id: Uuid::nil(), balance: 5 };
    Queue::open(&Store::open(&path).unwrap(), "accounts").unwrap().push(account);

    let store = Store::open(&path).unwrap();
    let error = Queue::<retyped::Account>::open(&store, "accounts").unwrap_err().to_string();
    for part in ["original::Account", "balance: u64", "retyped::Account", "balance: i64"] {
        assert!(error.contains(part), "{error}");
    }
    assert_eq!(Queue::<moved::Account>::open(&store, "accounts").unwrap().peek().unwrap().balance, 5);
    let error = Queue::<original::Account>::open(&store, "accounts").unwrap_err().to_string();
    assert!(error.contains("already open"), "{error}");
}

#[test]
fn a_type_of_the_same_shape_that_rejects_the_data_is_an_error() {
    let (_dir, path) = scratch();
    TxCell::open(&Store::open(&path).unwrap(), "when", "soon".to_owned()).unwrap();
    let store = Store::open(&path).unwrap();
    assert!(matches!(
        TxCell::open(&store, "when", DateTime::<Utc>::UNIX_EPOCH),
        Err(Error::Unreadable { .. })
    ));
    assert_eq!(TxCell::open(&store, "when", String::new()).unwrap().get(), "soon");
}

#[test]
fn uuids_timestamps_and_json_survive() {
    let (_dir, path) = scratch();
    let open =
        || HashMap::<Uuid, (DateTime<Utc>, Value)>::open(&Store::open(&path).unwrap(), "events").unwrap();
    let event = (DateTime::from_timestamp(1 << 31, 9).unwrap(), json!({"tags": ["a", null], "n": -1.5}));
    open().insert(Uuid::max(), event.clone());
    assert_eq!(open().get(&Uuid::max()), Some(event));
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Fickle {
    Fine,
    #[serde(skip_deserializing)]
    WriteOnly,
    Forgetful(#[serde(skip)] u8, u8),
    #[serde(serialize_with = "explode")]
    Explosive(u8),
}

fn explode<S: serde::Serializer>(_: &u8, _: S) -> Result<S::Ok, S::Error> {
    panic!("the encoder panics")
}

#[test]
fn a_write_that_could_not_be_read_back_fails_whole() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let map = HashMap::<Fickle, Fickle>::open(&store, "map").unwrap();
    let count = numbers(&store, "count");
    let write = |key: Fickle, value: Fickle| {
        store.run(|| (count.insert(0, 0), map.insert(key.clone(), value.clone())))
    };

    assert!(matches!(write(Fickle::Fine, Fickle::WriteOnly), Err(Error::Unstorable { .. })));
    assert!(matches!(write(Fickle::Forgetful(1, 1), Fickle::Fine), Err(Error::Unstorable { .. })));
    assert!(catch_unwind(AssertUnwindSafe(|| write(Fickle::Fine, Fickle::Explosive(0)))).is_err());
    let lone = catch_unwind(AssertUnwindSafe(|| map.insert(Fickle::Fine, Fickle::WriteOnly))).unwrap_err();
    assert!(lone.downcast_ref::<String>().unwrap().contains("Fickle cannot be stored"));
    assert!(matches!(TxCell::open(&store, "cell", Fickle::WriteOnly), Err(Error::Unstorable { .. })));
    assert!(map.is_empty() && count.is_empty() && store.collections().len() == 2);

    // A refusal is undone with the nested transaction that caused it.
    let undone = || store.manager().try_run(|| Err::<(), _>(map.insert(Fickle::Fine, Fickle::WriteOnly)));
    store.run(|| (undone().is_err(), map.insert(Fickle::Fine, Fickle::Fine))).unwrap();
    store.close().unwrap();
    let map = HashMap::<Fickle, Fickle>::open(&Store::open(&path).unwrap(), "map").unwrap();
    assert_eq!(map.iter().collect::<Vec<_>>(), [(Fickle::Fine, Fickle::Fine)]);
}

#[test]
fn a_name_key_or_value_past_its_limit_fails_and_changes_nothing() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let map = HashMap::<String, std::sync::Arc<str>>::open(&store, "map").unwrap();
    let write = |key_bytes, value_bytes| {
        let value = std::sync::Arc::<str>::from("v".repeat(value_bytes));
        store.run(|| map.insert("k".repeat(key_bytes), value.clone()))
    };
    assert!(matches!(write(1 << 20, 1), Err(Error::TooLarge { what: Limit::Key, .. })));
    assert!(matches!(write(1, 256 << 20), Err(Error::TooLarge { what: Limit::Value, .. })));
    let named = Queue::<u64>::open(&store, &"n".repeat(1025));
    assert!(matches!(named, Err(Error::TooLarge { what: Limit::CollectionName, .. })));
    assert!(map.is_empty());

    write((1 << 20) - 8, 3 << 20).unwrap();
    store.close().unwrap();
    let map = HashMap::<String, std::sync::Arc<str>>::open(&Store::open(&path).unwrap(), "map").unwrap();
    assert!(map.iter().map(|(key, value)| (key.len(), value.len())).eq([((1 << 20) - 8, 3 << 20)]));
}
