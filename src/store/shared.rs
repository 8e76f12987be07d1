//! The state of an open store, which its handles and its background threads share.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use super::background::Worker;
use super::commit::{Clock, Lanes};
use super::disk::{Access, Dir, Lock};
use super::error::{Error, Result, Trouble};
use super::flush::Flushes;
use super::lock;
use super::log::{Log, Size};
use super::options::Options;
use super::recovery::{Depth, Image, Segment};
use super::space::Compactions;
use crate::sync::Padded;
use crate::tx::Observer;

pub(super) struct Shared {
    pub dir: Dir,
    pub options: Options,

    // What commits use.
    pub clock: Padded<Clock>,
    pub lanes: Lanes,
    pub next_serial: Padded<AtomicU64>,
    /// Running totals of changes: those that threads have reported, and those that are durable.
    pub committed_bytes: Padded<AtomicU64>,
    pub flushed_bytes: AtomicU64,
    /// Set while writers must wait for compaction to catch up.
    pub overgrown: AtomicBool,

    // What flushes and compactions use. `compacting` is locked before `log`.
    /// Pins the manager's memory, without keeping the manager alive.
    pub manager: OnceLock<Observer>,
    pub flushes: Flushes,
    pub log: Mutex<Log>,
    pub size: Arc<Mutex<Size>>,
    pub compacting: Mutex<()>,
    pub compactions: Mutex<Compactions>,
    pub flusher: Worker,
    pub compactor: Worker,
    /// What recovery found, kept until every collection is loaded or compaction makes its files garbage. A store
    /// that is read-only keeps it.
    pub recovered: Mutex<Option<Arc<Image>>>,

    failure: OnceLock<Error>,
    failure_reported: AtomicBool,
    /// Set, with both `compacting` and `log` locked, once the files are no longer ours to write.
    closed: AtomicBool,
    file_lock: Mutex<Option<Lock>>,
}

impl Shared {
    pub fn new(dir: Dir, options: Options, file_lock: Lock, log: Log, image: Image) -> Self {
        let is_needed = options.access == Access::Read || image.live_entries() > 0;
        Self {
            dir,
            options,
            clock: Padded::default(),
            lanes: Lanes::default(),
            next_serial: Padded(AtomicU64::new(image.next_serial.0)),
            committed_bytes: Padded::default(),
            flushed_bytes: AtomicU64::new(0),
            overgrown: AtomicBool::new(false),
            manager: OnceLock::new(),
            flushes: Flushes::default(),
            size: Arc::clone(&log.size),
            log: Mutex::new(log),
            compacting: Mutex::new(()),
            compactions: Mutex::default(),
            flusher: Worker::default(),
            compactor: Worker::default(),
            recovered: Mutex::new(is_needed.then(|| Arc::new(image))),
            failure: OnceLock::new(),
            failure_reported: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            file_lock: Mutex::new(Some(file_lock)),
        }
    }

    /// The error that stopped the store, if one has.
    pub fn health(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Fails if the store has failed or is closed.
    pub fn ensure_usable(&self) -> Result<()> {
        self.health()?;
        if self.closed.load(SeqCst) { Err(Error::Closed) } else { Ok(()) }
    }

    pub fn ensure_writable(&self) -> Result<()> {
        self.ensure_usable()?;
        if self.options.access == Access::Read { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// Makes fatal trouble stick.
    pub fn suffer(&self, trouble: Trouble) -> Error {
        match trouble {
            Trouble::Passing(error) => error,
            Trouble::Fatal(error) => self.fail(error),
        }
    }

    /// Makes `error` stick, and returns the first one that did.
    pub fn fail(&self, error: Error) -> Error {
        let first = self.failure.get_or_init(|| error).clone();
        self.clock.stop();
        // The caller may hold locks, so the flusher wakes those who wait.
        self.flusher.request();
        first
    }

    /// Notes that an error is on its way to the user.
    pub fn report<T>(&self, result: Result<T>) -> Result<T> {
        result.inspect_err(|_| self.failure_reported.store(self.failure.get().is_some(), SeqCst))
    }

    /// Changes the log, unless the store is past that.
    pub fn write_log<T>(&self, write: impl FnOnce(&mut Log) -> Result<T, Trouble>) -> Result<T> {
        let mut log = lock(&self.log);
        self.ensure_writable()?;
        write(&mut log).inspect(|_| log.publish_size()).map_err(|trouble| self.suffer(trouble))
    }

    /// Maps and checks all that is durable, from segment number `since` on. Damage sticks.
    pub fn snapshot(&self, since: u64) -> Result<Vec<Segment>> {
        let log = lock(&self.log);
        self.ensure_usable()?;
        let mut segments = log.snapshot(since)?;
        drop(log);
        match self.options.workers().scan(&mut segments, Depth::Checksums) {
            Some((_, damage)) => Err(self.fail(damage)),
            None => Ok(segments),
        }
    }

    /// What the files hold. For a collection that has not changed since the store was opened, that is the same at any time.
    pub fn image(&self) -> Result<Arc<Image>> {
        let cached = lock(&self.recovered).clone();
        if let Some(image) = cached {
            return Ok(image);
        }
        // Compaction drops the cached image as it begins, so none must begin between reading and caching it.
        let _compacting = lock(&self.compacting);
        let image = Arc::new(Image::new(self.snapshot(0)?, self.options.workers())?);
        Ok(Arc::clone(lock(&self.recovered).insert(image)))
    }

    pub fn unsynced_bytes(&self) -> u64 {
        self.committed_bytes.load(SeqCst).saturating_sub(self.flushed_bytes.load(SeqCst))
    }

    /// Refuses further commits, makes the earlier ones durable, seals the log and unlocks the store.
    pub fn close(&self) -> Result<()> {
        self.clock.stop();
        self.flusher.stop();
        let synced = self.sync();
        self.consider_compaction(self.options.idle_slack_bytes);
        self.compactor.stop();

        let mut file_lock = lock(&self.file_lock);
        if file_lock.is_some() {
            let _compacting = lock(&self.compacting);
            let _ = synced.and_then(|()| self.write_log(|log| Ok(log.seal()?)));
            let mut log = lock(&self.log);
            self.closed.store(true, SeqCst);
            *lock(&self.recovered) = None;
            log.close();
            *file_lock = None;
        }
        drop(file_lock);
        self.wake_futures();
        self.health()
    }

    /// Closes the store when its last handle goes. There is no caller to give an error to.
    pub fn close_on_drop(&self) {
        use std::io::Write;
        if let Err(error) = self.close()
            && !self.failure_reported.load(SeqCst)
        {
            let _ = writeln!(std::io::stderr(), "txmedley: writes since the last sync may be lost: {error}");
        }
    }
}
