//! The driver's lowest layer: it times clients on threads, and describes contenders and their results.
//!
//! It knows no workload and no command.

pub mod contender;
pub mod machine;
pub mod manager;
mod outcome;
mod runner;
pub mod text;

use std::any::Any;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use tempfile::TempDir;

pub use outcome::{Check, Latency, Outcome, Run, Series, Spread};
pub use runner::{Client, Length, MAX_THREADS, Pace, System, drive, drive_keeping};

/// The generator numbered `stream` of those that `seed` gives.
pub fn generator(seed: u64, stream: u64) -> SmallRng {
    SmallRng::seed_from_u64(scramble(seed) ^ stream)
}

/// A bijection that scatters consecutive numbers: SplitMix64's finaliser.
#[inline]
pub fn scramble(mut n: u64) -> u64 {
    n = (n ^ (n >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    n = (n ^ (n >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    n ^ (n >> 31)
}

/// Scales 32 random bits to `0..bound`. The bias is at most `bound` in 2^32.
#[inline]
pub fn below(bits: u32, bound: u32) -> u32 {
    ((u64::from(bits) * u64::from(bound)) >> 32) as u32
}

/// A new directory inside `parent`, with a name that nothing had. It is removed when dropped.
pub fn scratch_in(parent: &Path) -> Result<TempDir> {
    std::fs::create_dir_all(parent)
        .and_then(|()| tempfile::Builder::new().prefix("txmedley-bench-").tempdir_in(parent))
        .with_context(|| format!("cannot make a directory in {}", parent.display()))
}

/// Leaves `data` for the system to free, which saves seconds on millions of nodes. It stays reachable, so
/// leak detectors do not report it.
pub fn keep_until_exit(data: impl Any + Send) {
    static KEPT: Mutex<Vec<Box<dyn Any + Send>>> = Mutex::new(Vec::new());
    KEPT.lock().unwrap_or_else(PoisonError::into_inner).push(Box::new(data));
}
