//! Searches that other threads overtake.

use std::cell::Cell;

use super::threads::{elsewhere, watched};
use crate::freeze::{Point, with_hook};
use crate::{SkipMap, TxManager};

#[test]
fn a_lone_search_finds_a_key_that_leaves_its_leaf_and_comes_back() {
    const KEY: u64 = 1_000;
    watched(|| {
        let tx = TxManager::new();
        let map = SkipMap::new(&tx);
        map.insert(KEY, ());
        let (rival, landings) = (map.clone(), Cell::new(0));
        let hook = move |point| match (point == Point::Landing).then(|| landings.replace(landings.get() + 1))
        {
            // Splits move the key to a tower, before the first leaf is loaded.
            Some(0) => elsewhere(|| (0..100).for_each(|key| _ = rival.insert(key, ()))),
            // Every tower goes, and the key is never absent.
            Some(1) => elsewhere(|| tx.run(|| (rival.clear(), rival.insert(KEY, ())).0)),
            _ => {}
        };
        assert_eq!(with_hook(hook, || map.get(&KEY)), Some(()));
    });
}
