//! A job queue with a status map. A job is in the queue exactly while its status says so, and nobody polls.

use std::thread;

use txmedley::{HashMap, Queue, TxCell, TxManager};

const JOBS: u64 = 10_000;
const MAX_WAITING: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Queued,
    Running,
    Done { output: u64 },
}

fn main() {
    let tx = TxManager::new();
    let (waiting, status, open) = (Queue::new(&tx), HashMap::new(&tx), TxCell::new(&tx, true));

    // Sleeps until there is a job, or there will be no more.
    let claim = || {
        tx.wait(|| match waiting.pop() {
            Some(job) => Some(status.insert(job, Status::Running).map(|before| (job, before))),
            None => (!open.get()).then_some(None),
        })
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while let Some((job, before)) = claim() {
                    assert_eq!(before, Status::Queued);
                    // The work itself happens between transactions, so it is done once.
                    status.set(job, Status::Done { output: job * job });
                }
            });
        }
        for job in 0..JOBS {
            tx.wait(|| {
                (waiting.len() < MAX_WAITING).then(|| (waiting.push(job), status.set(job, Status::Queued)))
            });
        }
        open.set(false);
    });

    status.for_each(|job, status| assert_eq!(*status, Status::Done { output: job * job }));
    println!("{} jobs done, each by one worker", status.len());
}
