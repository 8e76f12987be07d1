//! Loads the records, runs the operations, and checks the result.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use rand::distr::weighted::WeightedIndex;
use rand::rngs::SmallRng;
use rand::{Rng, RngCore};

use super::Config;
use super::choose::{self, Keyspace};
use super::workload::Workload;
use crate::contenders;
use crate::map::{self, Commit, Edit, Look, Map, Op, Record, Records, Tally};
use bench_harness::contender::Contender;
use bench_harness::{Check, Client, Length, Outcome, drive, generator};

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    let workload = &config.workload;
    let map = contenders::open::<Records>(contender, workload.insert_count, directory)?;
    let mut values = Values { workload, rng: generator(seed, u64::MAX), lengths: Vec::new() };
    map::load(&*map, workload.insert_count, |n| {
        let record = workload.insert_start + n;
        (choose::key_name(workload, record), values.record(record))
    })?;

    let (keyspace, kinds) = (Keyspace::new(workload), WeightedIndex::new(workload.proportions)?);
    let label = match config.ops_per_transaction {
        1 => "1 operation a transaction".to_owned(),
        ops => format!("{ops} operations a transaction"),
    };
    let (run, clients) = drive(&label, config.pace, &map, |thread| Worker {
        map: &*map,
        config,
        keyspace: &keyspace,
        kinds: kinds.clone(),
        values: Values { workload, rng: generator(seed, thread as u64), lengths: Vec::new() },
        shortfall: if thread == 0 { config.shortfall() } else { 0 },
        due: None,
        ops: Vec::new(),
        claimed: Vec::new(),
        counts: [0; 5],
        tally: Tally::default(),
    })?;

    let mut outcome = Outcome { runs: vec![run], ..Outcome::default() };
    let mut tally = Tally::default();
    clients.iter().for_each(|client| tally += client.tally);
    let counts: [u64; 5] = std::array::from_fn(|kind| clients.iter().map(|client| client.counts[kind]).sum());
    for (name, count) in Worker::KINDS.iter().zip(counts) {
        outcome.figures.insert(format!("{name} operations"), count as f64);
    }
    outcome.figures.insert("records scanned".to_owned(), tally.scanned as f64);
    outcome.figures.insert("records not found".to_owned(), tally.missed as f64);
    drop(clients);

    let expected = workload.insert_count + counts[2];
    outcome.checks.push(Check::equal("records = loaded + inserted", map.count()?, expected));
    // A partial load leaves gaps, and crossbeam-skiplist replaces a value by removing it first.
    if workload.insert_count == workload.record_count && contender.is_atomic() {
        outcome.checks.push(Check::equal("every record requested was found", tally.missed, 0));
    }
    if workload.data_integrity {
        outcome.checks.push(Check::equal("every field read held its own data", tally.wrong, 0));
    }
    map::finish(map, contender);
    Ok(outcome)
}

impl Config {
    /// The operations by which one transaction must be short, for the total to be `operationcount`.
    fn shortfall(&self) -> u32 {
        let Length::Counted { .. } = self.pace.length else { return 0 };
        let count = self.workload.operation_count;
        (count.next_multiple_of(self.ops_per_transaction.into()) - count) as u32
    }
}

/// Makes the contents of fields.
struct Values<'a> {
    workload: &'a Workload,
    rng: SmallRng,
    lengths: Vec<u32>,
}

impl Values<'_> {
    fn fill(&mut self, record: u64, field: usize, bytes: &mut [u8]) {
        match self.workload.data_integrity {
            true => Record::fill_known(record, field, bytes),
            false => self.rng.fill_bytes(bytes),
        }
    }

    fn record(&mut self, record: u64) -> Record {
        let Workload { field_count, field_length, .. } = self.workload;
        let mut lengths = std::mem::take(&mut self.lengths);
        lengths.clear();
        lengths.resize_with(*field_count, || choose::length(&mut self.rng, field_length));
        let value = Record::new(&lengths, |field, bytes| self.fill(record, field, bytes));
        self.lengths = lengths;
        value
    }

    fn edit(&mut self, record: u64) -> Edit {
        if self.workload.write_all_fields {
            return Edit::All(self.record(record));
        }
        let field = self.rng.random_range(0..self.workload.field_count);
        let mut bytes = vec![0; choose::length(&mut self.rng, &self.workload.field_length) as usize];
        self.fill(record, field, &mut bytes);
        Edit::Field(field, bytes)
    }

    /// `record` is the one whose contents are known, if the read has just one.
    fn look(&mut self, record: Option<u64>) -> Look {
        let &Workload { read_all_fields, field_count, data_integrity, .. } = self.workload;
        let field = (!read_all_fields).then(|| self.rng.random_range(0..field_count));
        Look { field, tag: record.filter(|_| data_integrity) }
    }
}

struct Worker<'a> {
    map: &'a dyn Map<Records>,
    config: &'a Config,
    keyspace: &'a Keyspace<'a>,
    kinds: WeightedIndex<f64>,
    values: Values<'a>,
    shortfall: u32,
    /// When the next transaction may start, under a `target`.
    due: Option<Instant>,
    ops: Vec<Op<Records>>,
    /// The records that `ops` inserts.
    claimed: Vec<u64>,
    counts: [u64; 5],
    tally: Tally,
}

impl Worker<'_> {
    /// Adds one of YCSB's operations to the transaction, and returns its kind.
    fn add_operation(&mut self) -> usize {
        let Self { values, ops, .. } = self;
        let kind = values.rng.sample(&self.kinds);
        let record = if kind == 2 { self.keyspace.claim() } else { self.keyspace.choose(&mut values.rng) };
        let key = choose::key_name(values.workload, record);
        match kind {
            0 => ops.push(Op::Read(key, values.look(Some(record)))),
            1 => ops.push(Op::Edit(key, values.edit(record))),
            2 => {
                self.claimed.push(record);
                ops.push(Op::Add(key, values.record(record)));
            }
            3 => {
                let length = choose::length(&mut values.rng, &values.workload.scan_length);
                ops.push(Op::Scan(key, length as usize, values.look(None)));
            }
            _ => ops.extend([
                Op::Read(key.clone(), values.look(Some(record))),
                Op::Edit(key, values.edit(record)),
            ]),
        }
        self.counts[kind] += 1;
        kind
    }

    fn throttle(&mut self) {
        let Config { workload, pace, ops_per_transaction } = self.config;
        let interval = pace.threads as f64 * f64::from(*ops_per_transaction) / workload.target as f64;
        let due = self.due.get_or_insert_with(Instant::now);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        *due += Duration::from_secs_f64(interval);
    }
}

impl Client for Worker<'_> {
    const KINDS: &'static [&'static str] =
        &["read", "update", "insert", "scan", "read-modify-write", "several"];

    fn prepare(&mut self) -> usize {
        if self.config.workload.target > 0 {
            self.throttle();
        }
        self.ops.clear();
        let kind = self.add_operation();
        for _ in 1..self.config.ops_per_transaction - std::mem::take(&mut self.shortfall) {
            self.add_operation();
        }
        if self.config.ops_per_transaction == 1 { kind } else { Self::KINDS.len() - 1 }
    }

    fn execute(&mut self) -> Result<()> {
        let commit = if self.ops.len() == 1 { Commit::Alone } else { Commit::Together };
        self.tally += self.map.run(&self.ops, commit)?;
        self.claimed.drain(..).for_each(|record| self.keyspace.acknowledge(record));
        Ok(())
    }
}
