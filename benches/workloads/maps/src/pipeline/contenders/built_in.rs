//! txmedley's `Queue`, with each of its maps.

use std::path::Path;

use anyhow::Result;
use bench_harness::contender::{HASH, SKIP, STORED_HASH, STORED_SKIP, STORED_TREE, TREE};
use bench_harness::manager::Manager;
use bench_harness::{Check, System, collection};
use txmedley::{HashMap, Queue, SkipMap, TreeMap};

use crate::map::medley::TxMap;
use crate::pipeline::{Board, Counts, Entry, JobId, Pipeline, STAGES, Stage, Step, advance, audit};

pub const ENTRIES: &[Entry] = &[
    Entry { contender: HASH, open: open::<HashMap<_, _>> },
    Entry { contender: SKIP, open: open::<SkipMap<_, _>> },
    Entry { contender: TREE, open: open::<TreeMap<_, _>> },
    Entry { contender: STORED_HASH, open: open::<HashMap<_, _>> },
    Entry { contender: STORED_SKIP, open: open::<SkipMap<_, _>> },
    Entry { contender: STORED_TREE, open: open::<TreeMap<_, _>> },
];

struct Medley<M> {
    queues: [Queue<JobId>; 2],
    /// Holds a stage as its number, which spares compiling all three maps for one more type.
    status: M,
    manager: Manager,
}

fn open<M: TxMap<JobId, u64>>(directory: Option<&Path>) -> Result<Box<dyn Pipeline>> {
    let manager = Manager::open(directory)?;
    let queue = |name| collection!(Queue<JobId>, &manager, name);
    let queues = [queue("waiting")?, queue("running")?];
    Ok(Box::new(Medley { queues, status: M::open(&manager, "status")?, manager }))
}

impl<M: TxMap<JobId, u64>> Board for &Medley<M> {
    fn push(&mut self, stage: Stage, job: JobId) {
        self.queues[stage as usize].push(job);
    }

    fn pop(&mut self, stage: Stage) -> Option<JobId> {
        self.queues[stage as usize].pop()
    }

    fn status(&self, job: JobId) -> Option<Stage> {
        self.status.read(&job, |&stage| STAGES[stage as usize])
    }

    fn set_status(&mut self, job: JobId, stage: Option<Stage>) {
        match stage {
            Some(stage) => self.status.set(job, stage as u64),
            None => _ = self.status.delete(&job),
        }
    }

    fn statuses(&self) -> usize {
        self.status.iter().count()
    }
}

impl<M> System for Medley<M> {
    fn reruns(&self) -> Option<u64> {
        self.manager.reruns()
    }

    fn settle(&self) -> Result<()> {
        self.manager.sync()
    }
}

impl<M: TxMap<JobId, u64>> Pipeline for Medley<M> {
    fn advance(&self, step: Step) -> Result<Counts> {
        self.manager.run(|| advance(&mut &*self, step))
    }

    fn audit(&self, counts: Counts) -> Vec<Check> {
        audit(&mut &*self, counts)
    }
}
