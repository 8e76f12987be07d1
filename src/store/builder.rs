//! Opening a store with other settings than the defaults.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Store;
use super::disk::{Access, Dir};
use super::error::Error;
use super::options::Options;
use super::progress::Progress;

/// Settings for opening a [`Store`]. None of them is recorded in its files.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("bank.db");
/// use std::time::Duration;
///
/// let store = txmedley::Store::builder()
///     .flush_interval(Duration::from_millis(10))
///     .progress(|at| eprintln!("{:?}: {} of {} bytes", at.phase, at.done_bytes, at.total_bytes))
///     .open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Builder {
    options: Options,
}

impl Builder {
    /// Whether to create the store if the path is absent or an empty directory. The default is `true`.
    pub fn create(mut self, create: bool) -> Self {
        self.options.create = create;
        self
    }

    /// Whether only to read. The default is `false`.
    ///
    /// The store then shows one state, which includes everything that was synced before `open`, and never changes. It
    /// may be open elsewhere, have crashed, or lie on a read-only file system. Opening takes no lock, changes no file and
    /// starts no thread. It copies the files into memory, where they stay until the store is closed. A write fails with
    /// [`Error::ReadOnly`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// use txmedley::{Queue, Store};
    ///
    /// let writer = Store::open(dir.path())?;
    /// Queue::open(&writer, "orders")?.push(17_u32);
    /// writer.sync()?;
    ///
    /// let reader = Store::builder().read_only(true).open(dir.path())?;
    /// assert_eq!(Queue::open(&reader, "orders")?.peek(), Some(17_u32));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.options.access = if read_only { Access::Read } else { Access::Write };
        self
    }

    /// How long a commit waits in memory before a flush begins, if nothing calls `sync`. The default is 50 ms.
    pub fn flush_interval(mut self, interval: Duration) -> Self {
        self.options.flush_interval = interval;
        self
    }

    /// How much may be committed and not yet durable before writers wait for the disk. The default is 16 MiB.
    ///
    /// A write counts as its encoded key and value plus 16 bytes, and a removal or overwrite as 12 more. Each
    /// writing thread can pass the bound by 16 KiB and one transaction.
    pub fn max_unsynced_bytes(mut self, bytes: u64) -> Self {
        self.options.max_unsynced_bytes = bytes;
        self
    }

    /// How many threads read the files and rebuild each collection. The default is one for each core.
    pub fn recovery_threads(mut self, threads: NonZeroUsize) -> Self {
        self.options.recovery_threads = Some(threads.get());
        self
    }

    /// Calls `observer` as opening the store, opening, upgrading or migrating a collection, [`Store::compact`] and
    /// [`Store::backup`] go on. It is called from any thread, and must not use the store.
    pub fn progress(mut self, observer: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.options.observer = Arc::new(observer);
        self
    }

    /// Opens the store in the directory `path`.
    ///
    /// # Errors
    ///
    /// As for [`Store::open`].
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store, Error> {
        let creates = self.options.create && self.options.access == Access::Write;
        let find = if creates { Dir::existing_or_new } else { Dir::existing };
        Store::open_dir(find(path.as_ref())?, self.options.clone())
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("create", &self.options.create)
            .field("read_only", &(self.options.access == Access::Read))
            .field("flush_interval", &self.options.flush_interval)
            .field("max_unsynced_bytes", &self.options.max_unsynced_bytes)
            .field("recovery_threads", &self.options.recovery_threads)
            .finish_non_exhaustive()
    }
}
