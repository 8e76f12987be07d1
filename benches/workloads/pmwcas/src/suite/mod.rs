//! The measurements of `Pool::run` and `BwTree`.

mod barriers;
mod ledgers;
mod maps;
mod mix;
mod race;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use txmedley::pool::{FlushMode, Pool};

pub use barriers::Barriers;
use ledgers::Size;
pub use maps::Footprint;
use mix::{Book, Mix};
pub use race::{Comparison, Side};

use crate::files::temporary;

/// As in the benchmark of Sugiura et al.
const WORDS: u32 = 1_000_000;
const BLOCK_BYTES: usize = 256;
/// As in section 7.1 of PHyTM's paper.
const RECORDS: u32 = 20_000_000;
const SHORT: usize = 16;
const LONG: usize = 256;
const MAP_KEYS: u32 = 1_000_000;
const ACCOUNTS: u32 = 10_000;

/// The sizes can be divided by this much, and still leave each transaction a choice of keys.
pub const MAX_SHRINK: u32 = 1000;

pub struct Settings {
    pub dir: PathBuf,
    pub threads: usize,
    pub repeats: usize,
    /// Of one run.
    pub length: Duration,
    pub seed: u64,
    /// Divides every number of words, records, keys and accounts.
    pub shrink: u32,
}

impl Settings {
    /// About the most memory in use at once: for each record, both tables and what each should hold.
    pub fn bytes(&self) -> f64 {
        f64::from(RECORDS / self.shrink) * 48.0
    }

    fn size(&self, keys: u32, block_bytes: usize, mode: FlushMode) -> Size<'_> {
        Size { settings: self, keys: keys / self.shrink, block_bytes, mode }
    }

    /// A pool for `data_bytes`, with room for each thread's longest log. Its file has no name.
    fn pool(&self, data_bytes: usize, mode: FlushMode) -> Result<Pool> {
        let bytes = data_bytes + data_bytes / 64 + (4 << 20) + self.threads * (64 << 10);
        Ok(Pool::builder().flush_mode(mode).open_or_create(&temporary(&self.dir)?, bytes as u64)?)
    }
}

#[derive(Serialize)]
pub struct Figures {
    pub comparisons: Vec<Comparison>,
    pub barriers: Vec<Barriers>,
    pub footprints: Vec<Footprint>,
}

/// Takes every measurement, with only one group's files at a time.
pub fn measure(settings: &Settings) -> Result<Figures> {
    let barriers = barriers::count(settings)?;
    let mut comparisons = vec![three_words(settings)?];
    comparisons.extend(ycsb(settings)?);
    let (maps, footprints) = maps::compare(settings, MAP_KEYS / settings.shrink)?;
    comparisons.extend(maps);
    comparisons.push(transfers(settings)?);
    Ok(Figures { comparisons, barriers, footprints })
}

fn three_words(settings: &Settings) -> Result<Comparison> {
    let size = settings.size(WORDS, BLOCK_BYTES, FlushMode::WriteBack);
    let mut books = Book::open_all(ledgers::THREE_WORDS, size)?;
    Mix::Updates(3).compare("three words", size, &mut books)
}

/// The five workloads of the paper's figure 5.
fn ycsb(settings: &Settings) -> Result<Vec<Comparison>> {
    let size = settings.size(RECORDS, 0, FlushMode::WriteBack);
    let mut books = Book::open_all(ledgers::YCSB, size)?;
    let mixes = [
        ("YCSB, long updates", Mix::Updates(LONG)),
        ("YCSB, short queries", Mix::Queries { first_thread: SHORT, others: SHORT }),
        ("YCSB, short updates", Mix::Updates(SHORT)),
        ("YCSB, short queries and updates", Mix::Even(SHORT)),
        ("YCSB, long queries beside short", Mix::Queries { first_thread: LONG, others: SHORT }),
    ];
    mixes.into_iter().map(|(name, mix)| mix.compare(name, size, &mut books)).collect()
}

fn transfers(settings: &Settings) -> Result<Comparison> {
    let size = settings.size(ACCOUNTS, 0, FlushMode::Msync);
    let mut books = Book::open_all(ledgers::TRANSFERS, size)?;
    let mut comparison = Mix::Transfers.compare("transfers, msync", size, &mut books)?;
    if !cfg!(feature = "peers") {
        comparison.sides.iter_mut().for_each(|side| side.ratio = None);
    }
    Ok(comparison)
}

#[cfg(all(test, feature = "peers"))]
mod tests {
    use super::*;

    #[test]
    fn redb_keeps_its_balances_and_is_the_baseline_of_the_transfers() {
        let (dir, length) = (std::env::temp_dir(), Duration::from_millis(10));
        let settings = Settings { dir, threads: 2, repeats: 1, length, seed: 1, shrink: 10 };
        let sides = transfers(&settings).unwrap().sides;
        assert!(sides.iter().all(|side| side.data_is_right && side.ratio.is_none() == (side.name == "redb")));
    }
}
