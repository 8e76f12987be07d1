//! `BwTree` against `SkipList`, with operations outside any transaction.

use anyhow::{Result, ensure};
use bench_harness::scramble;
use serde::Serialize;
use txmedley::pool::{BwTree, Error, FlushMode, Pool, Range, SkipList};

use super::Settings;
use super::race::{Comparison, Done, Operate, Rival, race};

const SCAN_PAIRS: usize = 100;
/// Room for either map, with what waits to be reused.
const ROOM_PER_KEY_BYTES: usize = 256;
/// What a descheduled thread can keep from reuse does not shrink with the map.
const SPARE_BYTES: usize = 64 << 20;

#[derive(Serialize)]
pub struct Footprint {
    pub name: &'static str,
    pub bytes_per_key: f64,
}

trait Map: Sync {
    fn get(&self, key: u64) -> Result<Option<u64>, Error>;
    fn insert(&self, key: u64, value: u64) -> Result<Option<u64>, Error>;
    fn scan_from(&self, key: u64) -> Range<'_>;
}

type Open = fn(&Pool) -> Result<Box<dyn Map>>;

macro_rules! maps {
    ($($map:ident),*) => {
        $(impl Map for $map {
            fn get(&self, key: u64) -> Result<Option<u64>, Error> {
                self.get(key)
            }

            fn insert(&self, key: u64, value: u64) -> Result<Option<u64>, Error> {
                self.insert(key, value)
            }

            fn scan_from(&self, key: u64) -> Range<'_> {
                self.range(key..)
            }
        })*

        const MAPS: &[(&str, Open)] =
            &[$((stringify!($map), |pool| Ok(Box::new($map::open(pool, "map")?)))),*];
    };
}

// The last is the baseline.
maps!(BwTree, SkipList);

/// Consecutive numbers give keys in a random order.
fn key(number: u32) -> u64 {
    scramble(number.into())
}

/// A map whose values are the number of their key, and above that the stamp of the last upsert.
struct Loaded {
    name: &'static str,
    map: Box<dyn Map>,
    /// For each key, whether it has been upserted.
    upserted: Vec<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    LookUp,
    Scan,
    Upsert,
}

struct Trial<'a>(&'a mut Loaded, Operation);

impl Rival for Trial<'_> {
    fn name(&self) -> &'static str {
        self.0.name
    }

    fn thread(&self, thread: usize) -> Operate<'_> {
        let (map, keys, operation) = (&*self.0.map, self.0.upserted.len() as u32, self.1);
        // So that an upsert changes the value.
        let mut stamp = thread as u64 + 1;
        Box::new(move |mut draws| {
            let number = draws.below(keys);
            let found = match operation {
                Operation::LookUp => map.get(key(number))?,
                Operation::Scan => {
                    let mut pairs = map.scan_from(key(number)).take(SCAN_PAIRS);
                    let first = pairs.next().transpose()?;
                    pairs.try_for_each(|pair| pair.map(drop))?;
                    first.map(|(_, value)| value)
                }
                Operation::Upsert => {
                    stamp += 1 << 11;
                    map.insert(key(number), stamp << 32 | u64::from(number))?
                }
            };
            ensure!(found.map(|value| value as u32) == Some(number), "a map has lost a key");
            Ok(())
        })
    }

    fn check(&mut self, done: Done<'_>) -> Result<bool> {
        let Loaded { map, upserted, .. } = self.0;
        let keys = upserted.len() as u32;
        if self.1 == Operation::Upsert {
            done.for_each(|(_, mut draws)| upserted[draws.below(keys) as usize] = true);
        }
        let (mut count, mut last) = (0, None);
        for pair in map.scan_from(0) {
            let (found, value) = pair?;
            let is_stamped = value >> 32 != 0;
            if last >= Some(found)
                || found != key(value as u32)
                || upserted.get(value as u32 as usize) != Some(&is_stamped)
            {
                return Ok(false);
            }
            (count, last) = (count + 1, Some(found));
        }
        Ok(count == keys)
    }
}

pub fn compare(settings: &Settings, keys: u32) -> Result<(Vec<Comparison>, Vec<Footprint>)> {
    let (mut maps, mut footprints) = (Vec::new(), Vec::new());
    for &(name, open) in MAPS {
        let pool = settings.pool(keys as usize * ROOM_PER_KEY_BYTES + SPARE_BYTES, FlushMode::WriteBack)?;
        let map = open(&pool)?;
        (0..keys).try_for_each(|number| map.insert(key(number), number.into()).map(drop))?;
        footprints
            .push(Footprint { name, bytes_per_key: pool.stats()?.block_bytes as f64 / f64::from(keys) });
        maps.push(Loaded { name, map, upserted: vec![false; keys as usize] });
    }
    let operations =
        [("look-ups", Operation::LookUp), ("upserts", Operation::Upsert), ("scans of 100", Operation::Scan)];
    let compare = |(name, operation)| {
        let rivals = maps.iter_mut().map(|map| Box::new(Trial(map, operation)) as Box<dyn Rival>);
        race(name, keys, settings, &mut rivals.collect::<Vec<_>>())
    };
    Ok((operations.into_iter().map(compare).collect::<Result<_>>()?, footprints))
}
