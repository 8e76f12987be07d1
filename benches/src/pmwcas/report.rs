//! What `pmwcas` prints.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use super::Args;
use crate::output::{self, Table};
use bench_harness::machine::Machine;
use bench_pmwcas::files::map_temporary;
use bench_pmwcas::{Kind, Row, Waiting};

#[derive(Serialize)]
pub struct Report {
    machine: Machine,
    flush_mode: String,
    write_back_instruction: Option<String>,
    words: u32,
    block_bytes: usize,
    k: u8,
    repeats: u16,
    seconds: f64,
    cases: Vec<Case>,
    pub passed: bool,
}

#[derive(Serialize)]
pub struct Case {
    pub threads: usize,
    pub skew: f64,
    /// The pool is first.
    pub algorithms: Vec<Row>,
}

impl Report {
    /// Fails if the directory does not allow the flush mode.
    pub fn new(args: &Args, length: Duration) -> Result<Self> {
        let memory = map_temporary(&args.dir(), 4096, args.flush.mode())?;
        Ok(Self {
            machine: Machine::this(),
            flush_mode: memory.mode().to_string(),
            write_back_instruction: memory.instruction(),
            words: args.words,
            block_bytes: args.block_size,
            k: args.k,
            repeats: args.repeats,
            seconds: length.as_secs_f64(),
            cases: Vec::new(),
            passed: true,
        })
    }

    pub fn add(&mut self, case: Case) {
        self.passed &= case.algorithms.iter().all(|row| row.wrong_sums == 0);
        self.cases.push(case);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = output::count(self.words.into());
        writeln!(
            f,
            "pmwcas: {} of {words} words at a time, one to a {}-byte block",
            self.k, self.block_bytes
        )?;
        write!(f, "flush mode: {}", self.flush_mode)?;
        if let Some(instruction) = &self.write_back_instruction {
            write!(f, " ({instruction})")?;
        }
        writeln!(f, "\nmachine: {}", self.machine)?;
        writeln!(
            f,
            "median of {} runs of {} s; steps are counted for each operation in one more",
            self.repeats, self.seconds
        )?;
        self.cases.iter().try_for_each(|case| writeln!(f, "\n{case}"))?;
        f.write_str(if self.passed { "\nsums: every word is right" } else { "\nsums: FAILED" })
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(&[
            "algorithm",
            "progress",
            "ops/s",
            "p99",
            "CASes",
            "write-backs",
            "barriers",
            "sums",
        ]);
        for row in &self.algorithms {
            let progress = match row.waiting {
                None if row.emulated.is_some() => "blocks (yields)",
                None => "nonblocking",
                Some(Waiting::Yield) => "blocks (yields)",
                Some(Waiting::Sleep) => "blocks (sleeps)",
            };
            table.row([
                row.algorithm.name.to_owned(),
                progress.to_owned(),
                output::si(row.operations_per_second),
                output::nanos(row.p99_nanos as f64),
                format!("{:.2}", row.cases_per_operation),
                format!("{:.2}", row.write_backs_per_operation),
                format!("{:.2}", row.barriers_per_operation),
                if row.wrong_sums == 0 {
                    "ok".to_owned()
                } else {
                    format!("WRONG in {} words", row.wrong_sums)
                },
            ]);
        }
        write!(f, "threads {}, Zipf skew {}\n{table}", self.threads, self.skew)?;
        for row in &self.algorithms {
            if let Some(events) = &row.emulated {
                let events: Vec<_> = events
                    .iter()
                    .map(|(event, &count)| format!("{} {event}", output::count(count)))
                    .collect();
                write!(
                    f,
                    "\n{}, whose times are only the emulation's: {}",
                    row.algorithm.name,
                    events.join(", ")
                )?;
            }
        }

        let best = |wanted: fn(Kind) -> bool| {
            let rows = self.algorithms.iter().filter(|row| wanted(row.algorithm));
            rows.map(|row| row.operations_per_second).reduce(f64::max)
        };
        let peers = (
            best(|kind| kind.id == "wang"),
            best(|kind| kind.id == "wang-batched"),
            best(|kind| kind.blocks),
        );
        if let (Some(wang), Some(batched), Some(blocking)) = peers {
            let [wang, batched, blocking] =
                [wang, batched, blocking].map(|peer| self.algorithms[0].operations_per_second / peer);
            write!(
                f,
                "\ntxmedley: {wang:.2}x Wang, {batched:.2}x Wang batched, {blocking:.2}x the fastest that blocks"
            )?;
        }
        Ok(())
    }
}
