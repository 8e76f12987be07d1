//! One lock around std's collections.

use std::collections::{HashMap, VecDeque};

use anyhow::Result;
use bench_harness::Check;
use bench_harness::contender::MUTEX_HASH;
use foldhash::fast::RandomState;
use parking_lot::Mutex;

use crate::pipeline::{Board, Counts, Entry, JobId, Pipeline, Stage, Step, advance, audit};

pub const ENTRIES: &[Entry] =
    &[Entry { contender: MUTEX_HASH, open: |_| Ok(Box::new(Mutex::<Plain>::default())) }];

#[derive(Default)]
pub struct Plain {
    queues: [VecDeque<JobId>; 2],
    status: HashMap<JobId, Stage, RandomState>,
}

impl Board for Plain {
    fn push(&mut self, stage: Stage, job: JobId) {
        self.queues[stage as usize].push_back(job);
    }

    fn pop(&mut self, stage: Stage) -> Option<JobId> {
        self.queues[stage as usize].pop_front()
    }

    fn status(&self, job: JobId) -> Option<Stage> {
        self.status.get(&job).copied()
    }

    fn set_status(&mut self, job: JobId, stage: Option<Stage>) {
        match stage {
            Some(stage) => self.status.insert(job, stage),
            None => self.status.remove(&job),
        };
    }

    fn statuses(&self) -> usize {
        self.status.len()
    }
}

impl Pipeline for Mutex<Plain> {
    fn advance(&self, step: Step) -> Result<Counts> {
        Ok(advance(&mut *self.lock(), step))
    }

    fn audit(&self, counts: Counts) -> Vec<Check> {
        audit(&mut *self.lock(), counts)
    }
}
