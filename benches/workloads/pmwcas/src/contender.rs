//! One algorithm in its own file, and its runs so far.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::{Serialize, Serializer};
use txmedley::pool::FlushMode;
use txmedley::pool::internals::{Change, Worker};

use crate::algorithms::{Algorithm, Events, MAX_WIDTH, Shape, Waiting};
use crate::trial::{self, Counter, Plan, Trial};

type Create = fn(Shape, &Path, FlushMode) -> Result<Box<dyn Runner>>;

/// An algorithm, and how to make it in a directory.
#[derive(Clone, Copy)]
pub struct Kind {
    /// Its name in JSON.
    pub id: &'static str,
    pub name: &'static str,
    pub blocks: bool,
    /// The most words that it changes at once.
    pub max_width: usize,
    create: Create,
}

impl Kind {
    pub(crate) const fn new(id: &'static str, name: &'static str, create: Create) -> Self {
        Self { id, name, blocks: false, max_width: MAX_WIDTH, create }
    }

    pub(crate) const fn blocking(self) -> Self {
        Self { blocks: true, ..self }
    }

    pub(crate) const fn one_word(self) -> Self {
        Self { max_width: 1, ..self }
    }
}

impl Serialize for Kind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.id)
    }
}

/// What an algorithm did in one case.
#[derive(Serialize)]
pub struct Row {
    pub algorithm: Kind,
    pub waiting: Option<Waiting>,
    pub operations_per_second: f64,
    pub p99_nanos: u64,
    pub cases_per_operation: f64,
    pub write_backs_per_operation: f64,
    pub barriers_per_operation: f64,
    pub wrong_sums: usize,
    /// The commits and aborts of all its runs, if it ran on emulated HTM. Its times are then the emulation's.
    pub emulated: Option<Events>,
}

/// An [`Algorithm`] behind a pointer. Each run is still compiled for its algorithm.
pub(crate) trait Runner {
    fn warm(&self, shape: Shape);
    fn run(
        &mut self,
        label: &str,
        plan: &Plan,
        done: &mut [u64],
        setting: Option<Waiting>,
        length: Duration,
    ) -> Result<Trial>;
    fn start_counting(&mut self);
    fn wrong_sums(&self, plan: &Plan, done: &[u64]) -> usize;
    fn events(&self) -> Option<Events>;
}

impl<A: Algorithm> Runner for A {
    /// Writes to every page, so that no run pays for page faults.
    fn warm(&self, shape: Shape) {
        let mut worker = self.worker(0);
        for word in (0..shape.words).step_by(4096 / shape.block_bytes) {
            worker.enter();
            worker.swap(&[Change { word, expected: 0, desired: 0 }]);
            worker.leave();
        }
    }

    fn run(
        &mut self,
        label: &str,
        plan: &Plan,
        done: &mut [u64],
        setting: Option<Waiting>,
        length: Duration,
    ) -> Result<Trial> {
        if let Some(waiting) = setting {
            self.set_waiting(waiting);
        }
        trial::run(label, self, plan, done, length)
    }

    fn start_counting(&mut self) {
        self.set_probe(Some(Arc::new(Counter)));
    }

    fn wrong_sums(&self, plan: &Plan, done: &[u64]) -> usize {
        let mut worker = self.worker(0);
        plan.wrong_sums(done, |word| worker.read(word))
    }

    fn events(&self) -> Option<Events> {
        self.emulated()
    }
}

pub struct Contender {
    kind: Kind,
    runner: Box<dyn Runner>,
    /// How many operations each thread has done.
    done: Vec<u64>,
    /// The runs of each way of waiting.
    settings: Vec<(Option<Waiting>, Vec<Trial>)>,
}

impl Contender {
    /// The file loses its name as soon as it is open, so that not even a signal leaves it behind.
    pub fn create(kind: Kind, plan: &Plan, dir: &Path, mode: FlushMode) -> Result<Self> {
        let shape = plan.shape;
        let runner = (kind.create)(shape, dir, mode)?;
        // With `msync`, every write after a flush faults anyway.
        if mode != FlushMode::Msync {
            runner.warm(shape);
        }
        let settings =
            if kind.blocks { vec![Some(Waiting::Yield), Some(Waiting::Sleep)] } else { vec![None] };
        let settings = settings.into_iter().map(|setting| (setting, Vec::new())).collect();
        Ok(Self { kind, runner, done: vec![0; shape.threads], settings })
    }

    /// One timed run at each setting.
    pub fn time(&mut self, plan: &Plan, length: Duration) -> Result<()> {
        for (setting, trials) in &mut self.settings {
            trials.push(self.runner.run(self.kind.name, plan, &mut self.done, *setting, length)?);
        }
        Ok(())
    }

    /// Takes the setting with the best median, counts its steps in one more run, and checks the sums.
    pub fn finish(mut self, plan: &Plan, counting: Duration) -> Result<Row> {
        let medians = self.settings.into_iter().map(|(setting, mut trials)| {
            trials.sort_by(|a, b| a.run.rate().total_cmp(&b.run.rate()));
            (setting, trials.swap_remove(trials.len() / 2))
        });
        let best = medians.max_by(|a, b| a.1.run.rate().total_cmp(&b.1.run.rate()));
        let (waiting, median) = best.expect("every algorithm has a setting");

        self.runner.start_counting();
        let counted = self.runner.run(self.kind.name, plan, &mut self.done, waiting, counting)?;
        let per_operation = |steps: u64| steps as f64 / counted.operations as f64;
        Ok(Row {
            algorithm: self.kind,
            waiting,
            operations_per_second: median.run.rate(),
            p99_nanos: median.run.latency.p99_ns,
            cases_per_operation: per_operation(counted.counts.cases),
            write_backs_per_operation: per_operation(counted.counts.write_backs),
            barriers_per_operation: per_operation(counted.counts.barriers),
            emulated: self.runner.events(),
            wrong_sums: self.runner.wrong_sums(plan, &self.done),
        })
    }
}
