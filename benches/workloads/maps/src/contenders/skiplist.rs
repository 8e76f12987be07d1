//! crossbeam-skiplist, whose operations run one after another with nothing to make them atomic.

use std::convert::Infallible;

use anyhow::Result;
use bench_harness::contender::Contender;
use crossbeam_skiplist::SkipMap;

use crate::map::ops::{Reader, Writer, apply_all};
use crate::map::{Commit, Entry, Map, Op, Pair, Tally, entry};

pub const CROSSBEAM_SKIPLIST: Contender = Contender::not_atomic("crossbeam-skiplist").ordered();

pub const ENTRIES: &[Entry] = &[entry!(CROSSBEAM_SKIPLIST, |_| SkipMap::new())];

impl<P: Pair> Map<P> for SkipMap<P::Key, P::Value> {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        Ok(apply_all(&mut &*self, ops)?)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

impl<P: Pair> Reader<P> for &SkipMap<P::Key, P::Value> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.get(key).map(|entry| look(P::value_bytes(entry.value()).as_ref())))
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Infallible> {
        self.range(from..).take(limit).for_each(|entry| look(P::value_bytes(entry.value()).as_ref()));
        Ok(())
    }
}

impl<P: Pair> Writer<P> for &SkipMap<P::Key, P::Value> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
        self.insert(key.clone(), value);
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
        Ok(SkipMap::remove(self, key).is_some())
    }

    /// Two threads that race to add one key may both be told that it was absent.
    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
        let mut absent = false;
        self.get_or_insert_with(key.clone(), || {
            absent = true;
            value.clone()
        });
        Ok(absent)
    }
}
