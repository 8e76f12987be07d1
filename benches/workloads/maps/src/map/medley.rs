//! Makes a contender of any map that takes part in txmedley's transactions.

use std::convert::Infallible;

use anyhow::Result;
use bench_harness::System;
use bench_harness::manager::Manager;

use super::ops::{Reader, Writer, apply_all, only_reads};
use super::{Commit, Map, Op, Pair, Room, Tally};

/// The calls that workloads make. A map overrides each default that it can do in one step.
pub trait TxMap<K, V>: Sized + Send + Sync + 'static {
    fn open(manager: &Manager, name: &str) -> Result<Self>;
    fn read<R>(&self, key: &K, look: impl FnOnce(&V) -> R) -> Option<R>;
    fn set(&self, key: K, value: V);
    /// Returns whether the key was absent. Of threads that race to add one key, only one may be told so.
    fn insert_if_absent(&self, key: K, value: V) -> bool;
    /// Returns whether the key was present.
    fn delete(&self, key: &K) -> bool;
    fn iter(&self) -> impl Iterator<Item = (K, V)>;

    /// For a map that cannot grow. `expected` is as in [`Room`].
    fn open_for(manager: &Manager, name: &str, _expected: u64) -> Result<Self> {
        Self::open(manager, name)
    }

    /// Returns whether the key was present.
    fn update(&self, key: &K, change: impl FnMut(&V) -> V) -> bool
    where
        K: Clone,
    {
        self.read(key, change).map(|value| self.set(key.clone(), value)).is_some()
    }

    fn range_from(&self, _: K) -> impl Iterator<Item = (K, V)> {
        std::iter::from_fn(|| unreachable!("only ordered contenders are given scans"))
    }
}

pub struct Medley<M> {
    map: M,
    manager: Manager,
}

impl<M> Medley<M> {
    pub fn open<K, V>(room: Room) -> Result<Self>
    where
        M: TxMap<K, V>,
    {
        let manager = Manager::open(room.directory)?;
        Ok(Self { map: M::open_for(&manager, "pairs", room.expected)?, manager })
    }
}

impl<P: Pair, M: TxMap<P::Key, P::Value>> Map<P> for Medley<M> {
    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
        let apply = || {
            let Ok(tally) = apply_all(&mut &*self, ops);
            tally
        };
        if commit == Commit::Alone {
            return Ok(apply());
        }
        let tally = self.manager.run(apply)?;
        if commit == Commit::Synced && !only_reads(ops) {
            self.manager.sync()?;
        }
        Ok(tally)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.map.iter().count() as u64)
    }

    fn reruns(&self) -> Option<u64> {
        self.manager.reruns()
    }

    fn settle(&self) -> Result<()> {
        self.manager.sync()
    }
}

impl<P: Pair, M: TxMap<P::Key, P::Value>> Reader<P> for &Medley<M> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.map.read(key, |value| look(P::value_bytes(value).as_ref())))
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Infallible> {
        let pairs = self.map.range_from(from.clone());
        pairs.take(limit).for_each(|(_, value)| look(P::value_bytes(&value).as_ref()));
        Ok(())
    }
}

impl<P: Pair, M: TxMap<P::Key, P::Value>> Writer<P> for &Medley<M> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Infallible> {
        self.map.set(key.clone(), value);
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Infallible> {
        Ok(self.map.delete(key))
    }

    fn add(&mut self, key: &P::Key, value: &P::Value) -> Result<bool, Infallible> {
        Ok(self.map.insert_if_absent(key.clone(), value.clone()))
    }

    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> Result<bool, Infallible> {
        Ok(self.map.update(key, |old| P::edited(old, edit)))
    }
}
