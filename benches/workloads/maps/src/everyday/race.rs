//! Runs one work on one contender in each setting.

use std::hint::black_box;
use std::num::Wrapping;

use anyhow::Result;
use rand::RngCore;
use rand::rngs::SmallRng;

use super::Task;
use bench_harness::{Client, MAX_THREADS, Outcome, Pace, System, below, drive_keeping, generator};

/// The other work between two transactions: this many multiplications, each of which needs the last.
const MULTIPLICATIONS: u32 = 150;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    OneThread,
    BackToBack,
    OtherWork,
}

impl Setting {
    pub const ALL: [Self; 3] = [Self::OneThread, Self::BackToBack, Self::OtherWork];

    pub fn describe(self, pace: Pace) -> String {
        match self {
            Self::OneThread => "1 thread".to_owned(),
            Self::BackToBack => format!("{} back to back", pace.describe_threads()),
            Self::OtherWork => format!("{} with other work", pace.describe_threads()),
        }
    }
}

/// What a transaction is made from.
#[derive(Clone, Copy, Default)]
pub struct Request {
    bits: u64,
    /// The setting and the thread.
    stream: u64,
    /// The number of requests that the thread has made in this setting, with this one.
    pub turn: u64,
}

impl Request {
    /// Two independent random numbers in `0..bound`.
    pub fn draws(self, bound: u32) -> [u64; 2] {
        [self.bits as u32, (self.bits >> 32) as u32].map(|bits| below(bits, bound).into())
    }

    /// A number of at least 2^56 that no other request has. It rises with time, as a clock does.
    pub fn serial(self) -> u64 {
        self.stream + self.turn * MAX_THREADS as u64
    }
}

/// What all the transactions did, warm-ups included.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub transactions: u64,
    /// The sum of what they returned, which each work compares with its data.
    pub sum: Wrapping<u64>,
}

#[derive(Clone, Copy)]
pub struct Race {
    pub task: Task,
    pub pace: Pace,
    pub seed: u64,
}

impl Race {
    /// One run for each setting, on the same data. Each thread calls `transaction` once, for its own closure.
    pub fn run<F: Fn(Request) -> u64>(
        self,
        system: &dyn System,
        transaction: impl Fn() -> F + Sync,
    ) -> Result<(Outcome, Totals)> {
        let (mut outcome, mut totals) = (Outcome::default(), Totals::default());
        for (number, setting) in (1..).zip(Setting::ALL) {
            let pace =
                if setting == Setting::OneThread { Pace { threads: 1, ..self.pace } } else { self.pace };
            let worker = |thread| {
                let stream = number << 56 | thread as u64;
                Worker {
                    transaction: transaction(),
                    setting,
                    rng: generator(self.seed, stream),
                    request: Request { stream, ..Request::default() },
                    product: stream,
                    sum: Wrapping(0),
                }
            };
            let label = format!("{}, {}", self.task, setting.describe(pace));
            let (run, shares) =
                drive_keeping(&label, pace, system, worker, |done| (done.request.turn, done.sum))?;
            outcome.runs.push(run);
            for (transactions, sum) in shares {
                totals.transactions += transactions;
                totals.sum += sum;
            }
        }
        Ok((outcome, totals))
    }
}

struct Worker<F> {
    transaction: F,
    setting: Setting,
    rng: SmallRng,
    request: Request,
    product: u64,
    sum: Wrapping<u64>,
}

impl<F: Fn(Request) -> u64> Client for Worker<F> {
    const KINDS: &'static [&'static str] = &["transaction"];

    #[inline]
    fn prepare(&mut self) -> usize {
        if self.setting == Setting::OtherWork {
            self.product = other_work(self.product);
        }
        self.request.bits = self.rng.next_u64();
        self.request.turn += 1;
        0
    }

    #[inline]
    fn execute(&mut self) -> Result<()> {
        self.sum += (self.transaction)(self.request);
        Ok(())
    }
}

/// Not inlined, so that every contender runs the same machine code.
#[inline(never)]
fn other_work(seed: u64) -> u64 {
    black_box((0..MULTIPLICATIONS).fold(seed, |n, _| n.wrapping_mul(n).wrapping_add(1)))
}
