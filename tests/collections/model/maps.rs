//! The three maps, against `BTreeMap`.

use std::collections::BTreeMap;
use std::mem;
use std::ops::{Range, RangeBounds};

use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::numbers::{Number, Sieve, bounds, key, keys, sieve};
use super::program::{Modelled, assert_same_walk, check, ends};
use crate::support::{Bounds, Kind, Map, Probe};

test_on!(maps_and_collisions: a_map_behaves_as_a_btree_map, a_map_of_nodes_behaves_as_a_btree_map);

fn a_map_behaves_as_a_btree_map(kind: Kind) {
    check(ops(), &|tx| Box::new(kind.map::<u64>(tx)));
}

fn a_map_of_nodes_behaves_as_a_btree_map(kind: Kind) {
    check(ops(), &|tx| Box::new(kind.map::<Probe>(tx)));
}

/// An operation that a method's closure makes on the same map, the first time that it is called.
type Meddling = Option<Box<Op>>;

#[derive(Clone, Debug)]
pub enum Op {
    Get(u64),
    Insert(u64, u64),
    Set(u64, u64),
    InsertIfAbsent(u64, u64),
    GetOrInsert(u64, u64),
    Update(u64, u64),
    Modify(u64, u64, Meddling),
    Upsert(u64, u64, Meddling),
    Remove(u64),
    Delete(u64),
    RemoveIf(u64, Sieve, Meddling),
    Retain(Sieve, Meddling),
    InsertAll(Range<u64>),
    RemoveAll(Range<u64>),
    Len,
    Iter,
    /// `keys`, `values` and `for_each`.
    Parts(Vec<bool>),
    Clear,
    Ends,
    PopFirst,
    PopLast,
    Range(Bounds<u64>, Vec<bool>),
    RemoveRange(Bounds<u64>),
}

fn ops() -> BoxedStrategy<Op> {
    let pair = || (key(), any::<u64>());
    let with = |op: fn(u64, u64) -> Op| pair().prop_map(move |(key, value)| op(key, value));
    let plain = prop_oneof![
        3 => key().prop_map(Op::Get),
        4 => with(Op::Insert),
        3 => with(Op::Set),
        2 => with(Op::InsertIfAbsent),
        2 => with(Op::GetOrInsert),
        2 => with(Op::Update),
        3 => key().prop_map(Op::Remove),
        2 => key().prop_map(Op::Delete),
        3 => keys().prop_map(Op::InsertAll),
        1 => keys().prop_map(Op::RemoveAll),
        4 => select(vec![Op::Len, Op::Iter, Op::Clear, Op::Ends, Op::PopFirst, Op::PopLast]),
        1 => ends().prop_map(Op::Parts),
        3 => (bounds(), ends()).prop_map(|(bounds, ends)| Op::Range(bounds, ends)),
        2 => bounds().prop_map(Op::RemoveRange),
    ]
    .boxed();
    let meddling = || weighted(0.4, plain.clone().prop_map(Box::new));
    prop_oneof![
        16 => plain.clone(),
        1 => (pair(), meddling()).prop_map(|((key, mask), meddling)| Op::Modify(key, mask, meddling)),
        1 => (pair(), meddling()).prop_map(|((key, mask), meddling)| Op::Upsert(key, mask, meddling)),
        1 => (key(), sieve(), meddling()).prop_map(|(key, sieve, meddling)| Op::RemoveIf(key, sieve, meddling)),
        1 => (sieve(), meddling()).prop_map(|(sieve, meddling)| Op::Retain(sieve, meddling)),
    ]
    .boxed()
}

/// What `upsert` gives an absent key, before it changes that.
const MADE: u64 = 7;

impl<T: Number> Modelled for Map<T> {
    type Op = Op;
    type Model = BTreeMap<u64, u64>;

