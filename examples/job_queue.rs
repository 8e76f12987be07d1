//! A job queue with a status map. A job is in the queue exactly while its status says so.

use std::thread;

use txmedley::{HashMap, Queue, TxCell, TxManager};

const JOBS: u64 = 10_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct JobId(u64);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Queued,
    Running,
    Done { output: u64 },
}

struct Jobs {
    tx: TxManager,
    submitted: TxCell<u64>,
    waiting: Queue<(JobId, u64)>,
    status: HashMap<JobId, Status>,
}

impl Jobs {
    fn submit(&self, input: u64) -> JobId {
        self.tx.run(|| {
            let id = JobId(self.submitted.update(|count| count + 1));
            self.waiting.push((id, input));
            self.status.insert(id, Status::Queued);
            id
        })
    }

    fn claim(&self) -> Option<(JobId, u64)> {
        self.tx.run(|| {
            let (id, input) = self.waiting.pop()?;
            // This holds in every attempt, even one that loses a race and runs again.
            assert_eq!(self.status.insert(id, Status::Running), Some(Status::Queued));
            Some((id, input))
        })
    }

    fn is_drained(&self) -> bool {
        self.tx.run(|| self.submitted.get() == JOBS && self.waiting.is_empty())
    }
}

fn work(jobs: &Jobs) {
    while !jobs.is_drained() {
        match jobs.claim() {
            // The work itself happens between transactions, so it is done once.
            Some((id, input)) => _ = jobs.status.insert(id, Status::Done { output: input * input }),
            None => thread::yield_now(),
        }
    }
}

fn main() {
    let tx = TxManager::new();
    let jobs =
        Jobs { submitted: TxCell::new(&tx, 0), waiting: Queue::new(&tx), status: HashMap::new(&tx), tx };

    let ids: Vec<JobId> = thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| work(&jobs));
        }
        (0..JOBS).map(|input| jobs.submit(input)).collect()
    });

    for (input, id) in (0..).zip(ids) {
        assert_eq!(jobs.status.get(&id), Some(Status::Done { output: input * input }));
    }
    println!("{} jobs done, each by one worker", jobs.status.len());
}
