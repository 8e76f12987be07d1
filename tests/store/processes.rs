//! Tests that need a process of their own. Each runs this test binary again, and is the child there.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use txmedley::store::{Error, offline};
use txmedley::{HashMap, Queue, SkipMap, Store, TreeMap, TxCell};

use crate::support::{numbers, scratch, watched};

const CHILD_STORE: &str = "TXMEDLEY_TEST_CHILD_STORE";

/// In the child, runs `child` and gives `None`. In the parent, gives the means to start the child.
fn split(child: fn(&Path)) -> Option<impl Fn(&Path) -> Process + Send + 'static> {
    if let Some(path) = env::var_os(CHILD_STORE) {
        child(&PathBuf::from(path));
        return None;
    }
    let test = thread::current().name().expect("the harness names the thread for the test").to_owned();
    Some(move |path: &Path| {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--exact", &test, "--nocapture"]).env(CHILD_STORE, path);
        Process(command.stdout(Stdio::piped()).spawn().unwrap())
    })
}

/// A child that does not outlive its test.
struct Process(Child);

impl Process {
    /// The numbers that the child prints as `synced N`.
    fn acknowledgements(&mut self) -> impl Iterator<Item = u64> + use<> {
        let lines = BufReader::new(self.0.stdout.take().unwrap()).lines();
        lines.filter_map(|line| line.unwrap().rsplit_once("synced ")?.1.parse().ok())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Collections whose whole contents follow from the number of transactions so far.
struct Chain {
    count: TxCell<u64>,
    hash: HashMap<u64, u64>,
    skip: SkipMap<u64, u64>,
    tree: TreeMap<u64, u64>,
    recent: Queue<u64>,
}

impl Chain {
    const WINDOW: u64 = 50;

    fn open(store: &Store) -> Self {
        Self {
            count: TxCell::open(store, "count", 0).unwrap(),
            hash: numbers(store, "hash"),
            skip: SkipMap::open(store, "skip").unwrap(),
            tree: TreeMap::open(store, "tree").unwrap(),
            recent: Queue::open(store, "recent").unwrap(),
        }
    }

    fn extend(&self) -> u64 {
        let n = self.count.get();
        self.hash.insert(n % Self::WINDOW, n);
        self.skip.insert(n, n);
        self.tree.insert(n, n);
        self.recent.push(n);
        if n >= Self::WINDOW {
            let _ = (self.skip.pop_first(), self.tree.pop_first(), self.recent.pop());
        }
        self.count.set(n + 1);
        n + 1
    }

    fn checked_count(&self) -> u64 {
        let count = self.count.get();
        let window = || count.saturating_sub(Self::WINDOW)..count;
        assert!(self.recent.iter().eq(window()));
        assert!(self.skip.iter().eq(window().zip(window())) && self.tree.iter().eq(window().zip(window())));
        assert!(
            self.hash.len() == window().count()
                && window().all(|n| self.hash.get(&(n % Self::WINDOW)) == Some(n))
        );
        count
    }
}

#[test]
fn a_hundred_kills_under_load_lose_nothing_that_was_synced() {
    let Some(spawn) = split(|path| {
        let store = Store::builder().flush_interval(Duration::from_millis(2)).open(path).unwrap();
        let chain = Chain::open(&store);
        let extend = || store.run(|| chain.extend()).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| std::iter::repeat_with(extend).count());
            scope.spawn(|| std::iter::repeat_with(|| store.compact().unwrap()).count());
            loop {
                let count = extend();
                store.sync().unwrap();
                println!("synced {count}");
            }
        });
    }) else {
        return;
    };
    watched(move || {
        let (_dir, path) = scratch();
        let (mut rng, mut synced) = (SmallRng::seed_from_u64(1), 0);
        for round in 0..100 {
            let mut child = spawn(&path);
            let mut acknowledgements = child.acknowledgements();
            // Every fifth child is killed about when it creates or recovers the store.
            if round % 5 != 0 {
                synced = acknowledgements.next().expect("the child has died");
                assert!(matches!(Store::open(&path), Err(Error::Locked { .. })));
            }
            thread::sleep(Duration::from_micros(rng.random_range(0..15_000)));
            child.0.kill().unwrap();
            // A signal leaves no code. Windows gives a killed process 1, and a test that panics has 101.
            assert_eq!(child.0.wait().unwrap().code(), cfg!(windows).then_some(1));
            synced = acknowledgements.last().unwrap_or(synced);

            // Every other child recovers from the kill itself.
            if round % 2 == 1 {
                offline::check(&path, |_| {}).unwrap();
                let count = Chain::open(&Store::open(&path).unwrap()).checked_count();
                assert!(count >= synced, "round {round}: {count} transactions, but {synced} were synced");
            }
        }
    });
}

