//! What idle threads, open iterators and a backlog of garbage add to the cost of a call.

use std::cell::Cell;
use std::sync::mpsc;
use std::time::Duration;
use std::{hint, thread};

use anyhow::{Context, Result};
use parking_lot::{Mutex, RwLock};
use txmedley::{HashMap, TxManager};

use super::timing::{beside, mean_call_nanos, mean_round_nanos, nanos, time_of};
use bench_harness::{Check, Outcome};

const KEYS: u64 = 1000;
const IDLE_STACK_BYTES: usize = 256 << 10;
/// How long the iterator is open, before the writer is measured beside its neighbour.
const OPEN_TIME: Duration = Duration::from_millis(20);

fn filled<V: Clone + Send + Sync + 'static>(tx: &TxManager, value: impl Fn(u64) -> V) -> HashMap<u64, V> {
    let map = HashMap::new(tx);
    for key in 0..KEYS {
        map.insert(key, value(key));
    }
    map
}

/// An iterator that has given its first pair, and so holds a snapshot.
fn opened<V: Clone + Send + Sync + 'static>(map: &HashMap<u64, V>) -> impl Iterator {
    let mut iterator = map.iter();
    iterator.next();
    iterator
}

fn whole(pairs: usize) -> Outcome {
    Outcome::default().with_check(Check::equal("the map holds every key", pairs as u64, KEYS))
}

/// Times three calls while threads that have used the manager are idle, and after they end. The machine's speed
/// drifts, so each call takes turns with the same on a twin that no other thread has used.
pub fn idle_threads(threads: u32, time: Duration) -> Result<Outcome> {
    type Call<'a> = &'a dyn Fn(&HashMap<u64, u64>, &TxManager, u64);
    const TURNS: u32 = 16;
    let twins = [(); 2].map(|()| TxManager::new()).map(|tx| (filled(&tx, |key| key), tx));
    let map = &twins[0].0;
    let cost = |call: Call| {
        let turn = || twins.each_ref().map(|(map, tx)| mean_call_nanos(time / TURNS, |n| call(map, tx, n)));
        (0..TURNS)
            .map(|_| turn())
            .fold([0.0; 2], |sums, costs| [0, 1].map(|at| sums[at] + costs[at] / f64::from(TURNS)))
    };
    let costs = || {
        [
            ("get", cost(&|map, _, n| _ = hint::black_box(map.get(&(n % KEYS))))),
            ("insert", cost(&|map, _, n| _ = map.insert(n % KEYS, n))),
            ("make", cost(&|_, tx, _| drop(HashMap::<u64, u64>::new(tx)))),
        ]
    };
    let gate = RwLock::new(());
    let idle = thread::scope(|scope| {
        let _closed = gate.write();
        let (busy, all_idle) = mpsc::channel::<()>();
        for n in 0..threads.into() {
            let (busy, gate) = (busy.clone(), &gate);
            let idler = move || {
                map.insert(n % KEYS, n);
                drop(busy);
                drop(gate.read());
            };
            let spawned = thread::Builder::new().stack_size(IDLE_STACK_BYTES).spawn_scoped(scope, idler);
            spawned.with_context(|| format!("cannot start {threads} threads"))?;
        }
        drop(busy);
        all_idle.iter().for_each(drop);
        anyhow::Ok(costs())
    })?;
    let mut outcome = whole(map.len());
    for (when, costs) in [("idle", idle), ("ended", costs())] {
        for (call, [own, twin]) in costs {
            outcome
                .figures
                .extend([(format!("{call}_{when}_ns"), own), (format!("{call}_{when}_twin_ns"), twin)]);
        }
    }
    Ok(outcome)
}

/// The time to open `count` iterators that are all alive at once, and to drop them.
pub fn iterators(count: u32, time: Duration) -> Outcome {
    let map = filled(&TxManager::new(), |key| key);
    let round = || time_of(|| drop((0..count).map(|_| opened(&map)).collect::<Vec<_>>()));
    let mean = mean_round_nanos(time, round);
    whole(map.len()).with_figure("ns", mean)
}

thread_local!(static DROPS: Cell<u64> = const { Cell::new(0) });

/// A value that owns memory, and counts its destructors.
#[derive(Clone)]
struct Counted(Box<u64>);

impl Drop for Counted {
    fn drop(&mut self) {
        hint::black_box(&self.0);
        DROPS.set(DROPS.get() + 1);
    }
}

/// Writes beside an open iterator. Then times its drop, and a get and an insert for every tenth write.
pub fn backlog(writes: u32) -> Outcome {
    let (writes, value) = (u64::from(writes), |n| Counted(Box::new(n)));
    let map = filled(&TxManager::new(), value);
    let mut iterator = Some(opened(&map));
    (0..writes).for_each(|n| drop(map.insert(n % KEYS, value(n))));

    let (mut longest, mut most) = (Duration::ZERO, 0);
    let mut watch = |call: &mut dyn FnMut()| {
        DROPS.set(0);
        longest = longest.max(time_of(call));
        most = most.max(DROPS.get());
    };
    watch(&mut || iterator = None);
    for n in 0..writes.div_ceil(10) {
        watch(&mut || drop(map.get(&(n % KEYS))));
        watch(&mut || drop(map.insert(n % KEYS, value(n))));
    }
    let values: Vec<_> = (0..writes).map(value).collect();
    whole(map.len())
        .with_figure("longest_ns", nanos(longest))
        .with_figure("most_destructors", most as f64)
        .with_figure("drop_all_ns", nanos(time_of(|| drop(values))))
}

/// The share of its rate that a writer keeps when a spinning thread joins it on one core.
pub fn neighbour(time: Duration) -> Result<Outcome> {
    stay_on_one_core()?;
    let (map, locked) = (filled(&TxManager::new(), |key| key), Mutex::new(foldhash::HashMap::default()));
    let ours = |time| mean_call_nanos(time, |n| map.insert(n % KEYS, n));
    let mutex = || mean_call_nanos(time, |n| locked.lock().insert(n % KEYS, n));
    let alone = (ours(time), mutex());
    let shared = beside(hint::spin_loop, || {
        let iterator = opened(&map);
        ours(OPEN_TIME);
        drop(iterator);
        (ours(time), mutex())
    });
    Ok(whole(map.len())
        .with_figure("share", alone.0 / shared.0)
        .with_figure("mutex_share", alone.1 / shared.1))
}

/// Binds this thread, and those that it starts, to the core that it is on.
#[cfg(target_os = "linux")]
fn stay_on_one_core() -> Result<()> {
    use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

    let mut cores = CpuSet::new();
    cores.set(sched_getcpu());
    sched_setaffinity(None, &cores).context("cannot bind a thread to one core")
}

#[cfg(not(target_os = "linux"))]
fn stay_on_one_core() -> Result<()> {
    anyhow::bail!("binding a thread to one core needs Linux")
}
