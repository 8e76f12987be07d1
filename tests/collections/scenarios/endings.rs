//! A thread may end at any point of a call, and its thread-locals' destructors can still use the collections.

use std::cell::OnceCell;
use std::sync::mpsc;
use std::{mem, thread};

use txmedley::{Queue, TxManager, outside};

use crate::support::{Bag, Call, Kind, Ledger, Probe, elsewhere};

test_on!(everything: a_thread_that_dies_of_a_panic_leaves_only_its_commits);

/// The only handles that a thread has. Its destructor uses them, reports, and drops them.
struct Estate {
    tx: TxManager,
    bag: Bag<Probe>,
    ledger: &'static Ledger,
    report: Box<dyn Fn(Report)>,
}

/// What the destructor found, and what was committed after it had added 8 and 9.
type Report = [Vec<u64>; 2];

impl Estate {
    /// Gives the thread an estate that holds 1, and runs `life`. A late one comes after other transactions, so its
    /// destructor is newer than any that the library has registered so far.
    fn live(kind: Kind, is_late: bool, report: Box<dyn Fn(Report)>, life: &dyn Fn(&Estate)) {
        thread_local!(static ESTATE: OnceCell<Estate> = const { OnceCell::new() });
        let tx = TxManager::new();
        let earlier = if is_late { 100 } else { 0 };
        (0..earlier).for_each(|_| tx.run(|| ()));
        ESTATE.with(|estate| {
            let estate =
                estate.get_or_init(|| Estate { bag: kind.bag(&tx), tx, ledger: Ledger::new(), report });
            (0..earlier).for_each(|_| estate.tx.run(|| ()));
            estate.put(1);
            life(estate);
        });
    }

    fn put(&self, id: u64) {
        self.bag.put(self.ledger.probe(id));
    }

    fn ids(&self) -> Vec<u64> {
        self.bag.sorted().iter().map(|probe| probe.id).collect()
    }

    /// Calls `end` from the next such call into a probe.
    fn end_in(&self, place: Call, end: fn()) {
        let ledger = self.ledger;
        ledger.hook(move |call| (call == place).then(|| (ledger.unhook(), end())).map_or((), drop));
    }
}

impl Drop for Estate {
    fn drop(&mut self) {
        let found = self.ids();
        self.put(8);
        self.tx.run(|| self.put(9));
        self.tx.collect();
        (self.report)([found, outside(|| self.ids())]);
    }
}

struct EndOnDrop(fn());

impl Drop for EndOnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

/// Calls the function that ends the thread, from somewhere inside a call that leaves only 1 in the bag.
type Scene = fn(&Estate, fn());

const SCENES: [Scene; 9] = [
    |own, end| own.tx.run(|| (own.put(2), end()).1),
    |own, end| own.tx.run(|| (own.put(2), own.tx.run(|| (own.put(3), end()))).0),
    |own, end| own.tx.run(|| (own.put(2), outside(end)).1),
    |own, end| own.tx.run(|| (own.put(2), outside(|| own.tx.run(|| (own.put(3), end())))).0),
    |own, end| own.tx.run(|| own.tx.on_commit(end)),
    |own, end| (own.end_in(Call::Clone, end), own.bag.take()).0,
    |own, end| (own.end_in(Call::Clone, end), own.bag.iter().next()).0,
    // With priority.
    |own, end| lose(own, &mut |losses| (losses == 8).then(end).and(None)),
    // Between two attempts.
    |own, end| lose(own, &mut |_| Some(EndOnDrop(end))),
];

/// Runs a transaction that another thread always defeats. Its closure ends with `finish`.
fn lose(own: &Estate, finish: &mut dyn FnMut(u32) -> Option<EndOnDrop>) {
    let (bag, mut losses) = (&own.bag, 0..);
    own.tx.run(|| {
        own.bag.clear();
        own.put(2);
        elsewhere(|| bag.put(bag.take().unwrap()));
        finish(losses.next().unwrap())
    });
}

fn expected() -> Report {
    [vec![1], vec![1, 8, 9]]
}

fn a_thread_that_dies_of_a_panic_leaves_only_its_commits(kind: Kind) {
    for (scene, is_late) in SCENES.into_iter().flat_map(|scene| [(scene, false), (scene, true)]) {
        let (sender, reports) = mpsc::channel();
        let life = move || {
            let report = Box::new(move |report| sender.send(report).unwrap());
            Estate::live(kind, is_late, report, &|own| {
                scene(own, || std::panic::resume_unwind(Box::new(())))
            });
        };
        assert!(thread::spawn(life).join().is_err());
        assert_eq!(reports.recv(), Ok(expected()));
    }
}

#[test]
fn an_iterator_that_an_ended_thread_forgot_keeps_nothing_past_the_last_handle() {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let queue = Queue::new(&tx);
    (0..50).for_each(|id| queue.push(ledger.probe(id)));
    elsewhere(|| mem::forget(queue.iter()));
    queue.clear();
    tx.collect();
    assert_eq!(ledger.alive(), 50);
    drop((tx, queue));
    assert_eq!(ledger.alive(), 0);
}

/// glibc's `exit` runs the calling thread's destructors, on top of the call that it is in.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod exit {
    use std::process::{self, Command};
    use std::{env, thread};

    use super::{Call, Estate, Kind, SCENES, Scene, expected};

    test_on!(everything: destructors_see_only_commits_wherever_the_process_exits);

    const CHILD_MARK: &str = "TXMEDLEY_TEST_SCENE";

    /// A panic would go no further than the destructor.
    const IN_DESTRUCTORS: [Scene; 2] = [
        |own, end| {
            // Without a snapshot, the transaction's own end might drop the old item.
            let snapshot = own.bag.iter();
            own.tx.run(|| (own.bag.clear(), own.put(1)));
            own.end_in(Call::Drop, end);
            drop(snapshot);
            own.tx.collect();
        },
        |own, end| {
            let other = Kind::Queue.bag(&own.tx);
            (0..3).for_each(|id| other.put(own.ledger.probe(id)));
            own.end_in(Call::Drop, end);
        },
    ];

    fn destructors_see_only_commits_wherever_the_process_exits(kind: Kind) {
        let scenes = SCENES.into_iter().chain(IN_DESTRUCTORS);
        for (number, (scene, is_late)) in scenes.flat_map(|scene| [(scene, false), (scene, true)]).enumerate()
        {
            match env::var(CHILD_MARK) {
                Ok(chosen) if chosen == number.to_string() => {
                    let report = Box::new(|report| println!("{report:?}"));
                    Estate::live(kind, is_late, report, &|own| scene(own, || process::exit(0)));
                    process::abort();
                }
                Ok(_) => {}
                Err(_) => assert_child_reports(number),
            }
        }
    }

    fn assert_child_reports(scene: usize) {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
        // What the unfinished call holds is never freed.
        child.env("ASAN_OPTIONS", "detect_leaks=0").env(CHILD_MARK, scene.to_string());
        let output = child.output().unwrap();
        let reported = String::from_utf8_lossy(&output.stdout).contains(&format!("{:?}", expected()));
        assert!(output.status.success() && reported, "scene {scene}: {output:?}");
    }
}
