//! Lone pushes and pops, and a transaction that pops as it iterates.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use crossbeam_queue::SegQueue;
use parking_lot::Mutex;
use txmedley::{Queue, TxManager};

use super::timing::{mean_round_nanos, time_of};
use bench_harness::{Check, Client, Outcome, Pace, drive};

/// Items in the queue throughout, so that its two ends are apart.
const BACKLOG: u64 = 1000;

struct Worker<F> {
    push_and_pop: F,
    next: u64,
    /// What this thread pushed less what it popped, modulo 2^64.
    balance: u64,
}

impl<F: Fn(u64) -> Option<u64> + Send> Client for Worker<F> {
    const KINDS: &'static [&'static str] = &["push and pop"];

    fn prepare(&mut self) -> usize {
        self.next += 1;
        0
    }

    fn execute(&mut self) -> Result<()> {
        let popped = (self.push_and_pop)(self.next).unwrap_or(0);
        self.balance = self.balance.wrapping_add(self.next).wrapping_sub(popped);
        Ok(())
    }
}

/// One run for txmedley's queue, one for crossbeam's, and one for a locked one.
pub fn push_and_pop(pace: Pace) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    let ours = Queue::new(&TxManager::new());
    race(&mut outcome, "Queue", pace, |item| ours.push(item), || ours.pop())?;
    let crossbeam = SegQueue::new();
    race(&mut outcome, "SegQueue", pace, |item| crossbeam.push(item), || crossbeam.pop())?;
    let locked = Mutex::new(VecDeque::new());
    race(
        &mut outcome,
        "locked VecDeque",
        pace,
        |item| locked.lock().push_back(item),
        || locked.lock().pop_front(),
    )?;
    Ok(outcome)
}

fn race(
    outcome: &mut Outcome,
    name: &str,
    pace: Pace,
    push: impl Fn(u64) + Sync,
    pop: impl Fn() -> Option<u64> + Sync,
) -> Result<()> {
    (0..BACKLOG).for_each(|_| push(0));
    let push_and_pop = |item| {
        push(item);
        pop()
    };
    let (run, workers) = drive(name, pace, &(), |_| Worker { push_and_pop, next: 0, balance: 0 })?;
    let left =
        std::iter::from_fn(&pop).fold((0, 0), |(count, sum), item| (count + 1, item.wrapping_add(sum)));
    let balance = workers.iter().fold(0, |sum, worker| worker.balance.wrapping_add(sum));
    outcome.checks.push(Check::equal(&format!("{name} holds what was not popped"), left, (BACKLOG, balance)));
    outcome.runs.push(run);
    Ok(())
}

/// The time of one transaction that iterates a queue of `items`, and pops at every second one. So the iterator
/// draws ahead of the front, which is harder than keeping level with it.
pub fn iterate_and_pop(items: u32, time: Duration) -> Outcome {
    let (tx, items) = (TxManager::new(), u64::from(items));
    let (queue, mut wrong) = (Queue::new(&tx), 0);
    let mean = mean_round_nanos(time, || {
        (0..items).for_each(|item| queue.push(item));
        let walk = || queue.iter().step_by(2).all(|item| queue.pop() == Some(item / 2));
        let time = time_of(|| wrong += u64::from(!tx.run(walk)));
        wrong += u64::from(!std::iter::from_fn(|| queue.pop()).eq(items.div_ceil(2)..items));
        time
    });
    Outcome::default()
        .with_check(Check::equal("the iterator and the pops each gave the items in order", wrong, 0))
        .with_figure("ns", mean)
}
