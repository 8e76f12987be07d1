//! Interleaved runs of rivals that do the same operations.

use anyhow::Result;
use bench_harness::{Client, Pace, Spread, below, drive_keeping, scramble};
use serde::Serialize;

use super::Settings;

/// The random choices of one operation. They follow from its thread and number, so a check can make them again.
pub struct Draws(u64);

impl Draws {
    fn of(seed: u64, thread: usize, operation: u64) -> Self {
        Self(scramble(scramble(seed) ^ ((thread as u64) << 48 | operation)))
    }

    pub fn below(&mut self, bound: u32) -> u32 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        below(scramble(self.0) as u32, bound)
    }
}

/// One thread's way to do an operation.
pub type Operate<'a> = Box<dyn FnMut(Draws) -> Result<()> + 'a>;
/// The thread and the choices of every operation that a rival has done.
pub type Done<'a> = &'a mut dyn Iterator<Item = (usize, Draws)>;

pub trait Rival: Sync {
    fn name(&self) -> &'static str;
    fn thread(&self, thread: usize) -> Operate<'_>;
    /// Whether the data is what those operations should have left.
    fn check(&mut self, done: Done<'_>) -> Result<bool>;
}

#[derive(Serialize)]
pub struct Comparison {
    pub workload: &'static str,
    pub keys: u32,
    pub sides: Vec<Side>,
}

#[derive(Serialize)]
pub struct Side {
    pub name: &'static str,
    pub operations_per_second: Spread,
    /// Over the baseline, which is the last side, repeat by repeat.
    pub ratio: Option<Spread>,
    pub data_is_right: bool,
}

struct Runner<'a> {
    operate: Operate<'a>,
    seed: u64,
    thread: usize,
    done: u64,
}

impl Client for Runner<'_> {
    const KINDS: &'static [&'static str] = &["operation"];

    fn prepare(&mut self) -> usize {
        0
    }

    fn execute(&mut self) -> Result<()> {
        let draws = Draws::of(self.seed, self.thread, self.done);
        self.done += 1;
        (self.operate)(draws)
    }
}

/// The last of the `rivals` is the baseline.
pub fn race(
    workload: &'static str,
    keys: u32,
    settings: &Settings,
    rivals: &mut [Box<dyn Rival + '_>],
) -> Result<Comparison> {
    // So that a workload does not find the keys of the one before it in the cache.
    let seed = workload.bytes().fold(settings.seed, |seed, byte| scramble(seed ^ u64::from(byte)));
    let pace = Pace::timed(settings.threads, settings.length);
    let mut done = vec![vec![0; settings.threads]; rivals.len()];
    let mut rates = vec![Vec::new(); rivals.len()];
    for _ in 0..settings.repeats {
        for ((rival, done), rates) in rivals.iter().zip(&mut done).zip(&mut rates) {
            let runner = |thread| Runner { operate: rival.thread(thread), seed, thread, done: done[thread] };
            let run;
            (run, *done) = drive_keeping(workload, pace, &(), runner, |runner| runner.done)?;
            rates.push(run.rate());
        }
    }
    let baseline = rivals.len() - 1;
    let side = |(index, rival): (usize, &mut Box<dyn Rival + '_>)| {
        let operations =
            |(thread, &count)| (0..count).map(move |number| (thread, Draws::of(seed, thread, number)));
        Ok(Side {
            name: rival.name(),
            operations_per_second: Spread::of(&rates[index]),
            ratio: (index != baseline).then(|| Spread::of_ratios(&rates[index], &rates[baseline])),
            data_is_right: rival.check(&mut done[index].iter().enumerate().flat_map(operations))?,
        })
    };
    Ok(Comparison { workload, keys, sides: rivals.iter_mut().enumerate().map(side).collect::<Result<_>>()? })
}
