//! The handle that users hold.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::sync::Arc;

use super::builder::Builder;
use super::catalog::CollectionInfo;
use super::copy::{copy, destination};
use super::disk::{Access, Dir, Lock};
use super::error::{Error, Result};
use super::flush::Durable;
use super::journal::StoreJournal;
use super::kinds::Collection;
use super::lock;
use super::log::{Log, Size};
use super::options::Options;
use super::recovery::{Depth, Holding, glance, lock_store};
use super::registry::Registry;
use super::shared::Shared;
use super::sort::sort_by;
use crate::TxManager;
use crate::tx::{Fault, Purpose, in_transaction};

/// A directory of collections that survive a crash.
///
/// The collections live in memory, and reading them costs what it always does. Commits are written in the
/// background, so a crash can lose the latest: the store reopens to a prefix of its history, in whole
/// transactions, that includes everything before the last [`sync`](Self::sync) that returned `Ok`.
///
/// A store is a cheap handle. It stays open until [`close`](Self::close), or until the last handle of it, its
/// manager and its collections is dropped, which also syncs.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("bank.db");
/// use txmedley::{HashMap, Queue, Store};
///
/// let store = Store::open(&path)?;
/// let accounts: HashMap<u64, i64> = HashMap::open(&store, "accounts")?;
/// let audit: Queue<String> = Queue::open(&store, "audit")?;
/// store.run(|| {
///     accounts.insert(1, 10);
///     audit.push("opened account 1".to_owned());
/// })?;
/// store.close()?;
///
/// let store = Store::open(&path)?;
/// let accounts: HashMap<u64, i64> = HashMap::open(&store, "accounts")?;
/// assert_eq!(accounts.get(&1), Some(10));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Store {
    pub(super) registry: Arc<Registry>,
    pub(super) shared: Arc<Shared>,
    manager: TxManager,
}

/// The size and activity of an open store, from [`Store::stats`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The size of the segment files, without the last one's padding of up to 64 KiB.
    pub disk_bytes: u64,
    /// About how much of that is live.
    pub live_bytes: u64,
    /// How much is committed and not yet durable, as [`Builder::max_unsynced_bytes`] counts it. It leaves out
    /// what each thread may pass that bound by.
    pub unsynced_bytes: u64,
    /// The number of segment files.
    pub segments: usize,
    /// How many batches of commits have been made durable since the store was opened.
    pub flushes: u64,
    /// How many compactions have finished since then.
    pub compactions: u64,
    /// How many have failed. [`Store::last_compaction_error`] says why.
    pub failed_compactions: u64,
}

