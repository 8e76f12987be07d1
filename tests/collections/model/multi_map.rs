//! `MultiMap`, against a `BTreeSet` of pairs.

use std::collections::BTreeSet;
use std::ops::Range;

use proptest::prelude::*;
use txmedley::MultiMap;

use super::numbers::{Number, key, keys};
use super::program::{Modelled, assert_same_walk, check, ends};
use crate::support::{Probe, watched};

#[test]
fn a_multi_map_behaves_as_a_btree_set_of_pairs() {
    watched(|| {
        check(ops(), &|tx| Box::new(MultiMap::<u64, u64>::new(tx)));
        check(ops(), &|tx| Box::new(MultiMap::<Probe, Probe>::new(tx)));
    });
}

#[derive(Clone, Debug)]
pub enum Op {
    Contains(u64, u64),
    Insert(u64, u64),
    /// Enough values for one key to fill several leaves.
    Extend(u64, Range<u64>),
    Remove(u64, u64),
    RemoveAll(u64),
    Get(u64, Vec<bool>),
    Iter(Vec<bool>),
    Clear,
}

fn ops() -> BoxedStrategy<Op> {
    let value = || prop_oneof![8 => key(), 1 => Just(u64::MAX)];
    let key = || 0..6u64;
    let with = |op: fn(u64, u64) -> Op| (key(), value()).prop_map(move |(key, value)| op(key, value));
    prop_oneof![
        4 => with(Op::Contains),
        10 => with(Op::Insert),
        2 => (key(), keys()).prop_map(|(key, values)| Op::Extend(key, values)),
        6 => with(Op::Remove),
        4 => key().prop_map(Op::RemoveAll),
        4 => (key(), ends()).prop_map(|(key, ends)| Op::Get(key, ends)),
        1 => ends().prop_map(Op::Iter),
        1 => Just(Op::Clear),
    ]
    .boxed()
}

impl<T: Number> Modelled for MultiMap<T, T> {
    type Op = Op;
    type Model = BTreeSet<(u64, u64)>;

    fn apply(&self, op: &Op, model: &mut Self::Model) {
        let (of, under) = (T::of, |key| (key, 0)..=(key, u64::MAX));
        match op.clone() {
            Op::Contains(key, value) => {
                assert_eq!(self.contains(&of(key), &of(value)), model.contains(&(key, value)));
                assert_eq!(self.contains_key(&of(key)), model.range(under(key)).next().is_some());
            }
            Op::Insert(key, value) => assert_eq!(self.insert(of(key), of(value)), model.insert((key, value))),
            Op::Extend(key, values) => {
                self.clone().extend(values.clone().map(|value| (of(key), of(value))));
                model.extend(values.map(|value| (key, value)));
            }
            Op::Remove(key, value) => {
                assert_eq!(self.remove(&of(key), &of(value)), model.remove(&(key, value)))
            }
            Op::RemoveAll(key) => {
                assert_eq!(self.remove_all(&of(key)), model.extract_if(under(key), |_| true).count());
            }
            Op::Get(key, ends) => {
                let mut expected = model.range(under(key)).map(|pair| pair.1);
                assert_same_walk(&ends, &mut self.get(&of(key)).map(T::into_number), &mut expected);
            }
            Op::Iter(ends) => {
                assert_same_walk(&ends, &mut self.iter().map(T::numbers), &mut model.iter().copied())
            }
            Op::Clear => (self.clear(), model.clear()).0,
        }
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty()));
        assert_eq!(Vec::from_iter(self.iter().map(T::numbers)), Vec::from_iter(model.clone()));
    }
}
