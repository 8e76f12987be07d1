//! Memory that the library holds for longer than a program needs it.

use std::sync::Arc;

use anyhow::{Context, Result};
use txmedley::{HashMap, TxManager};

use super::NO_MEMORY_FIGURES;
use bench_harness::machine;
use bench_harness::{Check, Outcome};

const VALUE_BYTES: usize = 1 << 20;
const REREAD_KEYS: u64 = 100;

/// Overwrites one key with large values, and counts those alive after each write.
pub fn large_values(writes: u32) -> Outcome {
    let token = Arc::new(());
    let alive = || Arc::strong_count(&token) - 1;
    let map = HashMap::new(&TxManager::new());
    let mut most = 0;
    for _ in 0..writes {
        map.insert(0_u64, (vec![1_u8; VALUE_BYTES], Arc::clone(&token)));
        most = most.max(alive());
    }
    let last = alive();
    drop(map);
    Outcome::default()
        .with_check(Check::equal("no value outlives the map and its manager", alive(), 0))
        .with_figure("most_alive", most as f64)
        .with_figure("last_alive", last as f64)
}

/// The growth of peak memory in a transaction that reads a few keys again and again, and writes their sum.
pub fn reread(reads: u32) -> Result<Outcome> {
    let peak = || machine::peak_resident_bytes().context(NO_MEMORY_FIGURES);
    let (tx, reads) = (TxManager::new(), u64::from(reads));
    let map = HashMap::new(&tx);
    for key in 0..=REREAD_KEYS {
        map.insert(key, 1_u64);
    }
    let before = peak()?;
    tx.run(|| map.insert(REREAD_KEYS, (0..reads).filter_map(|n| map.get(&(n % REREAD_KEYS))).sum()));
    Ok(Outcome::default()
        .with_figure("bytes", peak()?.saturating_sub(before) as f64)
        .with_check(Check::equal("every read found its value", map.get(&REREAD_KEYS), Some(reads))))
}
