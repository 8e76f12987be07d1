//! Real processes: SIGKILL, the lock between two of them, and a disk with no room.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::pool::{self, Error, FlushMode, Pool};

use crate::map::{Kind, Map};
use crate::{Scratch, assert_error, in_parallel, watchdog};

const THREADS: u64 = 3;
/// How many of its keys a thread keeps in the list.
const WINDOW: u64 = 20;

/// Step `n` of a thread inserts a key, updates it, or removes its oldest one. The threads' keys are interleaved,
/// so they fight over links.
fn step(list: &Map, thread: u64, n: u64) {
    let key = |round: u64| round * THREADS + thread;
    match n % 3 {
        0 => assert_eq!(list.insert(key(n / 3), 1).unwrap(), None),
        1 => assert_eq!(list.update(key(n / 3), |value| value + 1).unwrap(), Some(2)),
        _ if n / 3 >= WINDOW => assert_eq!(list.remove(key(n / 3 - WINDOW)).unwrap(), Some(2)),
        _ => {}
    }
}

/// A thread's pairs after `steps` steps.
fn pairs_after(thread: u64, steps: u64) -> Vec<(u64, u64)> {
    let rounds = (steps / 3).saturating_sub(WINDOW)..steps.div_ceil(3);
    rounds.map(|round| (round * THREADS + thread, if steps > 3 * round + 1 { 2 } else { 1 })).collect()
}

/// This test binary again, running only the test `name`, with `role` set.
fn child(name: &str, scratch: &Scratch, role: &str) -> Child {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["--exact", &format!("kill::{name}"), "--nocapture"])
        .env("POOL_PATH", &scratch.path)
        .env("POOL_ROLE", role);
    command.stdout(Stdio::piped()).spawn().unwrap()
}

/// In a child: takes steps from the given numbers on, and reports each when it has returned. It ends by a kill, or
/// when its parent has gone and the report fails.
fn work_if_child(mode: FlushMode, kinds: &[Kind]) {
    let (Ok(path), Ok(role)) = (std::env::var("POOL_PATH"), std::env::var("POOL_ROLE")) else { return };
    let pool = Pool::builder().flush_mode(mode).open(path).unwrap();
    let maps = Vec::from_iter(kinds.iter().map(|kind| kind.open(&pool)));
    in_parallel(THREADS, |thread| {
        for n in role.split(' ').nth(thread as usize).unwrap().parse().unwrap().. {
            match &maps[..] {
                [map] => step(map, thread, n),
                maps => {
                    let steps = || {
                        maps.iter().for_each(|map| step(map, thread, n));
                        Ok::<_, Error>(())
                    };
                    pool.run(steps).unwrap();
                }
            }
            std::io::stdout().write_all(format!("\ndone {thread} {}\n", n + 1).as_bytes()).unwrap();
        }
    });
}

/// With two kinds, each step is a transaction that changes both maps alike.
fn kill_and_reopen(name: &str, (mode, kinds): (FlushMode, &[Kind]), cycles: usize, longest: usize) {
    work_if_child(mode, kinds);
    let _watchdog = watchdog();
    let (scratch, mut rng) = (Scratch::new(), SmallRng::seed_from_u64(1));
    let pool = scratch.create(1 << 20);
    kinds.iter().for_each(|kind| _ = kind.open(&pool));
    let baseline = pool.stats().unwrap();
    drop(pool);

    let mut steps = [0; THREADS as usize];
    for cycle in 0..cycles {
        let mut worker = child(name, &scratch, &steps.map(|n: u64| n.to_string()).join(" "));
        let lines = BufReader::new(worker.stdout.take().unwrap()).lines().map(Result::unwrap);
        let last = rng.random_range(0..longest);
        for (count, line) in lines.filter(|line| line.starts_with("done ")).enumerate() {
            if count == last {
                assert_error!(scratch.open(), Error::Locked { .. });
                worker.kill().unwrap();
            }
            let [thread, n] = [1, 2].map(|field| line.split(' ').nth(field).unwrap().parse::<u64>().unwrap());
            steps[thread as usize] = n;
        }
        assert_eq!(worker.wait().unwrap().signal(), Some(9));

        // `check` sees the pool as the kill left it. In every other cycle the next child does the recovery.
        let keys = pool::check(&scratch.path).unwrap().roots[0].keys.unwrap();
        let copy = Scratch::new();
        let source = if cycle % 2 == 0 { &scratch } else { &copy };
        if cycle % 2 == 1 {
            std::fs::copy(&scratch.path, &copy.path).unwrap();
        }
        let pool = source.open().unwrap();
        let found = BTreeMap::from_iter(kinds[0].open(&pool).pairs());
        assert!(
            kinds.iter().all(|kind| kind.open(&pool).pairs().into_iter().eq(found.clone())),
            "cycle {cycle}"
        );
        assert_eq!(found.len() as u64, keys);
        for (thread, steps) in (0..).zip(&mut steps) {
            let own: Vec<_> =
                found.iter().map(|(&k, &v)| (k, v)).filter(|(key, _)| key % THREADS == thread).collect();
            // One step may have been done and not reported.
            *steps += u64::from(own != pairs_after(thread, *steps));
            assert_eq!(own, pairs_after(thread, *steps), "cycle {cycle}, thread {thread}");
        }
    }

    let pool = scratch.open().unwrap();
    for map in kinds.iter().map(|kind| kind.open(&pool)) {
        map.iter().for_each(|pair| _ = map.remove(pair.unwrap().0).unwrap());
    }
    assert_eq!(pool.stats().unwrap(), baseline);
}

/// No other processor has this mode.
#[cfg(target_arch = "x86_64")]
#[test]
fn a_thousand_kills_lose_no_returned_operation_and_no_space() {
    kill_and_reopen(
        "a_thousand_kills_lose_no_returned_operation_and_no_space",
        (FlushMode::WriteBack, &[Kind::List]),
        1000,
        100,
    );
}

#[test]
fn kills_during_msync_lose_no_returned_operation_and_no_space() {
    kill_and_reopen(
        "kills_during_msync_lose_no_returned_operation_and_no_space",
        (FlushMode::Msync, &[Kind::List]),
        10,
        30,
    );
}

#[test]
fn kills_leave_the_tree_whole() {
    kill_and_reopen("kills_leave_the_tree_whole", (crate::FAST, &[Kind::Tree]), 150, 100);
}

#[test]
fn kills_split_no_transaction() {
    kill_and_reopen("kills_split_no_transaction", (crate::FAST, &Kind::BOTH), 150, 100);
}

/// A limit on the size of files stands in for the full disk, which a test cannot make without privileges.
#[test]
fn a_disk_with_no_room_is_an_error_at_creation_and_changes_nothing() {
    if let Ok(path) = std::env::var("POOL_PATH") {
        let limit = libc::rlimit { rlim_cur: 1 << 20, rlim_max: 1 << 20 };
        // SAFETY: the pointer is to an `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &limit) }, 0);
        return println!("{}", Pool::open_or_create(path, 64 << 20).unwrap_err());
    }
    let (scratch, name) = (Scratch::new(), "a_disk_with_no_room_is_an_error_at_creation_and_changes_nothing");
    for exists in [false, true] {
        if exists {
            std::fs::write(&scratch.path, []).unwrap();
        }
        let output = child(name, &scratch, "").wait_with_output().unwrap();
        assert!(
            output.status.success() && String::from_utf8_lossy(&output.stdout).contains("too large"),
            "{output:?}"
        );
        assert_eq!(std::fs::read(&scratch.path).ok(), exists.then(Vec::new));
    }
}
