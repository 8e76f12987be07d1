//! Where a shape does not show the fields, `open` finds from the entries whether a type would drop one.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use serde_json::json;
use txmedley::store::Error;
use txmedley::{Queue, SkipMap, Store, TxCell};

use super::versions::*;
use super::{Value, reopened, stored};
use crate::support::{contents, scratch};

#[track_caller]
fn drops<T: Value>(outcome: Result<T, Error>, field: &str) {
    match outcome {
        Err(Error::Unreadable { reason, .. }) => assert!(reason.ends_with(&format!("{field}`")), "{reason}"),
        other => panic!("not refused: {other:?}"),
    }
}

#[test]
fn a_renamed_or_removed_field_is_refused_by_name() {
    fn refused<Old: Value, New: Value>(nick: Option<&str>) {
        for json in places(nick) {
            drops(reopened::<New>(from_json::<Old>(json)), "nick");
        }
    }
    refused::<original::Place, renamed::Place>(Some("ada"));
    refused::<original::Place, renamed::Place>(None);
    refused::<sparse::Place, renamed_sparse::Place>(Some("ada"));
    refused::<original::Place, removed::Place>(Some("ada"));
}

#[test]
fn a_change_that_drops_nothing_opens_as_it_would_from_json() {
    fn opens<New: Value + PartialEq>(nick: Option<&str>) {
        for json in places(nick) {
            let old: original::Place = from_json(json.clone());
            assert_eq!(reopened::<New>(old).unwrap(), from_json(json));
        }
    }
    opens::<aliased::Place>(Some("ada"));
    opens::<aliased::Place>(None);
    opens::<extended::Place>(Some("ada"));
    opens::<sparse::Place>(None);
    opens::<write_only::Place>(Some("ada"));
}

#[test]
fn a_field_that_is_dropped_from_one_variant_is_found_among_many_of_another() {
    let mut users: Vec<_> = (0..500).map(|id| json!({"t": "Admin", "nick": id.to_string()})).collect();
    users.insert(400, json!({"t": "User", "nick": "ada"}));
    let users: Vec<original::Internal> = from_json(users.into());
    drops(reopened::<Vec<renamed::Internal>>(users), "nick");
}

