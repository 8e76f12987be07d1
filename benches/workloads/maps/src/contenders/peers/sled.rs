//! sled in its high-throughput mode, with its own timer set to the flush interval.

use std::convert::Infallible;
use std::path::Path;

use anyhow::Result;
use sled::transaction::{TransactionalTree, UnabortableTransactionError as Error};
use sled::{Config, Db, Mode, Tree};

use super::durable::{CACHE_BYTES, FLUSH_INTERVAL};
use crate::map::ops::{Reader, Writer, apply_all, only_reads};
use crate::map::{Commit, Map, Op, Pair, Tally};

pub fn open(directory: &Path) -> Result<Db> {
    let config = Config::new().path(directory.join("sled")).mode(Mode::HighThroughput);
    Ok(config.cache_capacity(CACHE_BYTES).flush_every_ms(Some(FLUSH_INTERVAL.as_millis() as u64)).open()?)
}

impl<P: Pair> Map<P> for Db {
    fn settle(&self) -> Result<()> {
        Ok(self.flush().map(drop)?)
    }

    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
        if commit == Commit::Alone {
            return Ok(apply_all(&mut &**self, ops)?);
        }
        let tally = self.transaction::<_, _, Infallible>(|mut tree| Ok(apply_all(&mut tree, ops)?))?;
        if commit == Commit::Synced && !only_reads(ops) {
            Map::<P>::settle(self)?;
        }
        Ok(tally)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

impl<P: Pair> Reader<P> for &TransactionalTree {
    type Error = Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Error> {
        Ok(self.get(P::key_bytes(key))?.map(|value| look(&value)))
    }
}

impl<P: Pair> Writer<P> for &TransactionalTree {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Error> {
        self.insert(P::key_bytes(key).as_ref(), P::value_bytes(&value).as_ref()).map(drop)
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, Error> {
        let key = P::key_bytes(key);
        Ok(self.get(key.as_ref())?.is_some() && TransactionalTree::remove(self, key.as_ref())?.is_some())
    }
}

impl<P: Pair> Reader<P> for &Tree {
    type Error = sled::Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> sled::Result<Option<R>> {
        Ok(self.get(P::key_bytes(key))?.map(|value| look(&value)))
    }
}

/// Operations alone, each atomic without the lock that sled's transactions take.
impl<P: Pair> Writer<P> for &Tree {
    fn put(&mut self, key: &P::Key, value: P::Value) -> sled::Result<()> {
        self.insert(P::key_bytes(key), P::value_bytes(&value).as_ref()).map(drop)
    }

    fn remove(&mut self, key: &P::Key) -> sled::Result<bool> {
        Ok(Tree::remove(self, P::key_bytes(key))?.is_some())
    }

    fn add(&mut self, key: &P::Key, value: &P::Value) -> sled::Result<bool> {
        let value = P::value_bytes(value);
        Ok(self.compare_and_swap(P::key_bytes(key), None::<&[u8]>, Some(value.as_ref()))?.is_ok())
    }

    fn edit(&mut self, key: &P::Key, edit: &P::Edit) -> sled::Result<bool> {
        let edited = |old: &[u8]| {
            let mut value = P::value_from(old);
            P::edit(&mut value, edit);
            sled::IVec::from(P::value_bytes(&value).as_ref())
        };
        Ok(self.fetch_and_update(P::key_bytes(key), |old| old.map(edited))?.is_some())
    }
}
