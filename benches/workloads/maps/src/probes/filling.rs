//! The time and memory that it takes to fill a collection.

use std::collections::{self, BTreeMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use txmedley::{HashMap, Queue, SkipMap, TreeMap, TxCell, TxManager};

use super::NO_MEMORY_FIGURES;
use crate::contenders;
use crate::map::medley::TxMap;
use crate::map::{self, Commit, Numbers, Op};
use bench_harness::contender::{Contender, HASH, MUTEX_BTREE, MUTEX_HASH, SKIP, TREE};
use bench_harness::machine;
use bench_harness::manager::Manager;
use bench_harness::{Check, Outcome, keep_until_exit, scramble};

/// Enough empty collections that pages and allocator arenas are lost in the mean.
const EMPTY_COLLECTIONS: usize = 20_000;

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub enum Order {
    Random,
    Ascending,
    Descending,
}

impl Order {
    fn key(self, n: u64) -> u64 {
        match self {
            Self::Random => scramble(n),
            Self::Ascending => n,
            Self::Descending => !n,
        }
    }
}

fn counted(added: u64, pairs: u64) -> Outcome {
    Outcome { checks: vec![Check::equal("every key was added", added, pairs)], ..Outcome::default() }
}

pub fn fill(contender: Contender, pairs: u64, order: Order, one_transaction: bool) -> Result<Outcome> {
    let map = contenders::open::<Numbers>(contender, pairs, None)?;
    let ops: Vec<_> = (0..pairs).map(|n| Op::Add(order.key(n), n)).collect();
    let began = Instant::now();
    map.run(&ops, if one_transaction { Commit::Together } else { Commit::Alone })?;
    let nanos = began.elapsed().as_nanos() as f64;
    let outcome = counted(map.count()?, pairs).with_figure("ns", nanos);
    map::finish(map, contender);
    Ok(outcome)
}

/// The growth of resident memory, with whatever garbage and spare room the fill left.
pub fn footprint(contender: Contender, pairs: u64, order: Order) -> Result<Outcome> {
    let resident = || machine::resident_bytes().context(NO_MEMORY_FIGURES);
    let before = resident()?;
    let map = contenders::open::<Numbers>(contender, pairs, None)?;
    map::load(&*map, pairs, |n| (order.key(n), n))?;
    let bytes = resident()?.saturating_sub(before) as f64 / pairs as f64;
    let outcome = counted(map.count()?, pairs).with_figure("bytes", bytes);
    map::finish(map, contender);
    Ok(outcome)
}

/// Times every insert into a map that starts empty.
pub fn grow(contender: Contender, pairs: u64) -> Result<Outcome> {
    let map = contenders::open::<Numbers>(contender, pairs, None)?;
    let began = Instant::now();
    let (mut last, mut longest, mut added) = (began, Duration::ZERO, 0);
    for n in 0..pairs {
        added += map.run(&[Op::Add(scramble(n), n)], Commit::Alone)?.added;
        let now = Instant::now();
        longest = longest.max(now - last);
        last = now;
    }
    map::finish(map, contender);
    let mean = (last - began).as_nanos() as f64 / pairs as f64;
    Ok(counted(added, pairs)
        .with_figure("longest_ns", longest.as_nanos() as f64)
        .with_figure("mean_ns", mean))
}

/// The bytes of each kind of collection. Mapped memory counts too, in case some is never touched.
pub fn empty() -> Result<Outcome> {
    fn bytes_of<T: Send + 'static>(make: impl FnMut() -> T) -> Result<f64> {
        let sizes = || machine::resident_bytes().zip(machine::mapped_bytes()).context(NO_MEMORY_FIGURES);
        let before = sizes()?;
        keep_until_exit(std::iter::repeat_with(make).take(EMPTY_COLLECTIONS).collect::<Vec<_>>());
        let after = sizes()?;
        let grown = after.0.saturating_sub(before.0).max(after.1.saturating_sub(before.1));
        Ok(grown as f64 / EMPTY_COLLECTIONS as f64)
    }
    let manager = TxManager::new();
    // The cell goes first, or it would fit in the gaps that the others' aligned blocks leave.
    Ok(Outcome::default()
        .with_figure("TxCell", bytes_of(|| TxCell::new(&manager, 0u64))?)
        .with_figure("HashMap", bytes_of(|| HashMap::<u64, u64>::new(&manager))?)
        .with_figure("SkipMap", bytes_of(|| SkipMap::<u64, u64>::new(&manager))?)
        .with_figure("TreeMap", bytes_of(|| TreeMap::<u64, u64>::new(&manager))?)
        .with_figure("Queue", bytes_of(|| Queue::<u64>::new(&manager))?))
}

/// The resident bytes of a map of `pairs`, handle included, as the mean of many that are filled one by one.
pub fn small_maps(contender: Contender, pairs: u64, maps: u32) -> Result<Outcome> {
    fn bytes_of<T: Send + 'static>(maps: u32, make: impl Fn() -> Result<T>) -> Result<Outcome> {
        let resident = || machine::resident_bytes().context(NO_MEMORY_FIGURES);
        let mut kept = Vec::with_capacity(maps as usize);
        let before = resident()?;
        (0..maps).try_for_each(|_| make().map(|map| kept.push(map)))?;
        let bytes = resident()?.saturating_sub(before) as f64 / f64::from(maps);
        keep_until_exit(kept);
        Ok(Outcome::default().with_figure("bytes", bytes))
    }
    fn ours<M: TxMap<u64, u64>>(pairs: u64, maps: u32) -> Result<Outcome> {
        let manager = Manager::open(None)?;
        bytes_of(maps, || {
            M::open(&manager, "").inspect(|map| (0..pairs).for_each(|n| map.set(scramble(n), n)))
        })
    }
    fn locked<M: Default + Extend<(u64, u64)> + Send + 'static>(pairs: u64, maps: u32) -> Result<Outcome> {
        bytes_of(maps, || {
            let mut map = M::default();
            (0..pairs).for_each(|n| map.extend([(scramble(n), n)]));
            Ok(Arc::new(Mutex::new(map)))
        })
    }
    match contender {
        HASH => ours::<HashMap<_, _>>(pairs, maps),
        SKIP => ours::<SkipMap<_, _>>(pairs, maps),
        TREE => ours::<TreeMap<_, _>>(pairs, maps),
        MUTEX_HASH => locked::<collections::HashMap<_, _>>(pairs, maps),
        MUTEX_BTREE => locked::<BTreeMap<_, _>>(pairs, maps),
        _ => anyhow::bail!("{contender} has no small maps to measure"),
    }
}
