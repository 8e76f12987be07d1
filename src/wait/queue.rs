//! Waiting for a queue's next item.

use std::time::Duration;

use super::waiter::{Condition, Journal, Waiter};
use crate::Queue;
use crate::structures::Item;
use crate::tx::{Fault, Topic};

impl<T: Item> Condition for Queue<T> {
    type Output = T;

    fn attempt(&mut self) -> Option<T> {
        self.pop()
    }

    fn line(&self) -> Option<Topic> {
        Some(self.arrivals())
    }

    fn has_more(&self) -> bool {
        !self.is_empty()
    }
}

fn item<T>(outcome: Result<T, Fault>) -> T {
    outcome.unwrap_or_else(|fault| panic!("txmedley: no item can be popped: {fault}"))
}

/// Those who wait in these stand in line, and a push wakes only the first. If that one does not come within 20 ms,
/// others are woken too.
///
/// # Panics
/// Each, inside a transaction, and as [`pop`](Self::pop) does.
impl<T: Clone + Send + Sync + 'static> Queue<T> {
    /// One that has no timeout to end it.
    fn taker(&self) -> Waiter<Self> {
        Waiter::new(self.clone(), if self.is_durable() { Journal::Needed } else { Journal::Ignored })
    }

    /// Like [`pop`](Self::pop), but sleeps while the queue is empty.
    ///
    /// ```
    /// let jobs = txmedley::Queue::new(&txmedley::TxManager::new());
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| jobs.push("build"));
    ///     assert_eq!(jobs.pop_wait(), "build");
    /// });
    /// ```
    ///
    /// # Panics
    /// If the queue is durable, and its store closes or fails. `Store::wait` returns that as an error.
    pub fn pop_wait(&self) -> T {
        item(self.taker().block(self.manager()))
    }

    /// Like [`pop_wait`](Self::pop_wait), but gives `None` once `timeout` has passed, whatever becomes of a store.
    ///
    /// ```
    /// let jobs: txmedley::Queue<u32> = txmedley::Queue::new(&txmedley::TxManager::new());
    /// assert_eq!(jobs.pop_timeout(std::time::Duration::from_millis(1)), None);
    /// ```
    pub fn pop_timeout(&self, timeout: Duration) -> Option<T> {
        item(Waiter::new(self.clone(), Journal::Ignored).block_within(self.manager(), timeout))
    }

    /// Like [`pop_wait`](Self::pop_wait), as a future for any executor. Dropping it takes no item, and loses no one's
    /// wake-up.
    ///
    /// ```
    /// async fn serve(jobs: txmedley::Queue<String>) {
    ///     loop {
    ///         println!("{}", jobs.pop_async().await);
    ///     }
    /// }
    /// ```
    pub fn pop_async(&self) -> impl Future<Output = T> + Send + use<T> {
        self.taker().into_future(self.manager(), item)
    }
}
