//! Runs a round's tasks on many threads, and records every attempt.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::thread;

use rand::prelude::*;
use txmedley::TxManager;

use crate::history::{History, Outcome, Record, Step, Tick, Value};
use crate::pause;
use crate::plan::{Block, Item, MapOp, Mix, Op, QueueOp, Task};
use crate::subject::Subject;

/// Tasks in a round, over all threads. Checking takes time that grows with its square.
const ROUND_TASKS: usize = 3000;

/// Ends the draining of a faulty queue that never empties.
const MAX_DRAINED: usize = 10 * ROUND_TASKS;

/// A thread's values are `thread + VALUE_STRIDE * n`, so a value's last digits name its thread.
const VALUE_STRIDE: u32 = 100;

/// Above this the values would collide, and the search for a serial order would seldom finish.
pub const MAX_THREADS: usize = 64;

/// One round: its threads' histories so far, and the clock that they share.
pub struct Round {
    clock: AtomicU64,
    history: History,
}

impl Round {
    /// Runs `threads` threads on a subject whose collections are empty.
    pub fn run(subject: &Subject, mix: &Mix, threads: usize, rng: &mut SmallRng) -> Round {
        let clock = AtomicU64::new(0);
        let (barrier, awake) = (Barrier::new(threads), AtomicUsize::new(0));
        let work = |thread: usize, mut rng: SmallRng| {
            let tasks = mix.tasks(&mut rng, ROUND_TASKS / threads);
            let mut recorder = Recorder::new(subject, &clock, thread);
            pause::enable(mix.pause_share, rng);
            barrier.wait();
            // A thread could finish its share before the next has woken, so wait until all can run.
            awake.fetch_add(1, SeqCst);
            while awake.load(SeqCst) < threads {
                thread::yield_now();
            }
            tasks.iter().for_each(|task| recorder.task(task));
            recorder.records
        };
        let threads = thread::scope(|scope| {
            let spawn = |thread| {
                let rng = SmallRng::from_rng(rng);
                scope.spawn(move || work(thread, rng))
            };
            let workers: Vec<_> = (0..threads).map(spawn).collect();
            let joined = workers.into_iter().map(|worker| worker.join());
            joined.map(|records| records.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
        });
        Round { clock, history: History { maps: subject.roster.maps().count(), keys: mix.keys, threads } }
    }

    /// Adds a last thread that reads everything, so that no write goes unobserved.
    pub fn finish(mut self, subject: &Subject) -> History {
        let mut recorder = Recorder::new(subject, &self.clock, self.history.threads.len());
        let roster = subject.roster;
        for op in [MapOp::Iter, MapOp::Len] {
            let maps = roster.maps().filter(|(_, kind)| (kind.supports)(op));
            maps.for_each(|(map, _)| recorder.task(&Task::Lone(Op::Map(map, 0, op))));
        }
        for op in [QueueOp::Iter, QueueOp::Len].into_iter().filter(|&op| (roster.queue.supports)(op)) {
            recorder.task(&Task::Lone(Op::Queue(op)));
        }
        if !(roster.queue.supports)(QueueOp::Iter) {
            recorder.drain_queue();
        }
        self.history.threads.push(recorder.records);
        self.history
    }
}

/// The error of a block that is planned to fail.
struct Planned;

struct Recorder<'a> {
    subject: &'a Subject<'a>,
    clock: &'a AtomicU64,
    last_value: Value,
    records: Vec<Record>,
}

impl<'a> Recorder<'a> {
    fn new(subject: &'a Subject<'a>, clock: &'a AtomicU64, thread: usize) -> Self {
        Recorder { subject, clock, last_value: Value(thread as u32), records: Vec::new() }
    }

    fn tick(&self) -> Tick {
        Tick(self.clock.fetch_add(1, SeqCst))
    }

    /// Each attempt writes new values, so that a read of a discarded attempt's write is evident.
    fn perform(&mut self, op: Op, alone: bool) -> Vec<Step> {
        self.last_value.0 += VALUE_STRIDE;
        self.subject.perform(op, self.last_value, alone)
    }

    fn task(&mut self, task: &Task) {
        let mut began = self.tick();
        match task {
            Task::Lone(op) => {
                let steps = self.perform(*op, true);
                self.records.push(Record { began, ended: self.tick(), outcome: Outcome::Lone, steps });
            }
            Task::Transaction(runner, block) => {
                let committed = self.subject.transact(*runner, &mut || {
                    let mut steps = Vec::new();
                    let result = self.block(block, &mut steps);
                    // An attempt takes its snapshot before its closure is called, so all that is
                    // known of the next attempt's beginning is that it follows this one's end.
                    self.records.push(Record { began, ended: self.tick(), outcome: Outcome::Rerun, steps });
                    began = self.tick();
                    result.ok()
                });
                let ended = self.tick();
                let last = self.records.last_mut().expect("the closure has run");
                last.ended = ended;
                last.outcome = if committed { Outcome::Committed } else { Outcome::RolledBack };
            }
        }
    }

    /// Pops until the queue is empty, or has given more items than a round pushes.
    fn drain_queue(&mut self) {
        for _ in 0..MAX_DRAINED {
            self.task(&Task::Lone(Op::Queue(QueueOp::Pop)));
            if self.records.last().is_some_and(|record| record.steps == [Step::Pop(None)]) {
                break;
            }
        }
    }

    fn block(&mut self, block: &Block, steps: &mut Vec<Step>) -> Result<(), Planned> {
        for item in &block.items {
            pause::perhaps();
            match item {
                Item::Op(op) => steps.extend(self.perform(*op, false)),
                Item::Nested(inner) => {
                    let start = steps.len();
                    if TxManager::try_run(&self.subject.manager, || self.block(inner, steps)).is_err() {
                        let undone = steps.split_off(start);
                        steps.push(Step::Undone(undone));
                    }
                }
            }
        }
        if block.fails { Err(Planned) } else { Ok(()) }
    }
}