    fn apply(&self, op: &Op, model: &mut Self::Model) {
        let (of, number, pair) = (T::of, |item: Option<T>| item.map(T::into_number), T::numbers);
        let copied = |(key, value): (&u64, &u64)| (*key, *value);
        let meddle = |meddling: &mut Meddling, model: &mut _| {
            meddling.take().inspect(|op| self.apply(op, model));
        };
        let flip = |value: &mut T, mask| mem::replace(value, of(value.number() ^ mask));
        match (op.clone(), self.as_ordered()) {
            (Op::Get(key), _) => {
                let (at, expected) = (&of(key), model.get(&key).copied());
                assert_eq!((number(self.get(at)), self.contains_key(at)), (expected, expected.is_some()));
                assert_eq!(number(self.read(at, &mut |value| of(!value.number()))), expected.map(|n| !n));
                assert_eq!(self.get_key_value(at).map(pair), model.get_key_value(&key).map(copied));
            }
            (Op::Insert(key, value), _) => {
                assert_eq!(number(self.insert(of(key), of(value))), model.insert(key, value));
            }
            (Op::Set(key, value), _) => (self.set(of(key), of(value)), model.insert(key, value)).0,
            (Op::InsertIfAbsent(key, value), _) => {
                assert_eq!(self.insert_if_absent(of(key), of(value)), !model.contains_key(&key));
                model.entry(key).or_insert(value);
            }
            (Op::GetOrInsert(key, value), _) => {
                let got = self.get_or_insert_with(of(key), &mut || of(value));
                assert_eq!(got.number(), *model.entry(key).or_insert(value));
            }
            (Op::Update(key, mask), _) => {
                model.entry(key).and_modify(|value| *value ^= mask);
                let new = self.update(&of(key), &mut |value| of(value.number() ^ mask));
                assert_eq!(number(new), model.get(&key).copied());
            }
            (Op::Modify(key, mask, mut meddling), _) => {
                let old = model.get(&key).copied();
                let mut change = |value: &mut T| (meddle(&mut meddling, model), flip(value, mask)).1;
                assert_eq!(number(self.modify(&of(key), &mut change)), old);
                model.extend(old.map(|old| (key, old ^ mask)));
            }
            (Op::Upsert(key, mask, mut meddling), _) => {
                let old = model.get(&key).copied().unwrap_or(MADE);
                let mut change = |value: &mut T| (meddle(&mut meddling, model), flip(value, mask)).1;
                assert_eq!(self.upsert(of(key), &mut || of(MADE), &mut change).number(), old);
                model.insert(key, old ^ mask);
            }
            (Op::Remove(key), _) => assert_eq!(number(self.remove(&of(key))), model.remove(&key)),
            (Op::Delete(key), _) => assert_eq!(self.delete(&of(key)), model.remove(&key).is_some()),
            (Op::RemoveIf(key, sieve, mut meddling), _) => {
                let doomed = model.get(&key).is_some_and(|&value| sieve.accepts(value));
                let removed = self.remove_if(&of(key), &mut |value| {
                    meddle(&mut meddling, model);
                    sieve.accepts(value.number())
                });
                assert_eq!(number(removed), if doomed { model.remove(&key) } else { None });
            }
            (Op::Retain(sieve, mut meddling), _) => {
                let (before, mut shown) = (Vec::from_iter(model.clone()), Vec::new());
                self.retain(&mut |key, value| {
                    meddle(&mut meddling, model);
                    shown.push((key.number(), value.number()));
                    sieve.accepts(value.number())
                });
                shown.sort_unstable();
                assert_eq!(shown, before);
                before
                    .iter()
                    .filter(|pair| !sieve.accepts(pair.1))
                    .for_each(|pair| _ = model.remove(&pair.0));
            }
            (Op::InsertAll(keys), _) => keys.for_each(|key| self.apply(&Op::Insert(key, key), model)),
            (Op::RemoveAll(keys), _) => keys.for_each(|key| self.apply(&Op::Remove(key), model)),
            (Op::Len, _) => assert_eq!((self.len(), self.is_empty()), (model.len(), model.is_empty())),
            (Op::Parts(ends), ordered) => {
                self.compare(model);
                let (pairs, mut visited) = (Vec::from_iter(self.iter().map(pair)), Vec::new());
                self.for_each(&mut |key, value| visited.push((key.number(), value.number())));
                assert_eq!(visited, pairs);
                let parts = [self.keys(), self.values()].map(|part| Vec::from_iter(part.map(T::into_number)));
                assert_eq!(<(_, _)>::from(parts), pairs.into_iter().unzip());
                if let Some(map) = ordered {
                    assert_same_walk(&ends, &mut map.keys().map(T::into_number), &mut model.keys().copied());
                    assert_same_walk(
                        &ends,
                        &mut map.values().map(T::into_number),
                        &mut model.values().copied(),
                    );
                }
            }
            (Op::Clear, _) => (self.clear(), model.clear()).0,
            (Op::Iter, _) | (_, None) => self.compare(model),
            (Op::Ends, Some(map)) => {
                assert_eq!(map.first().map(pair), model.first_key_value().map(copied));
                assert_eq!(map.last().map(pair), model.last_key_value().map(copied));
            }
            (Op::PopFirst, Some(map)) => assert_eq!(map.pop_first().map(pair), model.pop_first()),
            (Op::PopLast, Some(map)) => assert_eq!(map.pop_last().map(pair), model.pop_last()),
            (Op::Range(bounds, ends), Some(map)) => {
                let mut expected = model.iter().map(copied).filter(|pair| bounds.contains(&pair.0));
                assert_same_walk(&ends, &mut map.range(T::bounds(bounds)).map(pair), &mut expected);
            }
            (Op::RemoveRange(bounds), Some(map)) => {
                let expected = model.extract_if(.., |key, _| bounds.contains(key)).count();
                assert_eq!(map.remove_range(T::bounds(bounds)), expected);
            }
        }
    }

    fn compare(&self, model: &Self::Model) {
        let pairs = Vec::from_iter(self.pairs().into_iter().map(T::numbers));
        assert_eq!((self.len(), pairs), (model.len(), Vec::from_iter(model.clone())));
    }
}
