//! One algorithm in its own file, and its runs so far.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use txmedley::pool::internals::{Change, MapError, Memory, Worker};
use txmedley::pool::{FlushMode, Pool};

use super::algorithms::{Algorithm, Pavlovic, Pcas, Pooled, Shape, Sugiura, Waiting, Wang};
use super::report::Row;
use super::trial::{self, Counter, Plan, Trial};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Pool,
    Wang,
    WangBatched,
    Pcas,
    SugiuraDirtyFlags,
    Sugiura,
    Pavlovic,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Pool,
        Self::Wang,
        Self::WangBatched,
        Self::Pcas,
        Self::SugiuraDirtyFlags,
        Self::Sugiura,
        Self::Pavlovic,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pool => "txmedley",
            Self::Wang => "Wang",
            Self::WangBatched => "Wang, batched flushes",
            Self::Pcas => "Wang PCAS",
            Self::SugiuraDirtyFlags => "Sugiura, dirty flags",
            Self::Sugiura => "Sugiura",
            Self::Pavlovic => "Pavlovic",
        }
    }

    pub fn blocks(self) -> bool {
        matches!(self, Self::SugiuraDirtyFlags | Self::Sugiura | Self::Pavlovic)
    }
}

/// An [`Algorithm`] behind a pointer. Each run is still compiled for its algorithm.
trait Runner {
    fn warm(&self, shape: Shape);
    fn run(
        &mut self,
        plan: &Plan,
        done: &mut [u64],
        setting: Option<Waiting>,
        length: Duration,
    ) -> Result<Trial>;
    fn start_counting(&mut self);
    fn wrong_sums(&self, plan: &Plan, done: &[u64]) -> usize;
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
        plan: &Plan,
        done: &mut [u64],
        setting: Option<Waiting>,
        length: Duration,
    ) -> Result<Trial> {
        if let Some(waiting) = setting {
            self.set_waiting(waiting);
        }
        trial::run(self, plan, done, length)
    }

    fn start_counting(&mut self) {
        self.set_probe(Some(Arc::new(Counter)));
    }

    fn wrong_sums(&self, plan: &Plan, done: &[u64]) -> usize {
        let mut worker = self.worker(0);
        plan.wrong_sums(done, |word| worker.read(word))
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
        let memory = |bytes| map_temporary(dir, bytes, mode);
        let runner: Box<dyn Runner> = match kind {
            Kind::Pool => {
                let pool = Pool::builder()
                    .flush_mode(mode)
                    .open_or_create(&temporary(dir)?, Pooled::bytes(shape))?;
                Box::new(Pooled::open(pool, shape)?)
            }
            Kind::Wang => Box::new(wang::<false>(shape, memory)?),
            Kind::WangBatched => Box::new(wang::<true>(shape, memory)?),
            Kind::Pcas => Box::new(Pcas::open(memory(Pcas::bytes(shape))?, shape)),
            Kind::SugiuraDirtyFlags => {
                Box::new(Sugiura::<true>::open(memory(Sugiura::<true>::bytes(shape))?, shape))
            }
            Kind::Sugiura => Box::new(Sugiura::<false>::open(memory(Sugiura::<false>::bytes(shape))?, shape)),
            Kind::Pavlovic => Box::new(Pavlovic::open(memory(Pavlovic::bytes(shape))?, shape)),
        };
        // With `msync`, every write after a flush faults anyway.
        if mode != FlushMode::Msync {
            runner.warm(shape);
        }
        let settings =
            if kind.blocks() { vec![Some(Waiting::Yield), Some(Waiting::Sleep)] } else { vec![None] };
        let settings = settings.into_iter().map(|setting| (setting, Vec::new())).collect();
        Ok(Self { kind, runner, done: vec![0; shape.threads], settings })
    }

    /// One timed run at each setting.
    pub fn time(&mut self, plan: &Plan, length: Duration) -> Result<()> {
        for (setting, trials) in &mut self.settings {
            trials.push(self.runner.run(plan, &mut self.done, *setting, length)?);
        }
        Ok(())
    }

    /// Takes the setting with the best median, counts its steps in one more run, and checks the sums.
    pub fn finish(mut self, plan: &Plan, counting: Duration) -> Result<Row> {
        let medians = self.settings.into_iter().map(|(setting, mut trials)| {
            trials.sort_by(|a, b| a.per_second().total_cmp(&b.per_second()));
            (setting, trials.swap_remove(trials.len() / 2))
        });
        let best = medians.max_by(|a, b| a.1.per_second().total_cmp(&b.1.per_second()));
        let (waiting, median) = best.expect("every algorithm has a setting");

        self.runner.start_counting();
        let counted = self.runner.run(plan, &mut self.done, waiting, counting)?;
        let per_operation = |steps: u64| steps as f64 / counted.operations as f64;
        Ok(Row {
            algorithm: self.kind,
            waiting,
            operations_per_second: median.per_second(),
            p99_nanos: median.nanos.value_at_quantile(0.99),
            cases_per_operation: per_operation(counted.counts.cases),
            write_backs_per_operation: per_operation(counted.counts.write_backs),
            barriers_per_operation: per_operation(counted.counts.barriers),
            wrong_sums: self.runner.wrong_sums(plan, &self.done),
        })
    }
}

fn wang<const BATCHED: bool>(
    shape: Shape,
    memory: impl Fn(usize) -> Result<Memory>,
) -> Result<Wang<BATCHED>> {
    let batches = Wang::<BATCHED>::batches(shape);
    Ok(Wang::open(memory(Wang::<BATCHED>::bytes(shape, batches))?, shape, batches))
}

/// An empty file, which is removed when the path is dropped.
pub fn temporary(dir: &Path) -> Result<tempfile::TempPath> {
    let file = tempfile::Builder::new().prefix("txmedley-pmwcas-").tempfile_in(dir);
    Ok(file.with_context(|| format!("cannot create a file in {dir:?}"))?.into_temp_path())
}

/// Zeros for a baseline, in a file whose space is allocated just as a pool's is.
pub fn map_temporary(dir: &Path, bytes: usize, mode: FlushMode) -> Result<Memory> {
    let file = tempfile::tempfile_in(dir).with_context(|| format!("cannot create a file in {dir:?}"))?;
    Memory::map_new(&file, bytes, mode).map_err(|error| match error {
        MapError::Unsupported(mode, reason) => anyhow!("cannot use flush mode {mode} in {dir:?}: {reason}"),
        MapError::Io(error) => {
            anyhow!(error).context(format!("cannot map a file of {bytes} bytes in {dir:?}"))
        }
    })
}
