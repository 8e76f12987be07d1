//! What `upgrade` does to a store, and what it says. `conversions` has the changes to values.

use txmedley::store::Error;
use txmedley::{HashMap, Store, TxCell};

use super::conversions::{Folded, Line, POINT, Point, Renamed, Tagged};
use super::stored;
use crate::support::{contents, scratch};

#[test]
fn a_lost_field_is_named_by_open_and_by_upgrade_and_no_file_changes() {
    let (_dir, path) = scratch();
    HashMap::open(&Store::open(&path).unwrap(), "map").unwrap().set(POINT, POINT);
    let (before, store) = (contents(&path), Store::open(&path).unwrap());
    let message = HashMap::<Point, Line>::open(&store, "map").unwrap_err().to_string();
    assert!(
        message.ends_with("the field `value.y` is gone; `Store::upgrade` brings it up to date"),
        "{message}"
    );
    let error = store.upgrade::<HashMap<Point, Line>>("map").unwrap_err();
    assert!(matches!(error, Error::Unconvertible { .. }));
    assert!(error.to_string().contains(r#"the key {"x":1,"y":300}: field `y`"#), "{error}");
    store.close().unwrap();
    assert_eq!(contents(&path), before);
}

#[test]
fn an_upgrade_of_a_hidden_part_lets_its_alias_go() {
    stored!(
        struct Final {
            left: u32,
            y: u32,
        }
    );
    let (_dir, path) = scratch();
    let store = Store::open(path).unwrap();
    TxCell::open(&store, "cell", Tagged::Only(POINT)).unwrap();
    store.upgrade::<TxCell<Tagged<Renamed>>>("cell").unwrap();
    let cell: TxCell<Tagged<Final>> = store.open_existing("cell").unwrap();
    assert_eq!(Tagged::Only(Final { left: 1, y: 300 }), cell.get());
}

#[test]
fn two_keys_that_become_equal_are_refused() {
    let (_dir, path) = scratch();
    let store = Store::open(path).unwrap();
    HashMap::open(&store, "map").unwrap().extend([("Ada".to_owned(), 1_u8), ("ADA".to_owned(), 2)]);
    let by_hash = store.upgrade::<HashMap<Folded, u16>>("map");
    for refusal in [by_hash, store.upgrade::<txmedley::TreeMap<Folded, u8>>("map")] {
        let message = refusal.unwrap_err().to_string();
        assert!(message.contains("the key \"ada\": two keys"), "{message}");
    }
    assert_eq!(HashMap::<String, u8>::open(&store, "map").unwrap().len(), 2);
}
