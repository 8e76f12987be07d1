//! Ways to arrange threads and transactions.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use rand::prelude::*;
use txmedley::TxManager;

/// More than a small machine's cores, so that threads are preempted in mid-operation.
pub const THREADS: usize = 6;

/// Far beyond what any test needs, even under a sanitizer or an emulator on a busy machine.
const WATCHDOG: Duration = Duration::from_secs(if cfg!(target_arch = "x86_64") { 180 } else { 900 });

/// Runs a test, and fails it if it hangs. It is not generic, since starting a thread is much code.
pub fn watched(test: fn()) {
    let (alive, done) = mpsc::channel::<()>();
    let name = thread::current().name().unwrap_or("test").to_owned();
    let runner = thread::Builder::new().name(name).spawn(move || {
        let _alive = alive;
        test();
    });
    assert_ne!(done.recv_timeout(WATCHDOG), Err(RecvTimeoutError::Timeout), "the test hangs");
    runner.unwrap().join().unwrap_or_else(|panic| panic::resume_unwind(panic));
}

pub fn rng(seed: usize) -> SmallRng {
    SmallRng::seed_from_u64(seed as u64)
}

/// Runs `work` to its end on another thread, which then exits.
pub fn elsewhere<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let (mut work, mut result) = (Some(work), None);
    on_new_thread(&mut || result = work.take().map(|work| work()));
    result.expect("the work has run")
}

fn on_new_thread(work: &mut (dyn FnMut() + Send)) {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|panic| panic::resume_unwind(panic));
}

/// Runs `work(0)` to `work(threads - 1)` at once.
pub fn in_parallel(threads: usize, work: &(dyn Fn(usize) + Sync)) {
    let start = &Barrier::new(threads);
    thread::scope(|scope| {
        let spawn = |thread| {
            scope.spawn(move || {
                start.wait();
                work(thread);
            })
        };
        // A scope alone does not wait for the destructors of thread-locals.
        for worker in (0..threads).map(spawn).collect::<Vec<_>>() {
            worker.join().unwrap_or_else(|panic| panic::resume_unwind(panic));
        }
    });
}

/// Runs `work` while three other threads call `noise` without pause.
pub fn beside(noise: &(dyn Fn(&mut SmallRng) + Sync), work: &(dyn Fn() + Sync)) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let stop = AtomicBool::new(false);
    in_parallel(4, &|thread| {
        let (_stop, mut rng) = (Stop(&stop), rng(thread));
        if thread == 0 {
            return work();
        }
        while !stop.load(SeqCst) {
            noise(&mut rng);
        }
    });
}

/// Runs `body` as a transaction, and returns its result and the number of attempts. The first call
/// of the function that `body` is given runs `rival` to its end on another thread.
pub fn interrupted<T>(
    tx: &TxManager,
    rival: impl FnOnce() + Send,
    mut body: impl FnMut(&mut dyn FnMut()) -> T,
) -> (T, usize) {
    let (mut rival, mut attempts) = (Some(rival), 0);
    let result = tx.run(|| {
        attempts += 1;
        body(&mut || rival.take().map_or((), elsewhere))
    });
    assert!(rival.is_none(), "the body never let its rival run");
    (result, attempts)
}

/// Runs `work` in a `try_run` that then fails.
pub fn rolled_back<T>(tx: &TxManager, mut work: impl FnMut() -> T) -> T {
    let Err(result) = tx.try_run(|| Err::<std::convert::Infallible, T>(work()));
    result
}

/// The message with which `work` panics.
#[track_caller]
pub fn panic_message(work: impl FnOnce()) -> String {
    let payload = panic::catch_unwind(AssertUnwindSafe(work)).expect_err("it should panic");
    let text =
        payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
    text.expect("the panic has a message").to_owned()
}