impl Store {
    /// Opens the store in the directory `path`, and creates it if that is absent or empty. After a crash, this
    /// recovers it.
    ///
    /// # Errors
    ///
    /// [`Error::Locked`] if it is open elsewhere; [`Error::NotAStore`], [`Error::Version`] or
    /// [`Error::Damaged`], after which no byte has changed; or [`Error::Io`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().open(path)
    }

    /// Settings for opening a store.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(super) fn open_dir(dir: Dir, options: Options) -> Result<Self> {
        let (file_lock, log, image) = if options.access == Access::Read {
            let (layout, image) = glance(&dir, Depth::Checksums, Holding::Whole, options.workers())?;
            (Box::new(()) as Lock, Log::of(&dir, layout.version(), &image, &options), image)
        } else {
            let file_lock = lock_store(&dir, Access::Write, options.create)?;
            let (log, image) = Log::recover(&dir, &options)?;
            (file_lock, log, image)
        };
        let registry = Arc::new(Registry::new(&image));
        let drafts: Vec<_> = image.catalog.drafts.iter().map(|draft| draft.first).collect();
        let shared = Arc::new(Shared::new(dir, options, file_lock, log, image));
        let manager = TxManager::with_journal(Some(Box::new(StoreJournal(Arc::clone(&shared)))));
        shared.manager.get_or_init(|| manager.observer());
        if shared.options.access == Access::Read {
            shared.clock.stop();
        } else if shared.options.background {
            shared.start_threads()?;
        }
        shared.discard_drafts(drafts);
        shared.report(shared.health())?;
        Ok(Self { registry, shared, manager })
    }

    /// The store's manager. In-memory collections made from it commit together with the durable ones.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let names = txmedley::HashMap::open(&store, "names")?;
    /// let ids = txmedley::SkipMap::new(store.manager()); // an index that is not stored
    /// store.run(|| (names.insert(7, "ada".to_owned()), ids.insert("ada", 7)))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn manager(&self) -> &TxManager {
        &self.manager
    }

    /// Runs `work` as one transaction, as [`TxManager::run`] does. `Ok` means committed, not yet durable.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let last_id = txmedley::TxCell::open(&store, "last id", 0_u64)?;
    /// let users = txmedley::HashMap::open(&store, "users")?;
    /// store.run(|| users.insert(last_id.update(|id| id + 1), "ada".to_owned()))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The transaction writes to a durable collection, and the store has failed or is closed, or something
    /// that it writes cannot be stored. Nothing has changed then. Inside another transaction, the error comes
    /// out of the outermost call.
    ///
    /// # Panics
    ///
    /// If `work` panics, after rolling it back. If the thread is in another manager's transaction.
    pub fn run<T>(&self, mut work: impl FnMut() -> T) -> Result<T, Error> {
        self.try_run(|| Ok(work()))
    }

    /// Like [`run`](Self::run), but `Err` rolls back everything that `work` did.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let seats = txmedley::TxCell::open(&store, "seats", 0_u32)?;
    /// let booked = store.try_run(|| {
    ///     seats.set(seats.get().checked_sub(1).ok_or("sold out")?);
    ///     Ok::<_, Box<dyn std::error::Error>>(())
    /// });
    /// assert_eq!(booked.unwrap_err().to_string(), "sold out");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Whatever `work` returns, or as for `run`.
    ///
    /// # Panics
    ///
    /// As `run` does.
    pub fn try_run<T, E: From<Error>>(&self, work: impl FnMut() -> Result<T, E>) -> Result<T, E> {
        self.manager.transact(Purpose::User, work).unwrap_or_else(|fault| Err(refusal(fault).into()))
    }

    /// Waits until every commit so far, by any thread, survives power loss. Concurrent calls share a flush.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let orders = txmedley::Queue::open(&store, "orders")?;
    /// store.run(|| orders.push(17_u32))?;
    /// store.sync()?; // now it is safe to confirm the order
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The I/O error that has stopped the store, or [`Error::InsideTransaction`].
    pub fn sync(&self) -> Result<(), Error> {
        outside_transaction("sync")?;
        self.shared.report(self.shared.sync())
    }

    /// As [`sync`](Self::sync), for the commits before this call, without blocking a thread. It works on any
    /// executor. Dropping the future only stops the waiting.
    ///
    /// ```
    /// use txmedley::{Queue, Store, store::Error};
    ///
    /// async fn place(store: &Store, orders: &Queue<u32>, order: u32) -> Result<(), Error> {
    ///     store.run(|| orders.push(order))?;
    ///     store.sync_async().await
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// As for `sync`.
    pub fn sync_async(&self) -> impl Future<Output = Result<(), Error>> + Send + use<> {
        let durable = outside_transaction("sync_async").map(|()| Durable::new(Arc::clone(&self.shared)));
        async { durable?.await }
    }

    /// Syncs, and copies the store to `path`, which must be absent or an empty directory. Writers go on
    /// meanwhile. The copy is a closed store that holds one instant, and is durable when this returns; until
    /// then it cannot be opened.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let (path, copy_path) = (dir.path().join("shop.db"), dir.path().join("copy.db"));
    /// use txmedley::{Queue, Store};
    ///
    /// let store = Store::open(path)?;
    /// Queue::open(&store, "orders")?.push(17_u32);
    /// store.backup(&copy_path)?;
    /// assert_eq!(Queue::open(&Store::open(copy_path)?, "orders")?.peek(), Some(17_u32));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `sync`; [`Error::Closed`]; [`Error::DestinationExists`]; or an error in writing the copy, which
    /// does not stop this store.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        outside_transaction("backup")?;
        self.shared.report(self.backup_to(|| destination(path.as_ref(), &self.shared.dir)))
    }

    pub(super) fn backup_to(&self, to: impl FnOnce() -> Result<Dir>) -> Result<()> {
        self.shared.sync()?;
        self.shared.ensure_usable()?;
        let (image, snapshot);
        let segments = if self.shared.options.access == Access::Read {
            image = self.shared.image()?;
            &image.segments
        } else {
            snapshot = self.shared.snapshot(0)?;
            &snapshot
        };
        // Read second, so that it covers all that the segments hold.
        let version = lock(&self.shared.log).version;
        copy(segments, version, to()?, &*self.shared.options.observer)
    }

    /// Syncs, and gives back the space of everything that has been overwritten, removed or deleted. Writers go
    /// on meanwhile. This also happens by itself, in the background.
    ///
    /// # Errors
    ///
    /// As for `sync`; or [`Error::Closed`]. If it lacks space or a file descriptor, the store goes on.
    pub fn compact(&self) -> Result<(), Error> {
        outside_transaction("compact")?;
        let shared = &self.shared;
        shared.report(
            shared.sync().and_then(|()| shared.compact(&lock(&shared.compacting), &*shared.options.observer)),
        )
    }

    /// Why the last compaction that failed did so. One in the background is tried again later, and writes go on meanwhile.
    #[must_use]
    pub fn last_compaction_error(&self) -> Option<Error> {
        lock(&self.shared.compactions).last_error.clone()
    }

    /// Opens the collection `name` as its own `open` does, but never creates it.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// use txmedley::{Queue, store::Error};
    ///
    /// Queue::<u32>::open(&store, "orders")?;
    /// assert!(store.open_existing::<Queue<u32>>("orders").is_ok());
    /// assert!(matches!(store.open_existing::<Queue<u32>>("odrers"), Err(Error::NoSuchCollection { .. })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchCollection`], or as for [`HashMap::open`](crate::HashMap::open).
    pub fn open_existing<C: Collection>(&self, name: &str) -> Result<C, Error> {
        C::open_existing(self, name)
    }

    /// Syncs, and then durably renames a collection. Returns whether there was one of that name.
    ///
    /// Its handles go on working. The new name also gets the labels of the migrations that the old one has had.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// txmedley::Queue::<u32>::open(&store, "todo")?;
    /// assert!(store.rename_collection("todo", "jobs")?);
    /// assert_eq!(store.collections()[0].name, "jobs");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NameTaken`], or as for [`delete_collection`](Self::delete_collection).
    pub fn rename_collection(&self, from: &str, to: &str) -> Result<bool, Error> {
        outside_transaction("rename_collection")?;
        self.shared.report(self.registry.lock_for(from)?.rename(&self.shared, from, to))
    }

    /// The store's collections in order of name, whether or not they have been opened. It waits for any that
    /// another thread is opening or deleting.
    #[must_use]
    pub fn collections(&self) -> Vec<CollectionInfo> {
        let mut all: Vec<_> =
            self.registry.lock().collections.values().map(|member| member.listing.info.clone()).collect();
        sort_by(&mut all, |a, b| a.name.cmp(&b.name));
        all
    }

    /// Syncs, and then durably deletes a collection. Returns whether there was one of that name.
    ///
    /// Handles of it can still be read, but writing to them fails with [`Error::Deleted`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// txmedley::Queue::<u32>::open(&store, "drafts")?;
    /// assert_eq!(store.collections()[0].name, "drafts");
    /// assert!(store.delete_collection("drafts")?);
    /// assert!(store.collections().is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `sync`; [`Error::Closed`] or [`Error::ReadOnly`]; or the disk is full.
    pub fn delete_collection(&self, name: &str) -> Result<bool, Error> {
        outside_transaction("delete_collection")?;
        let deleted = self.registry.lock_for(name)?.delete(&self.shared, name);
        self.shared.report(deleted).map(|collection| collection.is_some())
    }

    /// The store's size and activity, without waiting for the disk. [`TxManager::stats`] counts its transactions.
    #[must_use]
    pub fn stats(&self) -> Stats {
        let shared = &self.shared;
        let flushes = shared.flushes.count();
        let Size { disk_bytes, live_bytes, segments } = *lock(&shared.size);
        let compactions = lock(&shared.compactions);
        Stats {
            disk_bytes,
            live_bytes,
            unsynced_bytes: shared.unsynced_bytes(),
            segments,
            flushes,
            compactions: compactions.finished,
            failed_compactions: compactions.failed,
        }
    }

    /// Syncs, finishes a compaction that is due, seals the files and unlocks them, for all handles at once.
    ///
    /// Collections can still be read afterwards, but writing to them fails with [`Error::Closed`]. Dropping
    /// the last handle closes the store too, but can only print an error to standard error.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = txmedley::Store::open(dir.path())?;
    /// let level = txmedley::TxCell::open(&store, "level", 1_u8)?;
    /// store.close()?;
    /// assert_eq!(level.get(), 1);
    /// assert!(matches!(store.run(|| level.set(2)), Err(txmedley::store::Error::Closed)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The I/O error that has stopped the store, which is closed all the same; or
    /// [`Error::InsideTransaction`].
    pub fn close(&self) -> Result<(), Error> {
        outside_transaction("close")?;
        self.shared.report(self.shared.close())
    }
}

pub(super) fn refusal(fault: Fault) -> Error {
    *fault.downcast().expect("only the store refuses commits")
}

/// What waits for the disk would not cover the closure's own writes, and would be repeated if it reran.
pub(super) fn outside_transaction(operation: &'static str) -> Result<()> {
    if in_transaction() { Err(Error::InsideTransaction { operation }) } else { Ok(()) }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("path", &self.shared.dir.path()).finish_non_exhaustive()
    }
}

// A panic rolls back, so it leaves nothing half done.
impl UnwindSafe for Store {}
impl RefUnwindSafe for Store {}
