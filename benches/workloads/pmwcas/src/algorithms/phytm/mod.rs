//! Avni and Brown, "PHyTM: Persistent Hybrid Transactional Memory" (VLDB 2016). Blocking.
//!
//! A transaction tries the fast hardware path, then the slow one, then the software path. Without emulated hardware
//! it starts on the last, and nothing is emulated.

mod hardware;
mod log;
mod software;

use std::ops::Range;
use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::htm::{Abort, Bus, Events, Hardware};
use super::{Algorithm, Backoff, LINE_BYTES, Shape, Waiting};
use hardware::Reads;
use log::{Log, Write};
use software::Company;

/// The budgets, which the paper leaves open: attempts on each hardware path, and beside other software transactions.
const HARDWARE_ATTEMPTS: usize = 2;
const SHARED_ATTEMPTS: usize = 8;
/// Enough that two of the paper's long transactions seldom share a lock by chance.
const MAX_LOCKS: usize = 1 << 20;
/// A lock holds the number of its readers, or this and the number of its writer.
const WRITER: u64 = 1 << 63;

/// The reads and writes of an attempt, on any path.
pub trait Transaction {
    fn read(&mut self, word: usize) -> Result<u64, Abort>;
    fn write(&mut self, word: usize, value: u64) -> Result<(), Abort>;
}

type Body<'a> = dyn FnMut(&mut dyn Transaction) -> Result<(), Abort> + 'a;

/// Where the shared data of figure 1 lies, after the words.
#[derive(Clone)]
pub(super) struct Layout {
    /// `stmLock`.
    software_lock: usize,
    /// `numSTMWriteback`.
    pub(super) writing_back: usize,
    logs: usize,
    /// Their number is a power of two.
    pub(super) locks: Range<usize>,
}

impl Layout {
    pub(super) fn of(shape: Shape) -> Self {
        // Two lines apart, since processors fetch lines in pairs.
        let [software_lock, writing_back, logs] =
            [0, 2, 4].map(|line| shape.descriptors() + line * LINE_BYTES);
        let locks = logs + shape.threads * Log::BYTES;
        Self {
            software_lock,
            writing_back,
            logs,
            locks: locks..locks + 8 * MAX_LOCKS.min(1 << shape.words.ilog2()),
        }
    }

    fn log(&self, thread: usize) -> Log {
        Log(self.logs + thread * Log::BYTES)
    }

    /// `GetLockAddr`.
    fn lock(&self, word: usize) -> usize {
        self.locks.start + ((8 * word) & (self.locks.len() - 1))
    }
}

pub struct Phytm {
    bus: Bus,
    shape: Shape,
    layout: Layout,
}

impl Phytm {
    pub fn bytes(shape: Shape) -> usize {
        Layout::of(shape).locks.end
    }

    /// Recovers `memory`.
    pub fn open(memory: Memory, shape: Shape, hardware: Option<Hardware>) -> Self {
        let (bus, layout) = (Bus::new(memory, shape.threads, hardware), Layout::of(shape));
        let locks = layout.locks.clone().step_by(8).chain([layout.software_lock, layout.writing_back]);
        locks.for_each(|lock| bus.memory.store(lock, 0));
        (0..shape.threads).for_each(|thread| layout.log(thread).recover(&bus));
        Self { bus, shape, layout }
    }

    /// The access of thread number `number`. Each number is in use at most once at a time.
    pub fn thread(&self, number: usize) -> Thread<'_> {
        Thread { shared: self, number, writes: Vec::new(), read_locks: Vec::new(), write_locks: Vec::new() }
    }
}

pub struct Thread<'a> {
    shared: &'a Phytm,
    number: usize,
    /// What the attempt is to log, oldest first.
    writes: Vec<Write>,
    /// A lock is here once for each time that it was taken.
    read_locks: Vec<usize>,
    write_locks: Vec<usize>,
}

impl Thread<'_> {
    /// Runs `body` until it commits.
    pub fn run(&mut self, body: &mut Body<'_>) {
        if self.shared.bus.hardware().is_some() {
            for reads in [Reads::Plain, Reads::Checked] {
                if (0..HARDWARE_ATTEMPTS).any(|_| hardware::attempt(self, reads, body).is_ok()) {
                    return;
                }
            }
        }
        let mut backoff = Backoff::new(Waiting::Yield);
        for attempt in 0.. {
            let company = if attempt < SHARED_ATTEMPTS { Company::Shared } else { Company::Alone };
            if software::attempt(self, company, body).is_ok() {
                return;
            }
            backoff.wait(&self.shared.bus.memory);
        }
    }

    /// What a lock holds while this thread is its writer.
    fn as_writer(&self) -> u64 {
        WRITER | self.number as u64
    }

    /// Releases all locks, and is `ResetLogEntry`.
    fn finish(&mut self) {
        let bus = &self.shared.bus;
        self.write_locks.drain(..).for_each(|lock| bus.store(lock, 0));
        self.read_locks
            .drain(..)
            .for_each(|lock| bus.update(lock, |readers| Some(readers.saturating_sub(1))));
        self.writes.clear();
    }
}

impl Algorithm for Phytm {
    fn worker(&self, thread: usize) -> impl Worker {
        self.thread(thread)
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.bus.memory.set_probe(probe);
    }

    fn emulated(&self) -> Option<Events> {
        self.bus.hardware().map(Hardware::events)
    }
}

impl Worker for Thread<'_> {
    fn read(&mut self, word: usize) -> u64 {
        let mut value = 0;
        self.run(&mut |transaction| transaction.read(word).map(|found| value = found));
        value
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let mut matches = false;
        self.run(&mut |transaction| {
            for change in changes {
                matches = transaction.read(change.word)? == change.expected;
                if !matches {
                    return Ok(());
                }
            }
            changes.iter().try_for_each(|change| transaction.write(change.word, change.desired))
        });
        matches
    }
}
