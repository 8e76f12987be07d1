//! Tests that need the simulated disk, small segments, or a frozen thread.

mod archive;
mod bad_day;
mod copies;
mod crash;
mod frozen;
mod history;
mod limits;
mod parser;
mod threads;

use proptest::test_runner::{Config, RngSeed};

use super::disk::simulated::SimulatedDisk;
use super::options::Options;
use super::{Error, Store};

pub(super) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Settings under which a few commits fill a segment, and only calls touch the disk.
fn tiny() -> Options {
    Options { segment_bytes: 700, recovery_threads: Some(1), background: false, ..Options::default() }
}

fn open(disk: &SimulatedDisk, options: Options) -> Result<Store, Error> {
    Store::open_dir(disk.dir(), options)
}
