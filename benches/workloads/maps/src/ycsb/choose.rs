//! YCSB's ways to name records, and to choose records and lengths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;
use rand::Rng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand_distr::{Exp1, Zipf};

use super::workload::{Lengths, Requests, Workload};

const ZIPF_EXPONENT: f64 = 0.99;
/// YCSB's `zipfian` draws a rank among this many whatever the record count, and hashes it to a record.
const SCRAMBLED_RANKS: u64 = 10_000_000_000;
/// A draw of a record that does not exist yet is repeated, but only this often.
const MAX_DRAWS: usize = 100;

/// FNV-1a of the number's eight bytes, made positive as a Java `long`.
fn hash(number: u64) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    number.to_le_bytes().into_iter().fold(0xcbf2_9ce4_8422_2325, step).cast_signed().unsigned_abs()
}

pub fn key_name(workload: &Workload, record: u64) -> String {
    let number = if workload.hashed_keys { hash(record) } else { record };
    let mut digits = itoa::Buffer::new();
    let digits = digits.format(number);
    let mut name = String::with_capacity(4 + digits.len().max(workload.zero_padding));
    name.push_str("user");
    name.extend(std::iter::repeat_n('0', workload.zero_padding.saturating_sub(digits.len())));
    name + digits
}

fn zipf(count: u64) -> Zipf<f64> {
    Zipf::new(count as f64, ZIPF_EXPONENT).expect("there is a rank or more")
}

/// A number below `count`, of which zero is the likeliest.
fn rank(rng: &mut SmallRng, count: u64) -> u64 {
    (rng.sample(zipf(count)) as u64).clamp(1, count) - 1
}

pub fn length(rng: &mut SmallRng, lengths: &Lengths) -> u32 {
    match *lengths {
        Lengths::Constant(length) => length,
        Lengths::Uniform(least, most) => rng.random_range(least..=most),
        Lengths::Zipfian(least, most) => least + rank(rng, u64::from(most - least) + 1) as u32,
        Lengths::Histogram(ref buckets) => {
            buckets.choose_weighted(rng, |b| b.1).expect("a count is positive").0
        }
    }
}

/// The record numbers, shared by all threads.
pub struct Keyspace<'a> {
    workload: &'a Workload,
    scrambled: Zipf<f64>,
    sequence: AtomicU64,
    next_insert: AtomicU64,
    /// Every insert of a record below this has committed.
    acknowledged: AtomicU64,
    /// Committed inserts above it.
    early: Mutex<BinaryHeap<Reverse<u64>>>,
}

impl<'a> Keyspace<'a> {
    pub fn new(workload: &'a Workload) -> Self {
        Self {
            workload,
            scrambled: zipf(SCRAMBLED_RANKS),
            sequence: AtomicU64::new(0),
            next_insert: AtomicU64::new(workload.record_count),
            acknowledged: AtomicU64::new(workload.record_count),
            early: Mutex::default(),
        }
    }

    /// A number for a new record, which must be acknowledged once it is inserted.
    pub fn claim(&self) -> u64 {
        self.next_insert.fetch_add(1, Relaxed)
    }

    pub fn acknowledge(&self, record: u64) {
        let mut early = self.early.lock();
        early.push(Reverse(record));
        let mut limit = self.acknowledged.load(Relaxed);
        while early.peek() == Some(&Reverse(limit)) {
            early.pop();
            limit += 1;
        }
        // Pairs with the load in `choose`, so that a chosen record's insert is visible.
        self.acknowledged.store(limit, Release);
    }

    /// The record for a request. Its insert is never still under way.
    pub fn choose(&self, rng: &mut SmallRng) -> u64 {
        let limit = self.acknowledged.load(Acquire);
        let draw = (0..MAX_DRAWS).find_map(|_| self.draw(rng, limit).filter(|&record| record < limit));
        draw.unwrap_or_else(|| rng.random_range(self.workload.insert_start..limit))
    }

    fn draw(&self, rng: &mut SmallRng, limit: u64) -> Option<u64> {
        let &Workload { insert_start: first, insert_count: loaded, .. } = self.workload;
        Some(match self.workload.requests {
            Requests::Uniform => first + rng.random_range(0..loaded),
            Requests::Sequential => first + self.sequence.fetch_add(1, Relaxed) % loaded,
            Requests::Latest => limit - 1 - rank(rng, limit),
            Requests::Zipfian => {
                // Room for twice the expected inserts, so that they do not change which records are popular.
                let room = 2.0 * self.workload.operation_count as f64 * self.workload.insert_share();
                first + hash(rng.sample(self.scrambled) as u64 - 1) % (loaded + room as u64 + 1)
            }
            Requests::Hotspot { data, operations } => {
                let hot = ((loaded as f64 * data) as u64).min(loaded);
                let is_hot = hot == loaded || hot > 0 && rng.random_bool(operations);
                first + rng.random_range(if is_hot { 0..hot } else { hot..loaded })
            }
            Requests::Exponential { percentile, fraction } => {
                let mean = self.workload.record_count as f64 * fraction / -(1.0 - percentile / 100.0).ln();
                (limit - 1).checked_sub((rng.sample::<f64, _>(Exp1) * mean) as u64)?
            }
        })
    }
}
