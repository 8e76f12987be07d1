//! A job pipeline. Each step moves a job between queues and changes its status, in one transaction.

pub mod contenders;

use std::path::Path;

use anyhow::{Context, Result};
use bench_harness::contender::Contender;
use bench_harness::{Check, Client, Outcome, Pace, System, drive, generator};
use rand::Rng;
use rand::rngs::SmallRng;
use serde::{Deserialize, Serialize};

/// Jobs in each queue at the start, so that its two ends are apart.
const BACKLOG: u64 = 1000;

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Config {
    pub pace: Pace,
}

type JobId = u64;

/// Where a job is. Each stage has a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Waiting,
    Running,
}

const STAGES: [Stage; 2] = [Stage::Waiting, Stage::Running];

#[derive(Clone, Copy)]
enum Step {
    Submit(JobId),
    Start,
    Finish,
}

/// The queues and the status map, as a transaction sees them.
trait Board {
    fn push(&mut self, stage: Stage, job: JobId);
    fn pop(&mut self, stage: Stage) -> Option<JobId>;
    fn status(&self, job: JobId) -> Option<Stage>;
    fn set_status(&mut self, job: JobId, stage: Option<Stage>);
    fn statuses(&self) -> usize;
}

#[derive(Clone, Copy, Default)]
struct Counts {
    submitted: u64,
    finished: u64,
    /// Jobs whose status was not that of the queue they came from.
    misplaced: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.submitted += other.submitted;
        self.finished += other.finished;
        self.misplaced += other.misplaced;
    }
}

fn advance(board: &mut impl Board, step: Step) -> Counts {
    let (from, to) = match step {
        Step::Submit(_) => (None, Some(Stage::Waiting)),
        Step::Start => (Some(Stage::Waiting), Some(Stage::Running)),
        Step::Finish => (Some(Stage::Running), None),
    };
    let job = if let Step::Submit(job) = step { Some(job) } else { from.and_then(|stage| board.pop(stage)) };
    let Some(job) = job else { return Counts::default() };
    let misplaced = board.status(job) != from;
    board.set_status(job, to);
    if let Some(stage) = to {
        board.push(stage, job);
    }
    Counts { submitted: from.is_none().into(), finished: to.is_none().into(), misplaced: misplaced.into() }
}

/// Empties the queues, and compares them with the map and with what the clients counted.
fn audit(board: &mut impl Board, counts: Counts) -> Vec<Check> {
    let (mut queued, mut misplaced) = (0, counts.misplaced);
    for stage in STAGES {
        while let Some(job) = board.pop(stage) {
            queued += 1;
            misplaced += u64::from(board.status(job) != Some(stage));
        }
    }
    vec![
        Check::equal("every job's status named its queue", misplaced, 0),
        Check::equal(
            "queued jobs = submitted - finished",
            queued,
            counts.submitted.wrapping_sub(counts.finished),
        ),
        Check::equal("statuses = queued jobs", board.statuses() as u64, queued),
    ]
}

trait Pipeline: System + Sync {
    fn advance(&self, step: Step) -> Result<Counts>;
    fn audit(&self, counts: Counts) -> Vec<Check>;
}

pub struct Entry {
    pub contender: Contender,
    /// Takes the directory of a durable one.
    open: fn(Option<&Path>) -> Result<Box<dyn Pipeline>>,
}

fn entry(contender: Contender) -> Option<&'static Entry> {
    contenders::entries().into_iter().find(|entry| entry.contender == contender)
}

struct Worker<'a> {
    pipeline: &'a dyn Pipeline,
    rng: SmallRng,
    last_job: JobId,
    step: Step,
    counts: Counts,
}

impl Client for Worker<'_> {
    const KINDS: &'static [&'static str] = &["submit", "start", "finish"];

    fn prepare(&mut self) -> usize {
        let kind = self.rng.random_range(0..3);
        self.last_job += 1;
        self.step = [Step::Submit(self.last_job), Step::Start, Step::Finish][kind];
        kind
    }

    fn execute(&mut self) -> Result<()> {
        self.counts += self.pipeline.advance(self.step)?;
        Ok(())
    }
}

/// Why `contender` cannot run the pipeline, if it cannot.
pub fn misfit(contender: Contender) -> Option<&'static str> {
    entry(contender).is_none().then_some("it has no queue")
}

pub fn execute(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    let pipeline = (entry(contender).with_context(|| format!("{contender} has no queue"))?.open)(directory)?;
    let mut counts = Counts::default();
    for step in (0..2 * BACKLOG).map(Step::Submit).chain((0..BACKLOG).map(|_| Step::Start)) {
        counts += pipeline.advance(step)?;
    }
    let (run, clients) = drive("submit:start:finish 1:1:1", config.pace, &*pipeline, |thread| Worker {
        pipeline: &*pipeline,
        rng: generator(seed, thread as u64),
        last_job: (thread as u64 + 1) << 48,
        step: Step::Start,
        counts: Counts::default(),
    })?;
    clients.iter().for_each(|client| counts += client.counts);
    Ok(Outcome { runs: vec![run], checks: pipeline.audit(counts), ..Outcome::default() })
}

#[cfg(test)]
mod tests {
    use super::contenders::locked::Plain;
    use super::*;

    #[test]
    fn the_audit_catches_each_half_of_a_step_made_without_the_other() {
        let failures = |bug: fn(&mut Plain)| {
            let (mut board, mut counts) = (Plain::default(), Counts::default());
            for step in [Step::Submit(1), Step::Submit(2), Step::Submit(3), Step::Start, Step::Finish] {
                counts += advance(&mut board, step);
            }
            bug(&mut board);
            audit(&mut board, counts).iter().map(|check| check.failure.is_some()).collect::<Vec<_>>()
        };
        assert_eq!(failures(|_| ()), [false, false, false]);
        assert_eq!(failures(|board| board.set_status(2, Some(Stage::Running))), [true, false, false]);
        assert_eq!(failures(|board| _ = board.pop(Stage::Waiting)), [false, true, true]);
        assert_eq!(failures(|board| board.set_status(1, Some(Stage::Running))), [false, false, true]);
    }
}
