//! What a collection under test provides, and the collections of one round.

mod basic;
pub mod call;
mod kinds;
pub mod stored;

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use anyhow::Result;
use bench_harness::manager::Manager;
use txmedley::TxManager;

pub(crate) use kinds::keyed;
pub use kinds::{Entry, Keyed, MapKind, QueueKind, Queued, Roster};

use self::call::Call;
use crate::history::{Key, Step, Value};
use crate::plan::{Op, Runner};

/// Long enough for some waits to sleep and be woken, and short beside a round.
pub const TIMEOUT: Duration = Duration::from_micros(50);

/// Performs planned operations on a roster's collections, and says what each saw.
pub struct Subject<'a> {
    pub roster: &'a Roster,
    pub manager: Manager,
    keys: Key,
    maps: Vec<(&'static MapKind, Box<dyn Keyed>)>,
    queue: Box<dyn Queued>,
}

impl<'a> Subject<'a> {
    pub fn open(roster: &'a Roster, manager: Manager, keys: Key) -> Result<Self> {
        let maps = roster.maps().map(|(_, kind)| Ok((kind, (kind.open)(&manager, kind.name)?)));
        let maps = maps.collect::<Result<_>>()?;
        let queue = (roster.queue.open)(&manager, roster.queue.name)?;
        Ok(Self { roster, manager, keys, maps, queue })
    }

    /// Runs `attempt` as a transaction that `None` rolls back, and returns whether it committed.
    pub fn transact(&self, runner: Runner, attempt: &mut dyn FnMut() -> Option<()>) -> bool {
        match runner {
            Runner::TryRun => TxManager::try_run(&self.manager, || attempt().ok_or(())).is_ok(),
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
                let (kind, keyed) = &self.maps[map.index];
                keyed.perform(
                    &self.manager,
                    Call { map, ordered: kind.ordered, key, keys: self.keys, fresh, alone },
                    op,
                )
            }
            Op::Queue(op) => vec![self.queue.perform(op, fresh, alone)],
        }
    }
}

/// Polls the future once, and drops it.
pub fn poll_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}
