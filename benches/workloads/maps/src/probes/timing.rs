//! Clocks and second threads for probes that time single calls.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// Calls between two readings of the clock, which costs about as much as the quickest call.
const BATCH: u32 = 64;

/// Never zero, so that it can divide.
pub fn nanos(time: Duration) -> f64 {
    time.as_nanos().max(1) as f64
}

pub fn time_of<R>(call: impl FnOnce() -> R) -> Duration {
    let began = Instant::now();
    std::hint::black_box(call());
    began.elapsed()
}

/// The mean nanoseconds of `round`, which times itself, over at least one round and about `time`.
pub fn mean_round_nanos(time: Duration, mut round: impl FnMut() -> Duration) -> f64 {
    let (began, mut total, mut rounds) = (Instant::now(), Duration::ZERO, 0.0);
    while rounds == 0.0 || began.elapsed() < time {
        total += round();
        rounds += 1.0;
    }
    nanos(total) / rounds
}

/// The mean nanoseconds of a short call, which is given its number. They include time spent off the core.
pub fn mean_call_nanos<R>(time: Duration, mut call: impl FnMut(u64) -> R) -> f64 {
    let (began, mut calls) = (Instant::now(), 0);
    while calls == 0 || began.elapsed() < time {
        for _ in 0..BATCH {
            std::hint::black_box(call(calls));
            calls += 1;
        }
    }
    nanos(began.elapsed()) / calls as f64
}

/// Runs `work` while another thread repeats `step`, from before `work` begins until it ends.
pub fn beside<T>(mut step: impl FnMut() + Send, work: impl FnOnce() -> T) -> T {
    let (mut work, mut result) = (Some(work), None);
    repeat_during(&mut step, &mut || result = work.take().map(|work| work()));
    result.expect("the work has run")
}

/// Not generic, so that the code for threads is compiled once.
fn repeat_during(step: &mut (dyn FnMut() + Send), work: &mut dyn FnMut()) {
    struct StopOnDrop<'a>(&'a AtomicBool);

    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let (started, stop) = (Barrier::new(2), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            started.wait();
            step();
            while !stop.load(Relaxed) {
                step();
            }
        });
        let _stop = StopOnDrop(&stop);
        started.wait();
        work()
    })
}
