//! fast-stm, which has no map: a fixed table of `TVar` buckets, sized for the data beforehand.

use std::hash::BuildHasher;

use anyhow::Result;
use fast_stm::{StmError, TVar, Transaction, atomically};
use foldhash::fast::RandomState;
use smallvec::SmallVec;

use crate::map::ops::{Reader, Writer, apply_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

/// Reading a `TVar` clones it, which allocates nothing while the pairs fit inline.
type Bucket<P> = TVar<SmallVec<[(<P as Pair>::Key, <P as Pair>::Value); 3]>>;

pub struct Buckets<P: Pair> {
    buckets: Vec<Bucket<P>>,
    hasher: RandomState,
}

impl<P: Pair> Buckets<P> {
    pub fn new(expected: u64) -> Self {
        let buckets = (0..expected.next_power_of_two()).map(|_| TVar::new(SmallVec::new())).collect();
        Self { buckets, hasher: RandomState::default() }
    }

    fn of(&self, key: &P::Key) -> &Bucket<P> {
        &self.buckets[self.hasher.hash_one(key) as usize & (self.buckets.len() - 1)]
    }
}

impl<P: Pair> Map<P> for Buckets<P> {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        Ok(atomically(|transaction| apply_all(&mut View { table: self, transaction }, ops)))
    }

    fn count(&self) -> Result<u64> {
        Ok(self.buckets.iter().map(|bucket| bucket.read_atomic().len() as u64).sum())
    }
}

struct View<'a, P: Pair> {
    table: &'a Buckets<P>,
    transaction: &'a mut Transaction,
}

impl<P: Pair> Reader<P> for View<'_, P> {
    type Error = StmError;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, StmError> {
        let pairs = self.table.of(key).read(self.transaction)?;
        Ok(pairs.iter().find(|(held, _)| held == key).map(|(_, value)| look(P::value_bytes(value).as_ref())))
    }
}

impl<P: Pair> Writer<P> for View<'_, P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), StmError> {
        self.table.of(key).modify(self.transaction, |mut pairs| {
            pairs.retain(|(held, _)| held != key);
            pairs.push((key.clone(), value));
            pairs
        })
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, StmError> {
        let bucket = self.table.of(key);
        let mut pairs = bucket.read(self.transaction)?;
        let Some(place) = pairs.iter().position(|(held, _)| held == key) else { return Ok(false) };
        pairs.swap_remove(place);
        bucket.write(self.transaction, pairs).map(|()| true)
    }
}
