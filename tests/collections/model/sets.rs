//! `HashSet` and `TreeSet`, against `BTreeSet`.

use std::collections::BTreeSet;
use std::ops::{Range, RangeBounds};

use proptest::prelude::*;
use proptest::sample::select;
use txmedley::{HashSet, TreeSet};

use super::numbers::{Number, Sieve, bounds, key, keys, sieve};
use super::program::{Modelled, assert_same_walk, check, ends};
use crate::support::{Bounds, Probe, watched};

#[test]
fn a_hash_set_behaves_as_a_btree_set() {
    watched(|| {
        check(ops(), &|tx| Box::new(HashSet::<u64>::new(tx)));
        check(ops(), &|tx| Box::new(HashSet::<Probe>::new(tx)));
    });
}

#[test]
fn a_tree_set_behaves_as_a_btree_set() {
    watched(|| {
        check(ops(), &|tx| Box::new(TreeSet::<u64>::new(tx)));
        check(ops(), &|tx| Box::new(TreeSet::<Probe>::new(tx)));
    });
}

#[derive(Clone, Debug)]
pub enum Op {
    Contains(u64),
    Insert(u64),
    Extend(Range<u64>),
    Remove(u64),
    Retain(Sieve),
    Clear,
    Look,
    PopFirst,
    PopLast,
    Range(Bounds<u64>, Vec<bool>),
}

fn ops() -> BoxedStrategy<Op> {
    prop_oneof![
        3 => key().prop_map(Op::Contains),
        6 => key().prop_map(Op::Insert),
        2 => keys().prop_map(Op::Extend),
        4 => key().prop_map(Op::Remove),
        2 => sieve().prop_map(Op::Retain),
        4 => select(vec![Op::Clear, Op::Look, Op::PopFirst, Op::PopLast]),
        2 => (bounds(), ends()).prop_map(|(bounds, ends)| Op::Range(bounds, ends)),
    ]
    .boxed()
}

/// Applies an operation that both sets have. The arms at the end are for the others.
macro_rules! apply {
    ($set:ident, $op:ident, $model:ident, $($others:tt)+) => {
        match $op.clone() {
            Op::Contains(item) => assert_eq!($set.contains(&T::of(item)), $model.contains(&item)),
            Op::Insert(item) => assert_eq!($set.insert(T::of(item)), $model.insert(item)),
            Op::Extend(items) => ($set.clone().extend(items.clone().map(T::of)), $model.extend(items)).0,
            Op::Remove(item) => assert_eq!($set.remove(&T::of(item)), $model.remove(&item)),
            Op::Retain(sieve) => {
                $set.retain(|item| sieve.accepts(item.number()));
                $model.retain(|&item| sieve.accepts(item));
            }
            Op::Clear => ($set.clear(), $model.clear()).0,
            $($others)+
        }
    };
}

impl<T: Number> Modelled for HashSet<T> {
    type Op = Op;
    type Model = BTreeSet<u64>;

    fn apply(&self, op: &Op, model: &mut Self::Model) {
        apply!(self, op, model, Op::Look | Op::PopFirst | Op::PopLast | Op::Range(..) => self.compare(model));
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty()));
        let mut items = Vec::from_iter(self.iter().map(T::into_number));
        items.sort_unstable();
        assert_eq!(items, Vec::from_iter(model.clone()));
    }
}

impl<T: Number> Modelled for TreeSet<T> {
    type Op = Op;
    type Model = BTreeSet<u64>;

    fn apply(&self, op: &Op, model: &mut Self::Model) {
        apply!(self, op, model,
            Op::Look => self.compare(model),
            Op::PopFirst => assert_eq!(self.pop_first().map(T::into_number), model.pop_first()),
            Op::PopLast => assert_eq!(self.pop_last().map(T::into_number), model.pop_last()),
            Op::Range(bounds, ends) => {
                let mut expected = model.iter().copied().filter(|item| bounds.contains(item));
                assert_same_walk(&ends, &mut self.range(T::bounds(bounds)).map(T::into_number), &mut expected);
            }
        );
    }

    fn compare(&self, model: &Self::Model) {
        assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty()));
        assert_eq!(self.first().map(T::into_number), model.first().copied());
        assert_eq!(self.last().map(T::into_number), model.last().copied());
        assert_eq!(Vec::from_iter(self.iter().map(T::into_number)), Vec::from_iter(model.clone()));
    }
}
