//! What sleepers cost writers, and how fast one is woken.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex};
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use txmedley::{Queue, TxManager};

use super::timing::{mean_call_nanos, nanos};
use crate::map::medley::TxMap;
use bench_harness::machine::background_switches;
use bench_harness::manager::Manager;
use bench_harness::{Check, Outcome, Spread, scramble};

const KEYS: u64 = 1000;
const TURNS: u32 = 16;
const STACK_BYTES: usize = 128 << 10;
/// Long enough for a thread that has found nothing to be asleep.
const NAP: Duration = Duration::from_micros(200);

/// Times a writer on a map in which each of `sleepers` other keys has a future waiting, by turns with a twin that has
/// the keys and no sleepers. A writer cannot tell a future from a thread.
pub fn beside_writer<M: TxMap<u64, u64>>(sleepers: u32, time: Duration) -> Result<Outcome> {
    let open = || {
        let manager = Manager::open(None)?;
        let map = M::open(&manager, "pairs")?;
        (0..KEYS + u64::from(sleepers)).for_each(|n| map.set(scramble(n), 0));
        anyhow::Ok((map, manager))
    };
    let twins = [open()?, open()?];
    let ((map, manager), keys) = (&twins[0], KEYS..KEYS + u64::from(sleepers));
    let sleeper = |n| {
        Box::pin(
            manager.wait_async(move || map.read(&scramble(n), |&value| value).filter(|&value| value > 0)),
        )
    };
    let mut futures: Vec<_> = keys.clone().map(sleeper).collect();
    let mut ready = || {
        futures
            .iter_mut()
            .map(|future| future.as_mut().poll(&mut Context::from_waker(Waker::noop())))
            .filter(|poll| poll.is_ready())
            .count()
    };
    let early = ready();
    let mut sums = [0.0; 2];
    for _ in 0..TURNS {
        for ((map, _), sum) in twins.iter().zip(&mut sums) {
            *sum += mean_call_nanos(time / TURNS, |n| map.set(scramble(n % KEYS), n));
        }
    }
    keys.for_each(|n| map.set(scramble(n), 1));
    let check = Check::equal(
        "each sleeper got its value, once it was there",
        (ready() - early) as u64,
        sleepers.into(),
    );
    Ok(Outcome::default()
        .with_check(check)
        .with_figure("beside_ns", sums[0])
        .with_figure("alone_ns", sums[1]))
}

/// How many threads go back to sleep for each push, when `threads` of them are in `pop_wait`.
pub fn herd(threads: u32) -> Result<Outcome> {
    const PUSHES: u32 = 200;
    let context_switches = || background_switches().context("this system does not count context switches");
    let tx = TxManager::new();
    let (jobs, done) = (Queue::new(&tx), Queue::new(&tx));
    thread::scope(|scope| {
        let worker = || (done.push(()), std::iter::from_fn(|| jobs.pop_wait()).for_each(|()| done.push(())));
        let spawned = (0..threads).try_for_each(|_| {
            thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, worker).map(drop)
        });
        let count = || {
            (0..threads).for_each(|_| done.pop_wait());
            thread::sleep(threads * NAP);
            let before = context_switches()?;
            (0..PUSHES).for_each(|_| (jobs.push(Some(())), done.pop_wait(), thread::sleep(NAP)).0);
            anyhow::Ok(context_switches()?.abs_diff(before) as f64 / f64::from(PUSHES))
        };
        let woken = spawned.with_context(|| format!("cannot start {threads} threads")).and_then(|()| count());
        (0..threads).for_each(|_| jobs.push(None));
        Ok(Outcome::default().with_figure("woken", woken?))
    })
}

/// The median time from a push until a sleeping thread has the item, by turns with a mutex and a condition variable.
pub fn handoff(time: Duration) -> Outcome {
    let (queue, locked, arrived) =
        (Queue::new(&TxManager::new()), Mutex::new(VecDeque::new()), Condvar::new());
    let push_locked = |sent| (locked.lock().unwrap().push_back(sent), arrived.notify_one()).0;
    let pop_locked =
        || arrived.wait_while(locked.lock().unwrap(), |items| items.is_empty()).unwrap().pop_front()?;
    let median = |pop: &dyn Fn() -> Option<Instant>| {
        Spread::of(&Vec::from_iter(std::iter::from_fn(pop).map(|sent| nanos(sent.elapsed())))).median
    };
    thread::scope(|scope| {
        let takers = [scope.spawn(|| median(&|| queue.pop_wait())), scope.spawn(|| median(&pop_locked))];
        let (pushes, began): ([&dyn Fn(Option<Instant>); 2], _) =
            ([&|sent| queue.push(sent), &push_locked], Instant::now());
        loop {
            pushes.iter().for_each(|push| (thread::sleep(NAP), push(Some(Instant::now()))).1);
            if began.elapsed() >= time {
                break pushes.iter().for_each(|push| push(None));
            }
        }
        let [ours, theirs] =
            takers.map(|taker| taker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        Outcome::default().with_figure("queue_ns", ours).with_figure("condvar_ns", theirs)
    })
}
