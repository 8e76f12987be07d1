//! The pool. The simulated and frozen tests need the features `pool-internals` and `test-hooks`, which
//! `--workspace` turns on.
#![cfg(all(unix, target_pointer_width = "64", target_endian = "little"))]

mod blocks;
#[cfg(all(feature = "pool-internals", feature = "test-hooks"))]
mod crash;
mod files;
mod fixture;
#[cfg(all(feature = "pool-internals", feature = "test-hooks"))]
mod frozen;
#[cfg(feature = "pool-internals")]
mod histories;
mod kill;
mod map;
mod maps;
#[cfg(feature = "cli")]
mod tool;
mod transactions;
mod tree;
mod words;

use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use txmedley::pool::{Error, FlushMode, Pool, Recycle, Word};

/// The fastest mode that this machine has.
const FAST: FlushMode = if cfg!(target_arch = "x86_64") { FlushMode::WriteBack } else { FlushMode::Msync };

/// A path in a directory that is removed afterwards.
struct Scratch {
    path: PathBuf,
    directory: tempfile::TempDir,
}

impl Scratch {
    fn new() -> Self {
        // On a disk, `msync` makes the longer tests take minutes each. A container's memory disk can be too small.
        let has_room =
            rustix::fs::statvfs("/dev/shm").is_ok_and(|disk| disk.f_bavail * disk.f_frsize > 1 << 30);
        let parent =
            if FAST == FlushMode::Msync && has_room { "/dev/shm".into() } else { std::env::temp_dir() };
        let directory = tempfile::tempdir_in(parent).unwrap();
        Self { path: directory.path().join("test.pool"), directory }
    }

    fn create(&self, bytes: u64) -> Pool {
        Pool::builder().flush_mode(FAST).create(&self.path, bytes).unwrap()
    }

    fn open(&self) -> Result<Pool, Error> {
        Pool::builder().flush_mode(FAST).open(&self.path)
    }
}

/// A pool whose file has no name any more.
fn pool_of(bytes: u64) -> Pool {
    Scratch::new().create(bytes)
}

fn small_pool() -> Pool {
    pool_of(Pool::MIN_BYTES)
}

/// Makes `word` refer to a new block of `words` that starts with `first`, and frees the block that it referred to.
fn replace_block(pool: &Pool, word: Word<'_>, words: usize, first: u64) -> Result<(), Error> {
    loop {
        let mut block = pool.allocate(words)?;
        block.set(0, first)?;
        let mut descriptor = pool.descriptor();
        descriptor.reserve_entry(word, word.read()?, Recycle::FreeOne)?;
        descriptor.fill_block(word, block)?;
        if descriptor.execute()?.succeeded() {
            return Ok(());
        }
    }
}

/// Makes `word` 0, and frees the block that it referred to.
fn free_block(pool: &Pool, word: Word<'_>) -> Result<(), Error> {
    loop {
        let mut descriptor = pool.descriptor();
        descriptor.reserve_entry(word, word.read()?, Recycle::FreeOldOnSuccess)?;
        descriptor.fill(word, 0)?;
        if descriptor.execute()?.succeeded() {
            return Ok(());
        }
    }
}

/// Aborts the process if the test is still running after two minutes.
#[must_use]
fn watchdog() -> impl Drop {
    struct Leash(Option<mpsc::Sender<()>>);
    impl Drop for Leash {
        fn drop(&mut self) {
            self.0.take();
        }
    }
    let (leash, dog) = mpsc::channel();
    let test = std::thread::current();
    std::thread::spawn(move || {
        if dog.recv_timeout(Duration::from_secs(120)) == Err(RecvTimeoutError::Timeout) {
            _ = std::io::Write::write_fmt(&mut std::io::stderr(), format_args!("{:?} hangs\n", test.name()));
            std::process::abort();
        }
    });
    Leash(Some(leash))
}

/// Runs `work` on `threads` threads at once.
fn in_parallel<T: Send>(threads: u64, work: impl Fn(u64) -> T + Sync) -> Vec<T> {
    let _watchdog = watchdog();
    let (work, start) = (&work, &std::sync::Barrier::new(threads as usize));
    std::thread::scope(|scope| {
        let spawn = |thread| {
            scope.spawn(move || {
                start.wait();
                work(thread)
            })
        };
        let handles: Vec<_> = (0..threads).map(spawn).collect();
        handles.into_iter().map(|handle| handle.join().unwrap()).collect()
    })
}

macro_rules! assert_error {
    ($result:expr, $error:pat) => {
        match $result {
            Err($error) => {}
            other => panic!("expected {}, got {other:?}", stringify!($error)),
        }
    };
}
use assert_error;
