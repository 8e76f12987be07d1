//! How long one thread's large or slow transaction holds up another thread's single call.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use txmedley::{HashMap, TxCell, TxManager};

use super::timing::{beside, nanos, time_of};
use bench_harness::{Check, Outcome};

/// The rival writes this many times during one run of the slow closure.
const RIVAL_WRITES: u32 = 1000;
/// The rival gives up after this many runs of the closure, so that the probe ends even if the closure starves.
const MAX_RUNS: u32 = 200;

/// The commit of a transaction that only writes, and the longest lone read that ends during it or just after.
pub fn large_commit(cells: u32) -> Outcome {
    let tx = TxManager::new();
    let cells: Vec<_> = (0..cells).map(|_| TxCell::new(&tx, 0_u64)).collect();
    // A commit may take its cells in any order, and the one that it takes first is held longest.
    let mut watched = [0, cells.len() / 2, cells.len() - 1].map(|index| &cells[index]).into_iter().cycle();
    let committing = AtomicBool::new(false);
    let (mut longest, mut newest, mut steps_back) = (Duration::ZERO, 0, 0);
    let read = || {
        let mut seen = 0;
        let time = time_of(|| seen = watched.next().map_or(0, TxCell::get));
        if committing.load(Relaxed) {
            longest = longest.max(time);
        }
        steps_back += u64::from(seen < newest);
        newest = seen;
    };
    let commit = beside(read, || {
        let written = tx.run(|| {
            cells.iter().for_each(|cell| cell.set(1));
            committing.store(true, Relaxed);
            Instant::now()
        });
        written.elapsed()
    });
    Outcome::default()
        .with_check(Check::equal("no read saw an old value after a new one", steps_back, 0))
        .with_check(Check::equal("every cell was written", cells.iter().all(|cell| cell.get() == 1), true))
        .with_figure("longest_ns", nanos(longest))
        .with_figure("commit_ns", nanos(commit))
}

/// The longest insert into a map, beside a closure that takes `time` and that a rival keeps defeating on a cell.
pub fn starving(time: Duration) -> Outcome {
    let tx = TxManager::new();
    let (cell, other) = (TxCell::new(&tx, 0_u64), HashMap::new(&tx));
    let (began, mut rival_writes, mut longest) = (Instant::now(), 0, Duration::ZERO);
    let rival = || {
        if began.elapsed() < MAX_RUNS * time {
            cell.update(|count| count + 1);
            rival_writes += 1;
        }
        thread::sleep(time / RIVAL_WRITES);
    };
    let bystander = || longest = longest.max(time_of(|| other.insert(0_u64, 0_u64)));
    let mut runs = 0.0;
    let slow = || {
        runs += 1.0;
        let count = cell.get();
        thread::sleep(time);
        cell.set(count + 1);
    };
    beside(rival, || beside(bystander, || tx.run(slow)));
    Outcome::default()
        .with_check(Check::equal("no write to the cell was lost", cell.get(), rival_writes + 1))
        .with_figure("longest_ns", nanos(longest))
        .with_figure("closure_ns", nanos(time))
        .with_figure("runs", runs)
}
