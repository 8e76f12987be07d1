//! Random nestings of transactions, rollbacks and waits around any structure's operations.

use std::fmt::Debug;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};
use txmedley::TxManager;

use super::numbers::dropping_each_probe_once;

/// A structure, and how to apply an operation both to it and to its model.
pub trait Modelled {
    type Op: Clone + Debug + 'static;
    type Model: Clone + Default;

    fn apply(&self, op: &Self::Op, model: &mut Self::Model);
    fn compare(&self, model: &Self::Model);

    /// Applies an operation that is outside every transaction, and so may wait.
    fn apply_alone(&self, op: &Self::Op, model: &mut Self::Model) {
        self.apply(op, model);
    }
}

#[derive(Clone, Debug)]
enum Program<Op> {
    Op(Op),
    Run(Vec<Program<Op>>),
    TryRun { body: Vec<Program<Op>>, fails: bool },
}

/// The forms of a wait. None sleeps: `Blocking` is used only when it succeeds at once.
#[derive(Clone, Copy, Debug)]
pub enum Wait {
    Blocking,
    Timeout,
    Async,
}

pub fn wait() -> impl Strategy<Value = Wait> {
    select(&[Wait::Blocking, Wait::Timeout, Wait::Async][..])
}

/// Polls the future once, and drops it.
pub fn poll_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// Choices of an iterator's end. Each flag says whether the next item comes from the back.
pub fn ends() -> impl Strategy<Value = Vec<bool>> {
    vec(any::<bool>(), 0..12)
}

/// Takes items from those ends of both iterators, and then the rest from the front.
pub fn assert_same_walk<T: Debug + PartialEq>(
    from_back: &[bool],
    actual: &mut dyn DoubleEndedIterator<Item = T>,
    expected: &mut dyn DoubleEndedIterator<Item = T>,
) {
    for back in from_back {
        match back {
            true => assert_eq!(actual.next_back(), expected.next_back()),
            false => assert_eq!(actual.next(), expected.next()),
        }
    }
    assert_eq!(Vec::from_iter(actual), Vec::from_iter(expected));
}

struct Execution<'a, Op, Model> {
    tx: &'a TxManager,
    subject: &'a dyn Modelled<Op = Op, Model = Model>,
}

impl<Op: Clone + Debug + 'static, Model: Clone + Default> Execution<'_, Op, Model> {
    /// The model after `body`.
    fn attempt(&self, body: &[Program<Op>], model: &Model) -> Model {
        let mut changed = model.clone();
        body.iter().for_each(|program| self.nested(program, &mut changed));
        changed
    }

    fn settle(&self, committed: Option<Model>, model: &mut Model) {
        match committed {
            Some(changed) => *model = changed,
            None => self.subject.compare(model),
        }
    }

    fn nested(&self, program: &Program<Op>, model: &mut Model) {
        match program {
            Program::Op(op) => self.subject.apply(op, model),
            Program::Run(body) => *model = self.tx.run(|| self.attempt(body, model)),
            Program::TryRun { body, fails } => {
                let result = self.tx.try_run(|| Some(self.attempt(body, model)).filter(|_| !fails).ok_or(()));
                self.settle(result.ok(), model);
            }
        }
    }

    /// With `wait`, a transaction is that wait's closure, and fails by giving `None`.
    fn outermost(&self, program: &Program<Op>, wait: Option<Wait>, model: &mut Model) {
        let (body, fails, wait) = match (program, wait) {
            (Program::Op(op), _) => return self.subject.apply_alone(op, model),
            (_, None) => return self.nested(program, model),
            (Program::Run(body), Some(wait)) => (body, false, wait),
            (Program::TryRun { body, fails }, Some(wait)) => (body, *fails, wait),
        };
        let condition: &dyn Fn() -> Option<Model> = &|| Some(self.attempt(body, model)).filter(|_| !fails);
        let committed = match wait {
            Wait::Blocking if !fails => Some(self.tx.wait(condition)),
            Wait::Blocking | Wait::Timeout => self.tx.wait_timeout(Duration::ZERO, condition),
            Wait::Async => poll_once(self.tx.wait_async(|| {
                // A wait without a timeout must read something.
                self.subject.compare(model);
                condition()
            })),
        };
        assert_eq!(committed.is_none(), fails);
        self.settle(committed, model);
    }
}

type Subject<Op, Model> = Box<dyn Modelled<Op = Op, Model = Model>>;

/// Runs random programs of `ops`, each on a new structure from `make`.
pub fn check<Op: Clone + Debug + 'static, Model: Clone + Default>(
    ops: BoxedStrategy<Op>,
    make: &dyn Fn(&TxManager) -> Subject<Op, Model>,
) {
    let program = ops.prop_map(Program::Op).prop_recursive(3, 40, 8, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..8).prop_map(Program::Run),
            (vec(inner, 0..8), any::<bool>()).prop_map(|(body, fails)| Program::TryRun { body, fails }),
        ]
    });
    let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let result = runner.run(&vec((program, proptest::option::weighted(0.25, wait())), 0..24), |programs| {
        dropping_each_probe_once(&|| {
            let tx = TxManager::new();
            let (subject, mut model) = (make(&tx), Model::default());
            let execution = Execution { tx: &tx, subject: &*subject };
            programs.iter().for_each(|(program, wait)| execution.outermost(program, *wait, &mut model));
            subject.compare(&model);
        });
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}
