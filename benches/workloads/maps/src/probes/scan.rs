//! A snapshot scan and a writer, each alone and then side by side.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use rand::Rng;
use rand::rngs::SmallRng;

use crate::map::medley::TxMap;
use bench_harness::manager::Manager;
use bench_harness::{Check, Outcome, generator, keep_until_exit, scramble};

/// Pair `n` has the value `n`, under one of two keys. The writer moves pairs from one to the other, so
/// every true snapshot has the same count and sum.
fn keys_of(n: u64) -> [u64; 2] {
    [scramble(2 * n), scramble(2 * n + 1)]
}

pub fn beside_writer<M: TxMap<u64, u64>>(pairs: u64, time: Duration, seed: u64) -> Result<Outcome> {
    let manager = Manager::open(None)?;
    let map = M::open(&manager, "pairs")?;
    (0..pairs).for_each(|n| map.set(keys_of(n)[0], n));

    let mut torn = 0;
    let mut scan_nanos = || {
        let (began, mut scans) = (Instant::now(), 0.0);
        while scans == 0.0 || began.elapsed() < time {
            let seen = map.iter().fold((0, 0), |(count, sum), (_, n)| (count + 1, sum + n));
            torn += u64::from(seen != (pairs, pairs * (pairs - 1) / 2));
            scans += 1.0;
        }
        began.elapsed().as_nanos() as f64 / scans
    };
    let mut rng = generator(seed, 0);
    let (quiet_rate, ()) = write_during(&manager, &map, pairs, &mut rng, &mut || thread::sleep(time))?;
    let quiet_scan = scan_nanos();
    let (busy_rate, busy_scan) = write_during(&manager, &map, pairs, &mut rng, &mut scan_nanos)?;

    keep_until_exit(map);
    Ok(Outcome { checks: vec![Check::equal("every scan saw one state", torn, 0)], ..Outcome::default() }
        .with_figure("quiet_scan_ns", quiet_scan)
        .with_figure("busy_scan_ns", busy_scan)
        .with_figure("quiet_writes_per_second", quiet_rate)
        .with_figure("busy_writes_per_second", busy_rate))
}

/// Returns the writer's transactions a second, and the result of `meanwhile`.
fn write_during<T>(
    manager: &Manager,
    map: &impl TxMap<u64, u64>,
    pairs: u64,
    rng: &mut SmallRng,
    meanwhile: &mut dyn FnMut() -> T,
) -> Result<(f64, T)> {
    #[repr(align(128))]
    struct Stop(AtomicBool);

    let stop = &Stop(AtomicBool::new(false));
    let mut own_rng = generator(rng.random(), 0);
    let write = move || {
        let (began, mut moves) = (Instant::now(), 0.0);
        while !stop.0.load(Relaxed) {
            let n = own_rng.random_range(0..pairs);
            let [first, second] = keys_of(n);
            manager.run(|| match map.delete(&first) {
                true => map.set(second, n),
                false => {
                    map.delete(&second);
                    map.set(first, n);
                }
            })?;
            moves += 1.0;
        }
        anyhow::Ok(moves / began.elapsed().as_secs_f64())
    };
    thread::scope(|scope| {
        let writer = scope.spawn(write);
        let result = meanwhile();
        stop.0.store(true, Relaxed);
        Ok((writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?, result))
    })
}
