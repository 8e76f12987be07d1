//! One contender on one workload, run in this process or in a new one.
//!
//! A comparison starts a process for every run. So no contender inherits another's heap or background
//! threads, and peak memory is its own.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::lineup::Lineup;
use crate::output;
use crate::verdict::Verdict;
use bench_harness::contender::Contender;
use bench_harness::{Outcome, Series, scratch_in};
use bench_maps::probes::Probe;
use bench_maps::{everyday, micro, pipeline, ycsb};

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    Micro(micro::Config),
    Pipeline(pipeline::Config),
    Everyday(everyday::Config),
    Ycsb(ycsb::Config),
    Tpcc(bench_tpcc::Config),
    Probe(Probe),
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Job {
    #[serde(deserialize_with = "crate::contenders::deserialize")]
    pub contender: Contender,
    pub work: Work,
    pub seed: u64,
}

impl Job {
    /// Runs here. A durable contender keeps its files in `directory`.
    fn execute(&self, directory: Option<&Path>) -> Result<Series> {
        let Self { contender, seed, .. } = *self;
        let outcome = match &self.work {
            Work::Micro(config) => micro::execute(config, contender, seed, directory),
            Work::Pipeline(config) => pipeline::execute(config, contender, seed, directory),
            Work::Everyday(config) => everyday::execute(config, contender, seed),
            Work::Ycsb(config) => ycsb::execute(config, contender, seed, directory),
            Work::Tpcc(config) => bench_tpcc::execute(config, contender, seed, directory),
            Work::Probe(probe) => probe.execute(contender, seed, directory),
        }?;
        Ok(Series::of_this_process(contender, outcome))
    }

    /// A directory of its own under `store`, if it needs one.
    fn scratch(&self, store: Option<&Path>) -> Result<Option<tempfile::TempDir>> {
        store.filter(|_| self.contender.is_durable).map(scratch_in).transpose()
    }

    fn execute_in_child(&self, store: Option<&Path>) -> Result<Outcome> {
        let scratch = self.scratch(store)?;
        let mut child = Command::new(std::env::current_exe()?)
            .args(["job", "--"])
            .args(scratch.as_ref().map(|directory| directory.path()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let sent = child.stdin.take().context("no pipe")?.write_all(&serde_json::to_vec(self)?);
        let output = child.wait_with_output()?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let complaint = complaint.trim().trim_start_matches("error: ").replace('\n', " ");
        ensure!(output.status.success(), "{complaint} ({})", output.status);
        sent?;
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}

/// Runs `work` on each contender: here if there is only one run to make, which suits a profiler.
pub fn compete(work: &Work, contenders: &[Contender], lineup: &Lineup, seed: u64) -> Result<Vec<Series>> {
    let jobs: Vec<_> =
        contenders.iter().map(|&contender| Job { contender, work: work.clone(), seed }).collect();
    match (&jobs[..], lineup.repeats(contenders)) {
        ([job], 1) => {
            let scratch = job.scratch(lineup.store.as_deref())?;
            Ok(vec![job.execute(scratch.as_ref().map(|directory| directory.path()))?])
        }
        (_, repeats) => interleave("comparing", &jobs, repeats, lineup.store.as_deref()),
    }
}

/// Runs every job once, each in a new process, and then all again, `repeats` times.
pub fn interleave(label: &str, jobs: &[Job], repeats: usize, store: Option<&Path>) -> Result<Vec<Series>> {
    let bar = output::progress(label, (jobs.len() * repeats) as u64);
    let mut results: Vec<_> = jobs.iter().map(|job| Series::new(job.contender, Vec::new())).collect();
    for _ in 0..repeats {
        for (job, series) in jobs.iter().zip(&mut results) {
            bar.set_message(format!("{label}: {:18}", job.contender));
            series
                .repeats
                .push(job.execute_in_child(store).with_context(|| format!("{} failed", job.contender))?);
            bar.inc(1);
        }
    }
    Ok(results)
}

/// Arguments of the hidden subcommand that a comparison starts.
#[derive(Debug, clap::Args)]
pub struct Args {
    directory: Option<PathBuf>,
}

/// Reads a job from standard input, and writes its outcome to standard output.
pub fn run(args: &Args) -> Result<Verdict> {
    let job: Job = serde_json::from_reader(io::stdin().lock()).context("expected a job on standard input")?;
    output::print_json(&job.execute(args.directory.as_deref())?.repeats[0])?;
    Ok(Verdict::Passed)
}
