//! A queue of jobs and a map of their inputs. Each thread submits a job and takes one, by turns.

use std::collections::VecDeque;
use std::num::Wrapping;

use anyhow::{Result, bail};
use parking_lot::{Mutex, RwLock};
use txmedley::{HashMap, Queue, TxManager};

use super::lock::Lock;
use super::race::{Race, Request};
use bench_harness::contender::{Contender, HASH, MUTEX_HASH, RWLOCK_HASH};
use bench_harness::{Check, Outcome, System};

trait Jobs: System + Sync {
    fn submit(&self, job: u64, input: u64);
    /// The input of the oldest job.
    fn take(&self) -> Option<u64>;
    fn is_empty(&self) -> bool;
}

pub fn execute(race: Race, contender: Contender) -> Result<Outcome> {
    match contender {
        HASH => {
            let tx = TxManager::new();
            run(race, &Ours { waiting: Queue::new(&tx), inputs: HashMap::new(&tx), tx })
        }
        MUTEX_HASH => run(race, &Mutex::<Plain>::default()),
        RWLOCK_HASH => run(race, &RwLock::<Plain>::default()),
        _ => bail!("{contender} cannot run {}", race.task),
    }
}

fn run(race: Race, jobs: &impl Jobs) -> Result<Outcome> {
    let (outcome, totals) = race.run(jobs, || {
        move |request: Request| {
            if request.turn.is_multiple_of(2) {
                // The thread has just submitted, so finding no job is a fault, and it spoils the sum.
                return jobs.take().unwrap_or(1).wrapping_neg();
            }
            let [input, _] = request.draws(u32::MAX);
            jobs.submit(request.serial(), input);
            input
        }
    })?;
    let left: Wrapping<u64> = std::iter::from_fn(|| jobs.take()).map(Wrapping).sum();
    Ok(outcome
        .with_check(Check::equal("the jobs left are those submitted and not taken", left, totals.sum))
        .with_check(Check::equal("the queue and the map run out together", jobs.is_empty(), true)))
}

struct Ours {
    tx: TxManager,
    waiting: Queue<u64>,
    inputs: HashMap<u64, u64>,
}

impl System for Ours {
    fn reruns(&self) -> Option<u64> {
        Some(self.tx.stats().reruns.total())
    }
}

impl Jobs for Ours {
    #[inline]
    fn submit(&self, job: u64, input: u64) {
        self.tx.run(|| {
            self.waiting.push(job);
            self.inputs.insert(job, input);
        });
    }

    #[inline]
    fn take(&self) -> Option<u64> {
        self.tx.run(|| self.inputs.remove(&self.waiting.pop()?))
    }

    fn is_empty(&self) -> bool {
        self.waiting.is_empty() && self.inputs.is_empty()
    }
}

#[derive(Default)]
struct Plain {
    waiting: VecDeque<u64>,
    inputs: foldhash::HashMap<u64, u64>,
}

impl<L: Lock<Plain>> Jobs for L {
    #[inline]
    fn submit(&self, job: u64, input: u64) {
        self.exclusive(|plain| {
            plain.waiting.push_back(job);
            plain.inputs.insert(job, input);
        });
    }

    #[inline]
    fn take(&self) -> Option<u64> {
        self.exclusive(|plain| plain.inputs.remove(&plain.waiting.pop_front()?))
    }

    fn is_empty(&self) -> bool {
        self.shared(|plain| plain.waiting.is_empty() && plain.inputs.is_empty())
    }
}
