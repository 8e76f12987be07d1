//! Sleeping until a transaction can go on.
//!
//! A `waiter` runs its condition, and posts the topics of what that read on the manager's `board`. A commit that
//! raises one of them rings the sleeper's `bell` (R11). Those who wait to pop stand in line, and are called one at a
//! time; the `watchdog` calls others if one does not answer.

mod bell;
mod board;
mod notices;
mod queue;
mod waiter;
mod watchdog;

use std::time::Duration;

pub(crate) use waiter::{Closure, Journal, Waiter};

use crate::TxManager;
use crate::tx::raise;

impl TxManager {
    /// Runs `condition` as a transaction until it gives `Some`, which commits. After `None` it rolls back, and the thread
    /// sleeps until something that it read has changed: a key, an absent key, a range, a length or an empty queue.
    ///
    /// A sleeper uses no processor time, and holds back no garbage. Only the collections of this manager can wake it.
    ///
    /// ```
    /// use txmedley::{Queue, TxManager};
    ///
    /// let tx = TxManager::new();
    /// let (urgent, normal) = (Queue::new(&tx), Queue::new(&tx));
    /// std::thread::scope(|scope| {
    ///     // The producer waits while the queue is full, and the consumer while both are empty.
    ///     scope.spawn(|| (0..50).for_each(|job| tx.wait(|| (normal.len() < 4).then(|| normal.push(job)))));
    ///     for job in 0..50 {
    ///         assert_eq!(tx.wait(|| urgent.pop().or_else(|| normal.pop())), job);
    ///     }
    /// });
    /// ```
    ///
    /// # Panics
    /// Inside a transaction. If `condition` gives `None` and has read nothing, since nothing could wake it. And as
    /// [`run`](Self::run) does.
    pub fn wait<T>(&self, condition: impl FnMut() -> Option<T>) -> T {
        Waiter::new(Closure(condition), Journal::Ignored).block(self).unwrap_or_else(|fault| raise(&fault))
    }

    /// Like [`wait`](Self::wait), but gives `None` once `timeout` has passed. `condition` runs at least once.
    ///
    /// ```
    /// let tx = txmedley::TxManager::new();
    /// let replies: txmedley::HashMap<u32, String> = txmedley::HashMap::new(&tx);
    /// assert_eq!(tx.wait_timeout(std::time::Duration::from_millis(1), || replies.remove(&7)), None);
    /// ```
    ///
    /// # Panics
    /// Inside a transaction, and as `run` does.
    pub fn wait_timeout<T>(&self, timeout: Duration, condition: impl FnMut() -> Option<T>) -> Option<T> {
        let waiter = Waiter::new(Closure(condition), Journal::Ignored);
        waiter.block_within(self, timeout).unwrap_or_else(|fault| raise(&fault))
    }

    /// Like [`wait`](Self::wait), as a future for any executor. It is `Send` if `condition` is.
    ///
    /// `condition` runs inside `poll`, and commits only in the poll that gives its result. So dropping the future takes
    /// nothing, and it is safe in `select!` and under a timeout.
    ///
    /// ```
    /// use txmedley::{HashMap, TxManager};
    ///
    /// async fn reply_to(tx: &TxManager, replies: &HashMap<u32, String>, request: u32) -> String {
    ///     tx.wait_async(|| replies.remove(&request)).await
    /// }
    /// ```
    ///
    /// # Panics
    /// When it is polled, as `wait` does.
    pub fn wait_async<T, F: FnMut() -> Option<T>>(
        &self,
        condition: F,
    ) -> impl Future<Output = T> + use<T, F> {
        let waiter = Waiter::new(Closure(condition), Journal::Ignored);
        waiter.into_future(self, |outcome| outcome.unwrap_or_else(|fault| raise(&fault)))
    }
}
