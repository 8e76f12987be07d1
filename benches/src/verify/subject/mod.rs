//! The collections under test. Performs planned operations on them and says what each saw.

mod call;
mod maps;
mod sets;
mod stored;

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use txmedley::{HashMap, HashSet, MultiMap, Queue, SkipMap, Store, TreeMap, TreeSet, TxCell, TxManager};

use super::history::{Collection, Key, Map, Step, Value};
use super::pause::Pausing;
use super::plan::{Op, QueueOp, Runner};
use call::Call;
use stored::{Stored, StoredKey, seen, stored};

/// Long enough for some waits to sleep and be woken, and short beside a round.
const TIMEOUT: Duration = Duration::from_micros(50);

pub struct Subject {
    pub manager: TxManager,
    keys: Key,
    hash: HashMap<StoredKey, Stored>,
    skip: SkipMap<StoredKey, Stored>,
    tree: TreeMap<StoredKey, Stored>,
    hash_set: HashSet<Stored>,
    tree_set: TreeSet<Stored>,
    multi: MultiMap<Pausing<u8>, Stored>,
    cell: TxCell<Option<Stored>>,
    queue: Queue<Stored>,
}

impl Subject {
    pub fn in_memory(keys: Key) -> Subject {
        let manager = TxManager::new();
        Subject {
            keys,
            hash: HashMap::new(&manager),
            skip: SkipMap::new(&manager),
            tree: TreeMap::new(&manager),
            hash_set: HashSet::new(&manager),
            tree_set: TreeSet::new(&manager),
            multi: MultiMap::new(&manager),
            cell: TxCell::new(&manager, None),
            queue: Queue::new(&manager),
            manager,
        }
    }

    pub fn open(store: &Store, keys: Key) -> Result<Subject, txmedley::store::Error> {
        Ok(Subject {
            manager: store.manager().clone(),
            keys,
            hash: HashMap::open(store, "hash")?,
            skip: SkipMap::open(store, "skip")?,
            tree: TreeMap::open(store, "tree")?,
            hash_set: HashSet::open(store, "hash_set")?,
            tree_set: TreeSet::open(store, "tree_set")?,
            multi: MultiMap::open(store, "multi")?,
            cell: TxCell::open(store, "cell", None)?,
            queue: Queue::open(store, "queue")?,
        })
    }

    /// Runs `attempt` as a transaction that `None` rolls back, and returns whether it committed.
    pub fn transact(&self, runner: Runner, attempt: &mut dyn FnMut() -> Option<()>) -> bool {
        match runner {
            Runner::TryRun => self.manager.try_run(|| attempt().ok_or(())).is_ok(),
            Runner::Wait => (self.manager.wait(attempt), true).1,
            Runner::WaitTimeout => self.manager.wait_timeout(TIMEOUT, attempt).is_some(),
            Runner::WaitAsync => poll_once(self.manager.wait_async(attempt)).is_some(),
        }
    }

    /// Calls exactly one method of one collection, which writes `fresh` if it writes a value. `alone` says that no
    /// transaction is running.
    pub fn perform(&self, op: Op, fresh: Value, alone: bool) -> Vec<Step> {
        match op {
            Op::Map(map, key, op) => {
                let call = Call { map, key, keys: self.keys, fresh, alone };
                match map {
                    Map::Hash => self.hash_op(call, op),
                    Map::Skip => self.skip_op(call, op),
                    Map::Tree => self.tree_op(call, op),
                    Map::HashSet => self.hash_set_op(call, op),
                    Map::TreeSet => self.tree_set_op(call, op),
                    Map::Multi => self.multi_op(call, op),
                    Map::Cell => self.cell_op(call, op),
                }
            }
            Op::Queue(op) => vec![self.queue_op(op, fresh, alone)],
        }
    }

    fn queue_op(&self, op: QueueOp, fresh: Value, alone: bool) -> Step {
        let of = Collection::Queue;
        match op {
            QueueOp::Push => {
                self.queue.push(stored(0, fresh));
                Step::Push(fresh)
            }
            QueueOp::PopTimeout if alone => Step::Pop(self.queue.pop_timeout(TIMEOUT).map(seen)),
            QueueOp::PopAsync if alone => Step::Pop(poll_once(self.queue.pop_async()).map(seen)),
            QueueOp::Pop | QueueOp::PopTimeout | QueueOp::PopAsync => Step::Pop(self.queue.pop().map(seen)),
            QueueOp::Peek => Step::Peek(self.queue.peek().map(seen)),
            QueueOp::Len => Step::Len { of, saw: self.queue.len() },
            QueueOp::IsEmpty => Step::IsEmpty { of, saw: self.queue.is_empty() },
            QueueOp::Iter => Step::Items(self.queue.iter().map(seen).collect()),
            QueueOp::Clear => {
                self.queue.clear();
                Step::Clear(of)
            }
        }
    }
}

/// Polls the future once, and drops it.
fn poll_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}
