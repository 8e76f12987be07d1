//! Waits that end when the store does.

use std::time::Duration;

use super::Store;
use super::error::Error;
use super::handle::refusal;
use crate::wait::{Closure, Journal, Waiter};

impl Store {
    /// As [`TxManager::wait`](crate::TxManager::wait). `Ok` means committed, not yet durable.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// use txmedley::{Queue, Store, store::Error};
    ///
    /// let store = Store::open(dir.path())?;
    /// let jobs: Queue<u32> = Queue::open(&store, "jobs")?;
    /// std::thread::scope(|scope| {
    ///     let worker = scope.spawn(|| store.wait(|| jobs.pop()));
    ///     store.close()?;
    ///     assert!(matches!(worker.join().unwrap(), Err(Error::Closed)));
    ///     Ok::<_, Error>(())
    /// })?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run). And if `condition` gives `None` when the store has failed or is closed: both wake it.
    ///
    /// # Panics
    ///
    /// As `TxManager::wait` does.
    pub fn wait<T>(&self, condition: impl FnMut() -> Option<T>) -> Result<T, Error> {
        Waiter::new(Closure(condition), Journal::Needed).block(self.manager()).map_err(refusal)
    }

    /// As [`wait`](Self::wait), but gives `Ok(None)` once `timeout` has passed.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let jobs: txmedley::Queue<u32> = txmedley::Queue::open(&store, "jobs")?;
    /// assert_eq!(store.wait_timeout(std::time::Duration::from_millis(1), || jobs.pop())?, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `wait`.
    pub fn wait_timeout<T>(
        &self,
        timeout: Duration,
        condition: impl FnMut() -> Option<T>,
    ) -> Result<Option<T>, Error> {
        Waiter::new(Closure(condition), Journal::Needed)
            .block_within(self.manager(), timeout)
            .map_err(refusal)
    }

    /// As [`wait`](Self::wait), as a future; see [`TxManager::wait_async`](crate::TxManager::wait_async). It holds a
    /// handle, so the store stays open.
    ///
    /// ```
    /// use txmedley::{Queue, Store, store::Error};
    ///
    /// async fn next_job(store: &Store, jobs: &Queue<u32>) -> Result<u32, Error> {
    ///     store.wait_async(|| jobs.pop()).await
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// As for `wait`.
    pub fn wait_async<T, F: FnMut() -> Option<T>>(
        &self,
        condition: F,
    ) -> impl Future<Output = Result<T, Error>> + use<T, F> {
        let waiter = Waiter::new(Closure(condition), Journal::Needed);
        waiter.into_future(self.manager(), |outcome| outcome.map_err(refusal))
    }
}
