//! Random programs give the same results on each structure as on `BTreeMap` or `VecDeque`.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::ops::{Bound, Range, RangeBounds};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};
use txmedley::{Queue, TxCell, TxManager};

use crate::support::{Bounds, Kind, Map, watched};

test_on!(maps_and_collisions: a_map_behaves_as_a_btree_map);

#[derive(Clone, Debug)]
enum Program<Op> {
    Op(Op),
    Run(Vec<Program<Op>>),
    TryRun { body: Vec<Program<Op>>, fails: bool },
}

/// A structure, and how to apply an operation both to it and to its model.
trait Modelled {
    type Op: Clone + Debug + 'static;
    type Model: Clone + Default;

    fn apply(&self, op: &Self::Op, model: &mut Self::Model);
    fn compare(&self, model: &Self::Model);
}

fn execute<S: Modelled>(tx: &TxManager, subject: &S, programs: &[Program<S::Op>], model: &mut S::Model) {
    for program in programs {
        let attempt = |body| {
            let mut changed = model.clone();
            execute(tx, subject, body, &mut changed);
            changed
        };
        match program {
            Program::Op(op) => subject.apply(op, model),
            Program::Run(body) => *model = tx.run(|| attempt(body)),
            Program::TryRun { body, fails } => {
                match tx.try_run(|| Some(attempt(body)).filter(|_| !fails).ok_or(())) {
                    Ok(changed) => *model = changed,
                    Err(()) => subject.compare(model),
                }
            }
        }
    }
}

fn check<S: Modelled>(ops: impl Strategy<Value = S::Op> + 'static, make: impl Fn(&TxManager) -> S) {
    let program = ops.prop_map(Program::Op).prop_recursive(3, 40, 8, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..8).prop_map(Program::Run),
            (vec(inner, 0..8), any::<bool>()).prop_map(|(body, fails)| Program::TryRun { body, fails }),
        ]
    });
    let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let result = runner.run(&vec(program, 0..24), |programs| {
        let tx = TxManager::new();
        let (subject, mut model) = (make(&tx), S::Model::default());
        execute(&tx, &subject, &programs, &mut model);
        subject.compare(&model);
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

#[derive(Clone, Debug)]
enum MapOp {
    Get(u64),
    Insert(u64, u64),
    InsertIfAbsent(u64, u64),
    GetOrInsert(u64, u64),
    Update(u64, u64),
    Remove(u64),
    /// Enough keys at once to resize a table or rotate a tree.
    InsertAll(Range<u64>),
    RemoveAll(Range<u64>),
    Len,
    Iter,
    Clear,
    Ends,
    PopFirst,
    PopLast,
    /// Each flag says whether the next pair comes from the back.
    Range(Bounds<u64>, Vec<bool>),
}

impl Modelled for Map<u64> {
    type Op = MapOp;
    type Model = BTreeMap<u64, u64>;

    fn apply(&self, op: &MapOp, model: &mut Self::Model) {
        let copied = |(key, value): (&u64, &u64)| (*key, *value);
        match (op.clone(), self.as_ordered()) {
            (MapOp::Get(key), _) => {
                let expected = model.get(&key).copied();
                assert_eq!((self.get(&key), self.contains_key(&key)), (expected, expected.is_some()));
                assert_eq!(self.read(&key, &mut |value| !value), expected.map(|value| !value));
            }
            (MapOp::Insert(key, value), _) => assert_eq!(self.insert(key, value), model.insert(key, value)),
            (MapOp::InsertIfAbsent(key, value), _) => {
                assert_eq!(self.insert_if_absent(key, value), !model.contains_key(&key));
                model.entry(key).or_insert(value);
            }
            (MapOp::GetOrInsert(key, value), _) => {
                assert_eq!(self.get_or_insert_with(key, &mut || value), *model.entry(key).or_insert(value));
            }
            (MapOp::Update(key, mask), _) => {
                model.entry(key).and_modify(|value| *value ^= mask);
                assert_eq!(self.update(&key, &mut |value| value ^ mask), model.get(&key).copied());
            }
            (MapOp::Remove(key), _) => assert_eq!(self.remove(&key), model.remove(&key)),
            (MapOp::InsertAll(keys), _) => keys.for_each(|key| self.apply(&MapOp::Insert(key, key), model)),
            (MapOp::RemoveAll(keys), _) => keys.for_each(|key| self.apply(&MapOp::Remove(key), model)),
            (MapOp::Len, _) => assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty())),
            (MapOp::Clear, _) => (self.clear(), model.clear()).0,
            (MapOp::Iter, _) | (_, None) => self.compare(model),
            (MapOp::Ends, Some(map)) => {
                assert_eq!(map.first(), model.first_key_value().map(copied));
                assert_eq!(map.last(), model.last_key_value().map(copied));
            }
            (MapOp::PopFirst, Some(map)) => assert_eq!(map.pop_first(), model.pop_first()),
            (MapOp::PopLast, Some(map)) => assert_eq!(map.pop_last(), model.pop_last()),
            (MapOp::Range(bounds, from_back), Some(map)) => {
                let mut expected = model.iter().map(copied).filter(|pair| bounds.contains(&pair.0));
                let mut range = map.range(bounds);
                for back in from_back {
                    match back {
                        true => assert_eq!(range.next_back(), expected.next_back()),
                        false => assert_eq!(range.next(), expected.next()),
                    }
                }
                assert_eq!(Vec::from_iter(range), Vec::from_iter(expected));
            }
        }
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.pairs()), (model.len(), Vec::from_iter(model.clone())));
    }
}

