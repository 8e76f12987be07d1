//! Each execution draws a random program, records every attempt, and searches for a serial order that
//! respects real time. shuttle prints a schedule that replays a failure exactly.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use shuttle::rand::{Rng, thread_rng};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, FailurePersistence, Runner, thread};

use crate::kinds::Kind;
use crate::program::{Model, Op, Seen, Subject};

const THREADS: usize = 3;
const TASKS_EACH: usize = 5;

/// A lone operation, or one attempt at a transaction.
#[derive(Debug)]
struct Record {
    began: u64,
    ended: u64,
    takes_effect: bool,
    steps: Vec<(Op, Seen)>,
}

/// shuttle does not schedule at this atomic, so reading the time changes no interleaving.
fn now() -> u64 {
    static CLOCK: AtomicU64 = AtomicU64::new(0);
    CLOCK.fetch_add(1, SeqCst)
}

fn lone(subject: &Subject, op: Op) -> Record {
    Record { began: now(), steps: vec![(op, subject.perform(op))], ended: now(), takes_effect: true }
}

fn transaction(subject: &Subject, ops: &[Op], fails: bool) -> Vec<Record> {
    let (mut attempts, mut began) = (Vec::new(), now());
    let result = subject.tx.try_run(|| {
        let steps = ops.iter().map(|&op| (op, subject.perform(op))).collect();
        attempts.push(Record { began, ended: now(), takes_effect: false, steps });
        began = now();
        if fails { Err(()) } else { Ok(()) }
    });
    let last = attempts.last_mut().unwrap();
    (last.ended, last.takes_effect) = (now(), result.is_ok());
    attempts
}

fn work(subject: &Subject) -> Vec<Record> {
    let mut rng = thread_rng();
    let task = |_| match rng.gen_range(0..6) {
        5 => (subject.tx.collect(), vec![]).1,
        0..2 => vec![lone(subject, subject.random_op())],
        length => transaction(
            subject,
            &Vec::from_iter((0..length).map(|_| subject.random_op())),
            rng.gen_ratio(1, 8),
        ),
    };
    (0..TASKS_EACH).flat_map(task).collect()
}

/// Whether the records that are left of each thread can follow `state` in some order.
fn has_serial_order(state: &Model, left: &[&[Record]]) -> bool {
    let next = || left.iter().enumerate().filter_map(|(thread, records)| Some((thread, records.first()?)));
    let Some(first_end) = next().map(|(_, record)| record.ended).min() else { return true };
    for (thread, record) in next().filter(|(_, record)| record.began < first_end) {
        let mut after = state.clone();
        if record.steps.iter().all(|(op, seen)| after.perform(*op) == *seen) {
            let mut rest = left.to_vec();
            rest[thread] = &left[thread][1..];
            // Placing early a record that changes nothing never rules out an order.
            if !record.takes_effect || record.steps.iter().all(|(op, _)| op.only_reads()) {
                return has_serial_order(state, &rest);
            }
            if has_serial_order(&after, &rest) {
                return true;
            }
        }
    }
    false
}

fn execution(kinds: &[Kind]) {
    let subject = Arc::new(Subject::new(kinds));
    let setup = (0..thread_rng().gen_range(0..8)).map(|_| lone(&subject, subject.random_insert())).collect();
    let spawn = |_| {
        let subject = subject.clone();
        thread::spawn(move || work(&subject))
    };
    let workers: Vec<_> = (0..THREADS).map(spawn).collect();
    let mut history: Vec<_> = workers.into_iter().map(|worker| worker.join().unwrap()).collect();
    history.extend([setup, subject.read_everything().map(|op| lone(&subject, op)).collect()]);

    let threads: Vec<_> = history.iter().map(Vec::as_slice).collect();
    let lines = history.iter().flatten().map(|record| format!("{record:?}\n"));
    assert!(has_serial_order(&Model::new(kinds), &threads), "no serial order:\n{}", String::from_iter(lines));
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name)
        .map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Uniformly random schedules find short races. Those of PCT leave a thread stopped for a long time.
pub fn search(execution: impl Fn() + Copy + Send + Sync + 'static) {
    let (seed, schedules) = (setting("SEED", 1), setting("SCHEDULES", 1_000) as usize);
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    config.failure_persistence = FailurePersistence::Print;
    Runner::new(RandomScheduler::new_from_seed(seed, schedules), config.clone()).run(execution);
    Runner::new(PctScheduler::new_from_seed(seed, 12, schedules), config).run(execution);
}

pub fn explore(kinds: &'static [Kind]) {
    search(move || execution(kinds));
}
