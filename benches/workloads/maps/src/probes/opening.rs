//! Opening a store's collections, and upgrading one.

use std::path::Path;
use std::thread;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use txmedley::HashMap;

use super::disk::nanos_of;
use bench_harness::manager::open_store;
use bench_harness::{Check, Outcome, keep_until_exit, scramble};

/// Times lone inserts up to their sync, and then opening the store and the map again.
pub fn reopen(directory: &Path, pairs: u64, threads: usize) -> Result<Outcome> {
    let store = open_store(directory)?;
    let map = HashMap::<u64, u64>::open(&store, "pairs")?;
    let insert_nanos = nanos_of(|| {
        let insert = |first| (first..pairs).step_by(threads).for_each(|n| _ = map.insert(scramble(n), n));
        thread::scope(|scope| (0..threads as u64).for_each(|first| _ = scope.spawn(move || insert(first))));
        Ok(store.sync()?)
    })?;
    store.close()?;
    // Freeing the first map would give the second its memory ready-made.
    keep_until_exit(map);

    let began = Instant::now();
    let store = open_store(directory)?;
    let map = HashMap::<u64, u64>::open(&store, "pairs")?;
    let reopen_nanos = began.elapsed().as_nanos() as f64;
    let right = map.iter().filter(|&(key, n)| key == scramble(n)).count() as u64;
    store.close()?;
    keep_until_exit(map);
    Ok(Outcome { checks: vec![Check::equal("every pair came back", right, pairs)], ..Outcome::default() }
        .with_figure("insert_ns", insert_nanos)
        .with_figure("reopen_ns", reopen_nanos))
}

#[derive(Clone, Serialize, Deserialize)]
struct OldUser {
    name: String,
    logins: u32,
}

#[derive(Clone, Serialize, Deserialize)]
struct User {
    logins: u64,
    email: Option<String>,
    name: String,
}

/// Times opening a store and its map, and then opening the store and upgrading the map until that is durable.
pub fn upgrade(directory: &Path, pairs: u32) -> Result<Outcome> {
    let store = open_store(directory)?;
    let mut map = HashMap::<u64, OldUser>::open(&store, "users")?;
    map.extend((0..pairs).map(|n| (scramble(n.into()), OldUser { name: format!("user-{n}"), logins: n })));
    store.close()?;
    keep_until_exit(map);

    let mut opened = None;
    let open_nanos = nanos_of(|| {
        let store = opened.insert(open_store(directory)?);
        Ok(HashMap::<u64, OldUser>::open(store, "users").map(drop)?)
    })?;
    opened.take().map(|store| store.close()).transpose()?;
    let began = Instant::now();
    let store = open_store(directory)?;
    store.upgrade::<HashMap<u64, User>>("users")?;
    let upgrade_nanos = began.elapsed().as_nanos() as f64;

    let (map, mut right) = (HashMap::<u64, User>::open(&store, "users")?, 0);
    map.for_each(|&key, user| right += u64::from(key == scramble(user.logins) && user.email.is_none()));
    store.close()?;
    keep_until_exit(map);
    Ok(Outcome::default()
        .with_check(Check::equal("every entry was upgraded", right, pairs.into()))
        .with_figure("open_ns", open_nanos)
        .with_figure("upgrade_ns", upgrade_nanos))
}

/// Times opening a store and all its maps, which were written by turns.
pub fn collections(directory: &Path, pairs: u32, collections: u32) -> Result<Outcome> {
    let open = || {
        let store = open_store(directory)?;
        let maps = (0..collections).map(|n| HashMap::<u64, u64>::open(&store, &format!("map {n}")));
        anyhow::Ok((maps.collect::<Result<Vec<_>, _>>()?, store))
    };
    let (maps, store) = open()?;
    (0..pairs.into()).zip(maps.iter().cycle()).for_each(|(n, map)| map.set(scramble(n), n));
    store.close()?;
    keep_until_exit(maps);

    let began = Instant::now();
    let (maps, store) = open()?;
    let open_nanos = began.elapsed().as_nanos() as f64;
    let check = Check::equal(
        "every pair came back",
        maps.iter().map(|map| map.len() as u64).sum::<u64>(),
        pairs.into(),
    );
    store.close()?;
    Ok(Outcome::default().with_check(check).with_figure("open_ns", open_nanos))
}
