//! A queue of jobs and a map of their inputs. Each thread submits a job and takes one, by turns.

use std::num::Wrapping;

use anyhow::Result;

use super::race::{Race, Request};
use bench_harness::{Check, Outcome, System};

pub trait Jobs: System + Sync {
    fn submit(&self, job: u64, input: u64);
    /// The input of the oldest job.
    fn take(&self) -> Option<u64>;
    fn is_empty(&self) -> bool;
}

pub fn run(race: Race, jobs: &impl Jobs) -> Result<Outcome> {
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
