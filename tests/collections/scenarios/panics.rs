//! A panic at any call of user code leaves all of an operation or none, and drops nothing twice.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};

use txmedley::TxManager;

use crate::support::{Bag, Call, Kind, Ledger, Map, Probe, elsewhere, panic_message, rolled_back};

test_on!(everything:
    a_panic_in_user_code_leaves_a_transaction_whole_or_absent,
    a_panic_in_user_code_leaves_a_lone_operation_whole_or_absent,
    a_panic_at_any_point_of_a_closure_rolls_it_back,
    a_caught_panic_in_a_nested_try_run_undoes_only_its_own_work,
    a_destructor_that_runs_while_a_closure_unwinds_is_rolled_back_with_it,
);
test_on!(maps:
    a_panic_in_user_code_leaves_each_map_method_whole_or_absent,
    a_method_whose_panic_is_caught_inside_the_closure_leaves_the_map_sound,
);

/// The ids of a collection's keys and values.
type Contents = [(u64, u64)];

/// What one trial works on.
trait Subject: Sync {
    fn contents(&self) -> Vec<(u64, u64)>;
    fn add(&self, item: Probe);
}

impl Subject for Bag<Probe> {
    fn contents(&self) -> Vec<(u64, u64)> {
        let items: Vec<_> = self.sorted().iter().map(|item| (item.id, item.id)).collect();
        assert_eq!(items.len(), self.len());
        items
    }

    fn add(&self, item: Probe) {
        self.put(item);
    }
}

impl Subject for Map<Probe> {
    fn contents(&self) -> Vec<(u64, u64)> {
        let pairs = self.pairs();
        assert_eq!(pairs.len(), self.len());
        assert!(pairs.iter().all(|(key, value)| self.get(key).as_ref() == Some(value)));
        pairs.iter().map(|(key, value)| (key.id, value.id)).collect()
    }

    fn add(&self, item: Probe) {
        self.insert(item.clone(), item);
    }
}

/// Makes the `nth` call of the given kind panic, silently. The result is negative once it has.
fn arm(ledger: &Ledger, kind: Call, nth: isize) -> Arc<AtomicIsize> {
    let fuse = Arc::new(AtomicIsize::new(nth));
    let burning = fuse.clone();
    ledger.hook(move |call| {
        if call == kind && burning.fetch_sub(1, SeqCst) == 0 {
            panic::resume_unwind(Box::new("planted"));
        }
    });
    fuse
}

/// For every kind of call and every `n`, runs `action` on a subject that holds the even numbers below 12,
/// with a panic at the `n`th call. `judge` gets the contents, and whether the panic reached the caller.
fn at_every_call<S: Subject>(
    make: &dyn Fn(&TxManager) -> S,
    action: &dyn Fn(&TxManager, &S, &'static Ledger),
    judge: &dyn Fn(&Contents, Option<Call>) -> bool,
) {
    for call in Call::ALL {
        for nth in 0.. {
            let (tx, ledger) = (TxManager::new(), Ledger::new());
            let subject = make(&tx);
            (0..12).step_by(2).for_each(|id| subject.add(ledger.probe(id)));

            let fuse = arm(ledger, call, nth);
            let panicked = panic::catch_unwind(AssertUnwindSafe(|| action(&tx, &subject, ledger))).is_err();
            tx.collect();
            ledger.unhook();
            let fired = fuse.load(SeqCst) < 0;
            assert!(fired || !panicked, "a panic that was not planted");

            let contents = subject.contents();
            assert!(judge(&contents, panicked.then_some(call)), "{call:?} {nth}, {panicked}: {contents:?}");
            tx.run(|| subject.add(ledger.probe(99)));
            assert_eq!(elsewhere(|| subject.contents()).len(), contents.len() + 1);

            // The same fuse then burns through the drop of the collection itself.
            let last_fuse = arm(ledger, call, nth);
            let _ = panic::catch_unwind(AssertUnwindSafe(|| drop((subject, tx))));
            ledger.unhook();
            assert!(ledger.alive() == 0, "{call:?} {nth} leaks");
            if !fired && last_fuse.load(SeqCst) >= 0 {
                break;
            }
        }
    }
}

/// An action that panicked has changed nothing, and one that returned has done everything. The
/// exception is the drop of an argument or a result, which may follow the commit.
fn all_or_nothing(done: impl Fn(&Contents) -> bool) -> impl Fn(&Contents, Option<Call>) -> bool {
    move |contents, panic| {
        let untouched = contents.iter().copied().eq((0..12).step_by(2).map(|id| (id, id)));
        match panic {
            None => done(contents),
            Some(Call::Drop) => untouched || done(contents),
            Some(_) => untouched,
        }
    }
}

fn a_panic_in_user_code_leaves_a_transaction_whole_or_absent(kind: Kind) {
    let action = |tx: &TxManager, bag: &Bag<Probe>, ledger: &'static Ledger| {
        tx.run(|| {
            bag.take();
            (20..28).for_each(|id| bag.put(ledger.probe(id)));
            rolled_back(tx, || bag.take());
        });
    };
    at_every_call(&|tx| kind.bag(tx), &action, &all_or_nothing(|contents| contents.len() == 13));
}