#[test]
fn a_dropped_field_is_found_beside_and_inside_a_large_part_that_has_an_alias() {
    stored! {
        struct Old<T> { users: BTreeMap<String, T>, last: Option<u8>, #[serde(flatten)] id: Id }
        struct New<T> { #[serde(alias = "users")] people: BTreeMap<String, T>, last: Option<u8>, #[serde(flatten)] id: Id }
        struct Shorter<T> { #[serde(alias = "users")] people: BTreeMap<String, T>, #[serde(flatten)] id: Id }
    }
    let users = (0..500).map(|id| (id.to_string(), from_json(json!({"nick": format!("user {id}")}))));
    let old = Old::<original::Plain> { users: users.collect(), last: Some(9), id: Id { id: 1 } };
    assert_eq!(reopened::<New<original::Plain>>(old.clone()).unwrap().people, old.users);
    drops(reopened::<New<renamed::Plain>>(old.clone()), "`users.0.nick");
    drops(reopened::<Shorter<original::Plain>>(old), "`last");
}

#[test]
fn a_field_that_moves_to_another_struct_is_refused() {
    stored! {
        struct Old { nick: Option<String>, profile: removed::Plain, #[serde(flatten)] id: Id }
        struct New { profile: original::Plain, #[serde(flatten)] id: Id }
    }
    drops(reopened::<New>(from_json::<Old>(json!({"nick": "ada", "profile": {}, "id": 1}))), "`nick");
}

#[test]
fn a_field_that_is_dropped_on_the_way_through_a_json_value_is_refused() {
    stored! {
        #[serde(from = "serde_json::Value")]
        struct ByHand { handle: Option<String> }
    }
    impl From<serde_json::Value> for ByHand {
        fn from(json: serde_json::Value) -> Self {
            Self { handle: json["handle"].as_str().map(Into::into) }
        }
    }
    drops(reopened::<ByHand>(json!({"nick": "ada"})), "`nick");
}

#[test]
fn a_type_that_cannot_write_what_it_has_read_opens_its_own_entries() {
    stored! {
        struct Lazy { #[serde(skip_deserializing, serialize_with = "filled")] cache: Option<u8>, #[serde(flatten)] id: Id }
    }
    fn filled<S: serde::Serializer>(cache: &Option<u8>, to: S) -> Result<S::Ok, S::Error> {
        cache.expect("it is filled before it is written").serialize(to)
    }
    assert_eq!(reopened::<Lazy>(Lazy { cache: Some(1), id: Id { id: 2 } }).unwrap().id, Id { id: 2 });
}

#[test]
fn an_entry_is_read_a_bounded_number_of_times_however_many_of_its_names_change() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    stored! {
        struct Old { names: BTreeMap<String, u16>, #[serde(flatten)] id: Id }
        struct New { #[serde(deserialize_with = "shout")] names: BTreeMap<String, u16>, #[serde(flatten)] id: Id }
    }
    fn shout<'de, D: serde::Deserializer<'de>>(from: D) -> Result<BTreeMap<String, u16>, D::Error> {
        READS.fetch_add(1, Relaxed);
        Ok(BTreeMap::<String, u16>::deserialize(from)?.into_iter().map(|(name, n)| (name + "!", n)).collect())
    }
    let old = Old { names: (0..2000).map(|n| (n.to_string(), n)).collect(), id: Id { id: 1 } };
    assert_eq!(reopened::<New>(old).unwrap().names["7!"], 7);
    assert!(READS.load(Relaxed) < 100);
}

#[test]
fn the_fields_inside_one_that_is_written_but_never_read_are_no_loss() {
    stored! {
        struct Old { cache: Option<Id>, #[serde(flatten)] id: Id }
        struct New { #[serde(skip_deserializing)] cache: Option<Id>, #[serde(flatten)] id: Id }
    }
    let old = Old { cache: Some(Id { id: 2 }), id: Id { id: 1 } };
    assert_eq!(reopened::<New>(old).unwrap(), New { cache: None, id: Id { id: 1 } });
}

#[test]
fn a_field_dropped_from_a_key_is_refused_and_the_old_type_still_opens() {
    let (_dir, path) = scratch();
    let key: original::Beside = from_json(json!({"id": 1, "nick": "ada"}));
    SkipMap::open(&Store::open(&path).unwrap(), "map").unwrap().insert(key.clone(), 1_u8);
    let store = Store::open(&path).unwrap();
    drops(SkipMap::<renamed::Beside, u8>::open(&store, "map").map(|map| map.len()), "nick");
    assert_eq!(SkipMap::<original::Beside, u8>::open(&store, "map").unwrap().get(&key), Some(1));
}

#[test]
fn a_type_that_does_not_read_all_that_it_writes_opens_its_own_entries() {
    assert_eq!(reopened::<Forgetful<_>>(forgetful()).unwrap(), forgetful_as_read());
    drops(reopened::<Forgetful<renamed_sparse::Plain>>(forgetful()), "`nick");
}

#[test]
fn a_field_that_is_never_read_may_stop_being_written() {
    static SECONDS_LEFT: AtomicUsize = AtomicUsize::new(0);
    static TICKS: AtomicUsize = AtomicUsize::new(0);
    stored! {
        #[serde(from = "Wire", into = "Wire")]
        struct Lease { is_ticking: bool }
        struct Wire {
            is_ticking: bool,
            #[serde(skip_deserializing)]
            noise: String,
            #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
            seconds_left: Option<usize>,
        }
        #[serde(tag = "t")]
        enum Grant { Fixed { seconds_left: u8 }, Leased(Lease) }
    }
    impl From<Lease> for Wire {
        fn from(Lease { is_ticking }: Lease) -> Self {
            let noise = "!".repeat(if is_ticking { TICKS.fetch_add(1, Relaxed) } else { 0 });
            Self {
                is_ticking,
                noise,
                seconds_left: Some(SECONDS_LEFT.load(Relaxed)).filter(|&left| left > 0),
            }
        }
    }
    impl From<Wire> for Lease {
        fn from(wire: Wire) -> Self {
            Self { is_ticking: wire.is_ticking }
        }
    }
    let leased = |is_ticking| Grant::Leased(Lease { is_ticking });
    let many = |grant: Grant| BTreeMap::from_iter((0..2000).map(|id| (id.to_string(), grant.clone())));
    let values = [Grant::Fixed { seconds_left: 1 }, leased(false)].map(many);
    let values = [&values[..], &[[("one".into(), leased(true))].into()]].concat();
    let (_dir, path) = scratch();
    let open = |store: &Store| Queue::<BTreeMap<String, Grant>>::open(store, "grants").unwrap();
    SECONDS_LEFT.store(60, Relaxed);
    let store = Store::open(&path).unwrap();
    values.iter().for_each(|value| open(&store).push(value.clone()));
    store.close().unwrap();
    SECONDS_LEFT.store(0, Relaxed);
    assert!(open(&Store::open(&path).unwrap()).iter().eq(values));
}

#[test]
fn a_write_is_read_back_once_when_its_fields_are_known_whatever_the_keys_of_its_maps() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    stored! {
        struct Open { #[serde(deserialize_with = "counted")] name: String, #[serde(flatten)] rest: BTreeMap<String, Id> }
    }
    fn counted<'de, D: serde::Deserializer<'de>>(from: D) -> Result<String, D::Error> {
        READS.fetch_add(1, Relaxed);
        String::deserialize(from)
    }
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let queue = Queue::open(&store, "queue").unwrap();
    let push =
        |id: u8| queue.push(Open { name: format!("n{id}"), rest: [(id.to_string(), Id { id })].into() });
    push(0);
    READS.store(0, Relaxed);
    (1..=100).for_each(push);
    assert_eq!(READS.load(Relaxed), 100);
}

#[test]
fn the_fields_of_a_recursive_type_become_known_though_its_paths_are_endless() {
    static READS: AtomicUsize = AtomicUsize::new(0);
    stored! {
        #[serde(tag = "t", content = "c")]
        enum Turn { Left { on: Box<Turn> }, Right { on: Box<Turn> }, Stop }
        struct Route { #[serde(deserialize_with = "counted")] turns: Turn, #[serde(flatten)] id: Id }
    }
    fn counted<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Turn, D::Error> {
        READS.fetch_add(1, Relaxed);
        Turn::deserialize(from)
    }
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    let queue = Queue::open(&store, "routes").unwrap();
    let push = |bits: u32| {
        let turn = |on, bit: u32| if bits >> bit & 1 == 0 { Turn::Left { on } } else { Turn::Right { on } };
        let turns = (0..12).rev().fold(Turn::Stop, |on, bit| turn(Box::new(on), bit));
        queue.push(Route { turns, id: Id { id: 1 } });
    };
    (0..100).for_each(push);
    READS.store(0, Relaxed);
    (100..200).for_each(push);
    assert!(READS.load(Relaxed) < 150);
}

#[test]
fn each_variant_in_a_sequence_answers_for_its_own_fields() {
    stored! {
        #[serde(tag = "t")]
        enum Old { Login { note: Option<String> }, Logout {} }
        #[serde(tag = "t")]
        enum Moved { Login {}, Logout { note: Option<String> } }
        #[serde(tag = "t")]
        enum Chatty {
            Login { note: Option<String> },
            Logout { #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")] note: Option<String> },
        }
    }
    let note = || Some("x".to_owned());
    drops(reopened::<Vec<Moved>>(vec![Old::Login { note: note() }, Old::Logout {}]), "`note");
    let chatty = vec![Chatty::Login { note: note() }, Chatty::Logout { note: note() }];
    assert_eq!(reopened::<Vec<Old>>(chatty.clone()).unwrap()[0], Old::Login { note: note() });
    drops(reopened::<Vec<Moved>>(chatty), "`note");
}

#[test]
fn a_rename_is_refused_under_a_field_that_falls_back_to_a_default_of_the_same_size() {
    stored! {
        #[derive(Default)]
        struct Before { level: u8, nick: Option<String> }
        #[derive(Default)]
        struct After { level: u8, handle: Option<String> }
        #[serde(bound(deserialize = "T: Deserialize<'de> + Default"))]
        struct Lenient<T> { #[serde(deserialize_with = "or_default")] user: T, #[serde(flatten)] id: Id }
    }
    fn or_default<'de, D: serde::Deserializer<'de>, T: Deserialize<'de> + Default>(
        from: D,
    ) -> Result<T, D::Error> {
        Ok(T::deserialize(serde_json::Value::deserialize(from)?).unwrap_or_default())
    }
    let old = Lenient { user: Before { level: 3, nick: Some("ada".into()) }, id: Id { id: 1 } };
    drops(reopened::<Lenient<After>>(old), "`user.nick");
}

/// The fixture has a cell for each of `places(Some("ada"))`, named by its index, and one of `forgetful()`. Its field
/// names have no marks.
#[test]
fn entries_without_marks_open_with_their_own_types_and_refuse_a_rename_that_is_certain() {
    fn cell<T: Value>(store: &Store, name: &str) -> Result<Option<T>, Error> {
        TxCell::open(store, name, None).map(|cell| cell.get())
    }
    let (_dir, path) = scratch();
    fs::create_dir(&path).unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("../store/fixture-v1-unmarked");
    for (file, bytes) in contents(&fixture) {
        fs::write(path.join(file.file_name().unwrap()), bytes).unwrap();
    }
    let store = Store::open(&path).unwrap();
    for (index, json) in places(Some("ada")).into_iter().enumerate() {
        let name = index.to_string();
        // A rename in an untagged enum looks just like `ShadowedMap`.
        if json.get("Untagged").is_none() {
            drops(cell::<renamed::Place>(&store, &name), "nick");
        }
        assert_eq!(cell::<original::Place>(&store, &name).unwrap(), Some(from_json(json)));
    }
    assert_eq!(cell(&store, "forgetful").unwrap(), Some(forgetful_as_read()));
}
