//! The store's two threads: one flushes, and one compacts. Both sleep while there is nothing to do.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::error::{Error, Result};
use super::flush::Caller;
use super::lock;
use super::shared::Shared;

/// The wait after a compaction that has failed. It doubles with each further failure.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// The means to signal a background thread. Signalling takes no lock, so a commit may do it.
#[derive(Default)]
pub(super) struct Worker {
    thread: OnceLock<Thread>,
    handle: Mutex<Option<JoinHandle<()>>>,
    asleep: AtomicBool,
    requested: AtomicBool,
    stopping: AtomicBool,
}

impl Worker {
    fn unpark(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    /// Asks the thread to do its work now.
    pub fn request(&self) {
        self.requested.store(true, SeqCst);
        self.unpark();
    }

    /// Takes back a request that the thread has not yet taken up.
    pub fn withdraw(&self) {
        self.requested.store(false, SeqCst);
    }

    /// Tells the thread, if it is in `sleep_until`, to test its condition again.
    pub fn rouse(&self) {
        if self.asleep.load(SeqCst) {
            self.unpark();
        }
    }

    /// Ends the thread, and waits for it.
    pub fn stop(&self) {
        self.stopping.store(true, SeqCst);
        self.unpark();
        // A waker that the flusher wakes or drops can hold the store's last handle.
        if self.thread.get().is_some_and(|thread| thread.id() != thread::current().id())
            && let Some(handle) = lock(&self.handle).take()
        {
            let _ = handle.join();
        }
    }

    fn is_called(&self) -> bool {
        self.requested.load(SeqCst) || self.stopping.load(SeqCst)
    }

    /// Waits for a request. Returns false only if the thread must stop, and has none left to serve.
    fn take_request(&self) -> bool {
        loop {
            // Read first, so that what was requested before the store began to close is still done.
            let stopping = self.stopping.load(SeqCst);
            let requested = self.requested.swap(false, SeqCst);
            if requested || stopping {
                return requested;
            }
            thread::park();
        }
    }

    /// Takes no request for a while. Returns `false` if the thread must stop.
    fn rest(&self, time: Duration) -> bool {
        let began = Instant::now();
        while !self.stopping.load(SeqCst) {
            let Some(left) = time.checked_sub(began.elapsed()) else { return true };
            thread::park_timeout(left);
        }
        false
    }

    fn sleep_until(&self, ready: impl Fn() -> bool) {
        self.asleep.store(true, SeqCst);
        while !ready() && !self.is_called() {
            thread::park();
        }
        self.asleep.store(false, SeqCst);
    }
}

impl Shared {
    pub fn start_threads(self: &Arc<Self>) -> Result<()> {
        let start = |worker: &Worker, name: &str, run: fn(&Self)| {
            let shared = Arc::clone(self);
            let handle = thread::Builder::new().name(name.into()).spawn(move || run(&shared));
            let handle = handle.map_err(|cause| Error::io("start a thread for", self.dir.path(), cause))?;
            worker.thread.get_or_init(|| handle.thread().clone());
            *lock(&worker.handle) = Some(handle);
            Ok(())
        };
        start(&self.flusher, "txmedley-flush", Self::run_flusher)?;
        start(&self.compactor, "txmedley-compact", Self::run_compactor)
    }

    fn run_flusher(&self) {
        loop {
            self.flusher.sleep_until(|| self.clock.is_used());
            let woken = Instant::now();
            while !self.flusher.is_called()
                && let Some(left) = self.options.flush_interval.checked_sub(woken.elapsed())
            {
                thread::park_timeout(left);
            }
            self.flusher.requested.store(false, SeqCst);
            if self.flusher.stopping.load(SeqCst) || self.sync_as(Caller::Flusher).is_err() {
                return self.wake_futures();
            }
            if !self.clock.is_used() {
                self.consider_compaction(self.options.idle_slack_bytes);
            }
        }
    }

    fn run_compactor(&self) {
        let mut pause = FIRST_PAUSE;
        while self.compactor.take_request() {
            if self.compact(&lock(&self.compacting), &|_| {}).is_ok() {
                pause = FIRST_PAUSE;
            } else if self.ensure_usable().is_ok() && self.compactor.rest(pause) {
                pause = LONGEST_PAUSE.min(2 * pause);
                self.consider_compaction(self.options.idle_slack_bytes);
            } else {
                return;
            }
        }
    }
}