fn a_panic_in_user_code_leaves_a_lone_operation_whole_or_absent(kind: Kind) {
    let make = |tx: &TxManager| kind.bag(tx);
    at_every_call(&make, &|_, bag, ledger| bag.put(ledger.probe(5)), &all_or_nothing(|all| all.len() == 7));
    at_every_call(&make, &|_, bag, _| drop(bag.take()), &all_or_nothing(|all| all.len() == 5));
    at_every_call(&make, &|_, bag, _| bag.clear(), &all_or_nothing(|all| all.is_empty()));
    at_every_call(&make, &|_, bag, _| bag.iter().for_each(drop), &all_or_nothing(|all| all.len() == 6));
}

type Method = fn(&Map<Probe>, &'static Ledger);

/// Each way to write a map, with the key that it writes and the value that it leaves there.
const METHODS: [(Method, u64, Option<u64>); 6] = [
    (|map, ledger| drop(map.insert(ledger.probe(5), ledger.probe(50))), 5, Some(50)),
    (|map, ledger| drop(map.insert(ledger.probe(4), ledger.probe(50))), 4, Some(50)),
    (|map, ledger| _ = map.insert_if_absent(ledger.probe(5), ledger.probe(50)), 5, Some(50)),
    (|map, ledger| drop(map.get_or_insert_with(ledger.probe(5), &mut || ledger.probe(50))), 5, Some(50)),
    (|map, ledger| drop(map.update(&ledger.probe(4), &mut |_| ledger.probe(50))), 4, Some(50)),
    (|map, ledger| drop(map.remove(&ledger.probe(4))), 4, None),
];

fn holds(contents: &Contents, key: u64, value: Option<u64>) -> bool {
    let mut expected: Vec<_> = (0..12).step_by(2).filter(|&id| id != key).map(|id| (id, id)).collect();
    expected.extend(value.map(|value| (key, value)));
    expected.sort_unstable();
    contents == expected
}

fn a_panic_in_user_code_leaves_each_map_method_whole_or_absent(kind: Kind) {
    for (method, key, value) in METHODS {
        let judge = all_or_nothing(|contents| holds(contents, key, value));
        at_every_call(&|tx| kind.map(tx), &|_, map, ledger| method(map, ledger), &judge);
    }
}

/// The closure goes on to commit whatever the interrupted method had buffered.
fn a_method_whose_panic_is_caught_inside_the_closure_leaves_the_map_sound(kind: Kind) {
    for (method, key, value) in METHODS {
        let action = |tx: &TxManager, map: &Map<Probe>, ledger| {
            let caught = tx.run(|| panic::catch_unwind(AssertUnwindSafe(|| method(map, ledger))));
            caught.unwrap_or_else(|panic| panic::resume_unwind(panic));
        };
        let whole_or_absent = all_or_nothing(|contents| holds(contents, key, value));
        at_every_call(&|tx| kind.map(tx), &action, &|contents, _| {
            whole_or_absent(contents, Some(Call::Drop))
        });
    }
}

fn a_panic_at_any_point_of_a_closure_rolls_it_back(kind: Kind) {
    let (tx, ledger) = (TxManager::new(), Ledger::new());
    let bag = kind.bag(&tx);
    bag.put(ledger.probe(0));
    for steps in 0..30 {
        let message = panic_message(|| {
            tx.run(|| {
                tx.on_commit(|| unreachable!("the transaction did not commit"));
                (0..steps)
                    .for_each(|id| if id % 3 == 0 { drop(bag.take()) } else { bag.put(ledger.probe(id)) });
                tx.run(|| panic::resume_unwind(Box::new("planted")))
            })
        });
        assert_eq!((message.as_str(), bag.contents()), ("planted", vec![(0, 0)]));
    }
    drop((tx, bag));
    assert_eq!(ledger.alive(), 0);
}

fn a_caught_panic_in_a_nested_try_run_undoes_only_its_own_work(kind: Kind) {
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    tx.run(|| {
        bag.put(1u64);
        panic_message(|| {
            let _: Result<(), ()> = tx.try_run(|| {
                bag.take();
                bag.put(2);
                panic::resume_unwind(Box::new("planted"))
            });
        });
        bag.put(3);
    });
    assert_eq!(bag.sorted(), [1, 3]);
}

fn a_destructor_that_runs_while_a_closure_unwinds_is_rolled_back_with_it(kind: Kind) {
    struct PutOnDrop<'a>(&'a TxManager, &'a Bag<u64>, u64);
    impl Drop for PutOnDrop<'_> {
        fn drop(&mut self) {
            self.0.run(|| self.1.put(self.2));
        }
    }
    let tx = TxManager::new();
    let bag = kind.bag(&tx);
    panic_message(|| {
        let _outside = PutOnDrop(&tx, &bag, 1);
        tx.run(|| {
            let _inside = PutOnDrop(&tx, &bag, 2);
            panic::resume_unwind(Box::new("planted"))
        })
    });
    assert_eq!(bag.sorted(), [1]);
}
