//! YCSB's core workload.

pub mod choose;
mod client;
pub mod workload;

use anyhow::Result;
use bench_harness::contender::Contender;
use bench_harness::text::count;
use bench_harness::{Length, Pace, machine};
use serde::{Deserialize, Serialize};

pub use client::execute;

use self::workload::Workload;
use crate::contenders::misfit;
use crate::map::Records;

/// A generous size of a record's key and node, in the largest contender.
const RECORD_OVERHEAD_BYTES: f64 = 200.0;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub workload: Workload,
    pub ops_per_transaction: u32,
    pub pace: Pace,
}

impl Config {
    /// Why `contender` cannot run this, if it cannot.
    pub fn misfit(&self, contender: Contender) -> Option<&'static str> {
        let unordered = self.workload.scans() && !contender.is_ordered;
        unordered.then_some("scans need an ordered map").or_else(|| misfit::<Records>(contender))
    }

    pub fn ensure_fits(&self) -> Result<()> {
        let Self { workload, pace, ops_per_transaction } = self;
        let inserts = match pace.length {
            Length::Counted { limit: None, .. } => workload.operation_count as f64 * workload.insert_share(),
            _ => 0.0,
        };
        let held = (workload.insert_count as f64 + inserts) as u64;
        let in_flight = pace.threads as f64 * f64::from(*ops_per_transaction);
        let fields = workload.field_count as f64 * (4.0 + f64::from(workload.field_length.longest()));
        let record = fields + workload.zero_padding as f64 + RECORD_OVERHEAD_BYTES;
        machine::ensure_fits(&format!("{} records", count(held)), (held as f64 + in_flight) * record)
    }
}
