//! What a run of YCSB does.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Workload {
    pub record_count: u64,
    /// The load inserts `insert_count` records, numbered from `insert_start`.
    pub insert_start: u64,
    pub insert_count: u64,
    /// Zero for no limit.
    pub operation_count: u64,
    /// Zero for no limit.
    pub max_seconds: u64,
    /// Operations a second over all threads, or zero for no limit.
    pub target: u64,
    pub thread_count: Option<usize>,
    /// Weights of read, update, insert, scan and read-modify-write.
    pub proportions: [f64; 5],
    pub requests: Requests,
    pub scan_length: Lengths,
    pub field_count: usize,
    pub field_length: Lengths,
    pub read_all_fields: bool,
    pub write_all_fields: bool,
    pub data_integrity: bool,
    pub hashed_keys: bool,
    pub zero_padding: usize,
}

/// How a request chooses its record.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Requests {
    Uniform,
    Zipfian,
    Latest,
    Sequential,
    Hotspot {
        data: f64,
        operations: f64,
    },
    /// `percentile` percent of requests go to the newest `fraction` of the records.
    Exponential {
        percentile: f64,
        fraction: f64,
    },
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Lengths {
    Constant(u32),
    Uniform(u32, u32),
    /// The shortest is the likeliest.
    Zipfian(u32, u32),
    /// Lengths and their weights.
    Histogram(Vec<(u32, f64)>),
}

impl Lengths {
    pub fn longest(&self) -> u32 {
        match self {
            Self::Constant(most) | Self::Uniform(_, most) | Self::Zipfian(_, most) => *most,
            Self::Histogram(buckets) => buckets.iter().map(|(length, _)| *length).max().unwrap_or(0),
        }
    }
}

impl Workload {
    /// The share of operations that insert.
    pub fn insert_share(&self) -> f64 {
        self.proportions[2] / self.proportions.iter().sum::<f64>()
    }

    pub fn scans(&self) -> bool {
        self.proportions[3] > 0.0
    }
}
