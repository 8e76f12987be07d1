//! surrealmx in memory, with its high-performance options and serializable snapshot isolation.

use anyhow::Result;
use surrealmx::{Database, DatabaseOptions, Error, Transaction};

use crate::map::ops::{Reader, Writer, apply_all, only_reads};
use crate::map::{Commit, Map, Op, Pair, Tally};

/// Above every key of either kind.
const END: &[u8] = &[0xff; 9];

pub fn open() -> Database {
    Database::new_with_options(DatabaseOptions::new().with_high_performance())
}

impl<P: Pair> Map<P> for Database {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        let writes = !only_reads(ops);
        loop {
            let mut transaction = self.transaction(writes).with_serializable_snapshot_isolation();
            let tally = apply_all(&mut transaction, ops)?;
            match if writes { transaction.commit() } else { transaction.cancel() } {
                Err(Error::KeyReadConflict | Error::KeyWriteConflict) => {}
                result => return Ok(result.map(|()| tally)?),
            }
        }
    }

    fn count(&self) -> Result<u64> {
        Ok(self.total(&[][..]..END, None, None)? as u64)
    }
}

impl<P: Pair> Reader<P> for Transaction {
    type Error = Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Error> {
        self.with_value(P::key_bytes(key).as_ref(), look)
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Error> {
        let visited = self.scan_with(P::key_bytes(from).as_ref()..END, None, Some(limit), |_, value| {
            look(value);
            true
        });
        visited.map(drop)
    }
}

impl<P: Pair> Writer<P> for Transaction {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Error> {
        self.set(P::key_bytes(key).as_ref(), P::value_bytes(&value).as_ref())
    }

    /// Looks with `with_value`, since `exists` is true of a key that this transaction has deleted.
    fn remove(&mut self, key: &P::Key) -> Result<bool, Error> {
        let key = P::key_bytes(key);
        Ok(self.with_value(key.as_ref(), |_| ())?.is_some() && self.del(key.as_ref()).map(|()| true)?)
    }
}