#[cfg(unix)]
#[test]
fn a_full_disk_is_an_error_and_the_store_works_again_when_there_is_room() {
    let Some(spawn) = split(|path| {
        let limit = libc::rlimit { rlim_cur: 100_000, rlim_max: 100_000 };
        // SAFETY: the pointer is to an `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &limit) }, 0);
        let store = Store::open(path).unwrap();
        let map = HashMap::<u64, String>::open(&store, "map").unwrap();
        let write = |key| store.run(|| map.insert(key, "v".repeat(5000))).and_then(|_| store.sync());
        let error = (0..100).find_map(|key| write(key).map(|()| println!("synced {key}")).err()).unwrap();
        assert!(
            matches!(&error, Error::Io { cause, .. } if cause.kind() == std::io::ErrorKind::FileTooLarge)
        );
        assert!(map.contains_key(&0) && store.run(|| map.remove(&0)).is_err() && store.close().is_err());
    }) else {
        return;
    };
    let (_dir, path) = scratch();
    let mut child = spawn(&path);
    let synced = child.acknowledgements().count();
    assert!(child.0.wait().unwrap().success() && synced > 10);

    let store = Store::open(&path).unwrap();
    let map = HashMap::<u64, String>::open(&store, "map").unwrap();
    assert_eq!(map.len(), synced);
    map.clear();
    store.compact().unwrap();
    assert!(store.stats().disk_bytes < 1000);
}

#[test]
fn a_store_stays_where_it_is_when_the_working_directory_changes() {
    let Some(spawn) = split(|path| {
        let [home, away] = ["home", "away"].map(|name| path.join(name));
        [&home, &away].iter().for_each(|dir| std::fs::create_dir_all(dir).unwrap());
        env::set_current_dir(&home).unwrap();
        let store = Store::open("store").unwrap();
        env::set_current_dir(&away).unwrap();
        numbers(&store, "numbers").insert(1, 2);
        store.compact().unwrap();
        assert!(matches!(store.backup(home.join("store/inside")), Err(Error::Io { .. })));
        assert_eq!(std::fs::read_dir(&away).unwrap().count(), 0);
        store.backup("store").unwrap();
        store.close().unwrap();
        for dir in [home, away] {
            assert_eq!(numbers(&Store::open(dir.join("store")).unwrap(), "numbers").get(&1), Some(2));
        }
    }) else {
        return;
    };
    let (_dir, path) = scratch();
    assert!(spawn(&path).0.wait().unwrap().success());
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_store_neither_wakes_nor_writes() {
    use std::fs;

    use crate::support::eventually;

    /// The lines of the kernel's account of each of the store's threads that show whether it has run.
    fn activity() -> Vec<String> {
        let threads =
            fs::read_dir("/proc/self/task").unwrap().map(|task| task.unwrap().path().join("status"));
        let accounts = threads
            .map(|status| fs::read_to_string(status).unwrap())
            .filter(|text| text.contains("txmedley-"));
        let telling = |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
        accounts.map(|text| text.lines().filter(telling).collect()).collect()
    }

    let Some(spawn) = split(|path| {
        let store = Store::builder().flush_interval(Duration::from_millis(1)).open(path).unwrap();
        let map = numbers(&store, "numbers");
        map.insert(1, 1);
        eventually(|| store.stats().flushes == 1);
        let files = crate::support::contents(path);
        // A store that ticked would never be still for a hundred intervals. Reading does not disturb it.
        eventually(|| {
            let before = activity();
            assert_eq!((store.run(|| map.get(&1)).unwrap(), store.sync().is_ok()), (Some(1), true));
            thread::sleep(Duration::from_millis(100));
            before.len() == 2
                && before.iter().all(|thread| thread.contains("sleeping"))
                && activity() == before
        });
        assert_eq!(crate::support::contents(path), files);
    }) else {
        return;
    };
    let (_dir, path) = scratch();
    assert!(spawn(&path).0.wait().unwrap().success());
}

#[cfg(unix)]
#[test]
fn a_store_goes_on_while_the_process_has_no_descriptors() {
    let Some(start) = split(|path| {
        let store = Store::open(path).unwrap();
        let queue = Queue::open(&store, "queue").unwrap();
        let push = || store.run(|| queue.push("x".repeat(1 << 20))).and_then(|()| store.sync()).unwrap();
        let limit = libc::rlimit { rlim_cur: 64, rlim_max: 64 };
        // SAFETY: the pointer is to an `rlimit`.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
        let all: Vec<_> = std::iter::from_fn(|| std::fs::File::open(path).ok()).collect();
        (0..10).for_each(|_| push());
        assert!(store.compact().is_err() && store.last_compaction_error().is_some());
        assert_eq!((store.stats().segments, store.stats().failed_compactions), (1, 1));
        drop(all);
        push();
        assert_eq!(store.stats().segments, 2);
        store.compact().and_then(|()| store.close()).unwrap();
    }) else {
        return;
    };
    let (_dir, path) = scratch();
    assert!(start(&path).0.wait().unwrap().success());
    assert_eq!(Queue::<String>::open(&Store::open(&path).unwrap(), "queue").unwrap().len(), 11);
}

#[cfg(target_os = "linux")]
#[test]
fn a_reader_starts_no_thread() {
    let Some(start) = split(|path| {
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let before = threads();
        let reader = Store::builder().read_only(true).progress(move |_| assert_eq!(threads(), before));
        let store = reader.open(path).unwrap();
        assert_eq!((numbers(&store, "numbers").len(), threads()), (100_000, before));
    }) else {
        return;
    };
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    numbers(&store, "numbers").extend((0..100_000).map(|key| (key, key)));
    store.sync().unwrap();
    assert!(start(&path).0.wait().unwrap().success());
}
