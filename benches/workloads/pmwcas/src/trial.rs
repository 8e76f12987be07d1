//! The workload, and one run of it.

use std::cell::Cell;
use std::time::Duration;

use anyhow::Result;
use bench_harness::{Client, Pace, Run, drive_keeping};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::internals::{Change, Probe, Step, Worker};

use crate::algorithms::{Algorithm, MAX_WIDTH, Shape};

/// Operations are drawn beforehand, since a Zipf draw costs a good part of an operation. The threads' lists
/// together are long enough that an operation's words have left the cache when it comes round again.
const PLANNED_OPERATIONS: usize = 1 << 20;

/// The operations of each thread, which it repeats for as long as a run lasts.
pub struct Plan {
    pub shape: Shape,
    width: usize,
    /// For each thread, `width` distinct words in ascending order, over and over.
    lists: Vec<Vec<u32>>,
}

impl Plan {
    pub fn new(shape: Shape, width: usize, skew: f64, seed: u64) -> Result<Self> {
        let zipf = rand_distr::Zipf::new(shape.words as f64, skew)?;
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut operation = || {
            let mut words = Vec::with_capacity(width);
            while words.len() < width {
                let word = (rng.sample(zipf) as usize).clamp(1, shape.words) as u32 - 1;
                if let Err(place) = words.binary_search(&word) {
                    words.insert(place, word);
                }
            }
            words
        };
        let length = PLANNED_OPERATIONS.min(16 * shape.words).div_ceil(shape.threads);
        let lists = (0..shape.threads).map(|_| (0..length).flat_map(|_| operation()).collect()).collect();
        Ok(Self { shape, width, lists })
    }

    /// How many words do not hold the number of operations that chose them, when each thread has `done` that
    /// many operations.
    pub fn wrong_sums(&self, done: &[u64], mut read: impl FnMut(usize) -> u64) -> usize {
        let mut sums = vec![0; self.shape.words];
        for (list, &done) in self.lists.iter().zip(done) {
            let length = (list.len() / self.width) as u64;
            for (index, operation) in (0..).zip(list.chunks(self.width)) {
                let times = done / length + u64::from(index < done % length);
                operation.iter().for_each(|&word| sums[word as usize] += times);
            }
        }
        sums.iter().enumerate().filter(|&(word, &sum)| read(word) != sum).count()
    }
}

/// Steps on the medium.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub cases: u64,
    pub write_backs: u64,
    pub barriers: u64,
}

thread_local! {
    static COUNTS: Cell<Counts> = const { Cell::new(Counts { cases: 0, write_backs: 0, barriers: 0 }) };
}

/// Counts each thread's steps by itself, so that counting adds no contention.
pub struct Counter;

impl Counter {
    /// The steps of the calling thread so far.
    pub fn this_thread() -> Counts {
        COUNTS.get()
    }
}

impl Probe for Counter {
    fn before(&self, step: Step) {
        let mut counts = COUNTS.get();
        match step {
            Step::Cas => counts.cases += 1,
            Step::WriteBack(..) => counts.write_backs += 1,
            Step::Barrier(_) => counts.barriers += 1,
            Step::Load | Step::Store | Step::Wait => return,
        }
        COUNTS.set(counts);
    }
}

/// What one run did.
pub struct Trial {
    pub run: Run,
    /// The operations that `counts` covers, which include the warm-up's.
    pub operations: u64,
    /// Zero, unless the algorithm reports to a [`Counter`].
    pub counts: Counts,
}

/// Runs for `length`. Each thread goes on from the number of operations that it has `done`.
pub fn run(
    label: &str,
    algorithm: &impl Algorithm,
    plan: &Plan,
    done: &mut [u64],
    length: Duration,
) -> Result<Trial> {
    let client = |thread: usize| {
        let (list, width) = (&plan.lists[thread][..], plan.width);
        let next = (done[thread] % (list.len() / width) as u64) as usize * width;
        Incrementer { worker: algorithm.worker(thread), list, rest: &list[next..], width, operations: 0 }
    };
    let pace = Pace::timed(plan.shape.threads, length);
    let (run, shares) = drive_keeping(label, pace, &(), client, |client| (client.operations, COUNTS.get()))?;
    let mut trial = Trial { run, operations: 0, counts: Counts::default() };
    for (done, (operations, counts)) in done.iter_mut().zip(shares) {
        *done += operations;
        trial.operations += operations;
        trial.counts.cases += counts.cases;
        trial.counts.write_backs += counts.write_backs;
        trial.counts.barriers += counts.barriers;
    }
    Ok(trial)
}

struct Incrementer<'a, W> {
    worker: W,
    list: &'a [u32],
    /// What is left of `list` on this pass.
    rest: &'a [u32],
    width: usize,
    operations: u64,
}

impl<W: Worker> Client for Incrementer<'_, W> {
    const KINDS: &'static [&'static str] = &["increment"];

    fn prepare(&mut self) -> usize {
        if self.rest.is_empty() {
            self.rest = self.list;
        }
        0
    }

    fn execute(&mut self) -> Result<()> {
        let words;
        (words, self.rest) = self.rest.split_at(self.width);
        increment(&mut self.worker, words);
        self.operations += 1;
        Ok(())
    }
}

#[inline]
fn increment(worker: &mut impl Worker, words: &[u32]) {
    let mut changes = [Change::default(); MAX_WIDTH];
    worker.enter();
    loop {
        for (change, &word) in changes.iter_mut().zip(words) {
            let expected = worker.read(word as usize);
            *change = Change { word: word as usize, expected, desired: expected + 1 };
        }
        if worker.swap(&changes[..words.len()]) {
            return worker.leave();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_of_the_sums_notices_one_increment_on_the_wrong_word() {
        let plan = Plan::new(Shape { words: 10, block_bytes: 16, threads: 1 }, 3, 1.0, 7).unwrap();
        let mut words = [0; 10];
        plan.lists[0].iter().cycle().take(3 * 500).for_each(|&word| words[word as usize] += 1);
        assert_eq!(plan.wrong_sums(&[500], |word| words[word]), 0);
        (words[0], words[1]) = (words[0] - 1, words[1] + 1);
        assert_eq!(plan.wrong_sums(&[500], |word| words[word]), 2);
    }
}