fn a_map_behaves_as_a_btree_map(kind: Kind) {
    let key = || prop_oneof![4 => 0..12u64, 2 => 0..150u64];
    let pair = || (key(), any::<u64>());
    let bound = || {
        prop_oneof![key().prop_map(Bound::Included), key().prop_map(Bound::Excluded), Just(Bound::Unbounded)]
    };
    let ops = prop_oneof![
        3 => key().prop_map(MapOp::Get),
        6 => pair().prop_map(|(key, value)| MapOp::Insert(key, value)),
        2 => pair().prop_map(|(key, value)| MapOp::InsertIfAbsent(key, value)),
        2 => pair().prop_map(|(key, value)| MapOp::GetOrInsert(key, value)),
        2 => pair().prop_map(|(key, mask)| MapOp::Update(key, mask)),
        5 => key().prop_map(MapOp::Remove),
        1 => (key(), 0..200u64).prop_map(|(start, count)| MapOp::InsertAll(start..start + count)),
        1 => (key(), 0..250u64).prop_map(|(start, count)| MapOp::RemoveAll(start..start + count)),
        4 => select(vec![MapOp::Len, MapOp::Iter, MapOp::Clear, MapOp::Ends, MapOp::PopFirst, MapOp::PopLast]),
        3 => ((bound(), bound()), vec(any::<bool>(), 0..12)).prop_map(|(bounds, ends)| MapOp::Range(bounds, ends)),
    ];
    check(ops, |tx| kind.map::<u64>(tx));
}

#[derive(Clone, Debug)]
enum QueueOp {
    Push(u64),
    Pop,
    Look,
    Clear,
}

impl Modelled for Queue<u64> {
    type Op = QueueOp;
    type Model = VecDeque<u64>;

    fn apply(&self, op: &QueueOp, model: &mut Self::Model) {
        match *op {
            QueueOp::Push(item) => (self.push(item), model.push_back(item)).0,
            QueueOp::Pop => assert_eq!(self.pop(), model.pop_front()),
            QueueOp::Look => self.compare(model),
            QueueOp::Clear => (self.clear(), model.clear()).0,
        }
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty()));
        assert_eq!((self.peek(), &VecDeque::from_iter(self.iter())), (model.front().copied(), model));
    }
}

#[test]
fn a_queue_behaves_as_a_vec_deque() {
    watched(|| {
        let ops = prop_oneof![
            10 => any::<u64>().prop_map(QueueOp::Push),
            8 => Just(QueueOp::Pop),
            3 => Just(QueueOp::Look),
            1 => Just(QueueOp::Clear),
        ];
        check(ops, Queue::new);
    });
}

#[derive(Clone, Debug)]
enum CellOp {
    Set(u64),
    Replace(u64),
    Update(u64),
    Look,
}

impl Modelled for TxCell<u64> {
    type Op = CellOp;
    type Model = u64;

    fn apply(&self, op: &CellOp, model: &mut u64) {
        match *op {
            CellOp::Set(value) => (self.set(value), *model = value).0,
            CellOp::Replace(value) => assert_eq!(self.replace(value), std::mem::replace(model, value)),
            CellOp::Update(mask) => {
                *model ^= mask;
                assert_eq!(self.update(|value| value ^ mask), *model);
            }
            CellOp::Look => self.compare(model),
        }
    }

    fn compare(&self, model: &u64) {
        assert_eq!((self.get(), self.read(|value| !value)), (*model, !model));
    }
}

#[test]
fn a_cell_behaves_as_a_variable() {
    watched(|| {
        let with = |op: fn(u64) -> CellOp| any::<u64>().prop_map(op);
        let ops =
            prop_oneof![with(CellOp::Set), with(CellOp::Replace), with(CellOp::Update), Just(CellOp::Look)];
        check(ops, |tx| TxCell::new(tx, 0));
    });
}
