//! sled in its high-throughput mode, with its own timer set to the flush interval.

use std::convert::Infallible;
use std::path::Path;

use anyhow::Result;
use sled::transaction::{TransactionalTree, UnabortableTransactionError as Error};
use sled::{Config, Db, Mode};

use super::{CACHE_BYTES, FLUSH_INTERVAL};
use crate::harness::System;
use crate::maps::ops::{Reader, Writer, apply_all, only_reads};
use crate::maps::{Commit, Map, Op, Pair, Tally};

pub fn open(directory: &Path) -> Result<Db> {
    let config = Config::new().path(directory.join("sled")).mode(Mode::HighThroughput);
    Ok(config.cache_capacity(CACHE_BYTES).flush_every_ms(Some(FLUSH_INTERVAL.as_millis() as u64)).open()?)
}

impl System for Db {
    fn settle(&self) -> Result<()> {
        Ok(self.flush().map(drop)?)
    }
}

impl<P: Pair> Map<P> for Db {
    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
        let tally = self.transaction::<_, _, Infallible>(|mut tree| Ok(apply_all(&mut tree, ops)?))?;
        if commit == Commit::Synced && !only_reads(ops) {
            self.settle()?;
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
