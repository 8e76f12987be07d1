//! loom models of the shipped engine. `scripts/loom.sh` runs them.

mod commit;
mod presence;
mod wait;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

/// Explores `scenario`, and checks that its outcomes over all schedules are exactly `expected`. So a wrong
/// outcome fails, and so does a model that never reaches the race that it is about.
pub(crate) fn outcomes_are<T, const N: usize>(
    expected: [T; N],
    scenario: impl Fn() -> T + Send + Sync + 'static,
) where
    T: Ord + Debug + Send + 'static,
{
    outcomes_within(3, expected, scenario);
}

/// Like [`outcomes_are`], over the schedules with so many preemptions.
fn outcomes_within<T, const N: usize>(
    preemptions: usize,
    expected: [T; N],
    scenario: impl Fn() -> T + Send + Sync + 'static,
) where
    T: Ord + Debug + Send + 'static,
{
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let mut model = loom::model::Builder::new();
    // Two owners can abort each other for as long as the scheduler alternates, so the search needs a bound.
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 20_000;
    let record = Arc::clone(&seen);
    model.check(move || {
        let outcome = scenario();
        record.lock().unwrap().insert(outcome);
    });
    assert_eq!(*seen.lock().unwrap(), BTreeSet::from(expected));
}

/// Runs two closures on threads of their own.
pub(crate) fn race<A: 'static, B: 'static>(
    a: impl FnOnce() -> A + 'static,
    b: impl FnOnce() -> B + 'static,
) -> (A, B) {
    let a = loom::thread::spawn(a);
    let b = loom::thread::spawn(b);
    (a.join().unwrap(), b.join().unwrap())
}
