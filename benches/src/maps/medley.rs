//! txmedley's maps.

use std::convert::Infallible;
use std::ops::Bound;

use anyhow::Result;

use super::ops::{Reader, Writer, apply_all, only_reads};
use super::{Commit, Map, Op, Pair, Tally};
use crate::harness::System;
use crate::library::{Manager, TxMap};

struct Medley<M> {
    map: M,
    manager: Manager,
}

pub fn open<P: Pair, M: TxMap<P::Key, P::Value>>(manager: Manager) -> Result<Box<dyn Map<P>>> {
    Ok(Box::new(Medley { map: M::open(&manager, "pairs")?, manager }))
}

impl System for Manager {
    fn reruns(&self) -> Option<u64> {
        Some(Manager::reruns(self))
    }

    fn settle(&self) -> Result<()> {
        self.sync()
    }
}

impl<M> System for Medley<M> {
    fn reruns(&self) -> Option<u64> {
        System::reruns(&self.manager)
    }

    fn settle(&self) -> Result<()> {
        self.manager.settle()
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
}

impl<P: Pair, M: TxMap<P::Key, P::Value>> Reader<P> for &Medley<M> {
    type Error = Infallible;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Infallible> {
        Ok(self.map.read(key, |value| look(P::value_bytes(value).as_ref())))
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Infallible> {
        let pairs = self.map.range(Bound::Included(from.clone()), Bound::Unbounded);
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
