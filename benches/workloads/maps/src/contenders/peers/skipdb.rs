//! skipdb's optimistic database, which is the faster of its two and is serializable for single keys.
//!
//! Old versions are never compacted: that would cost it time.

use anyhow::{Error, Result, anyhow};
use foldhash::fast::RandomState;
use skipdb::optimistic::{OptimisticDb, OptimisticTransaction};
use txn::error::{TransactionError, WtmError};

use crate::map::ops::{Reader, Writer, apply_all, only_reads, read_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

pub type Db<K, V> = OptimisticDb<K, V, RandomState>;
type Snapshot<K, V> =
    skipdb::ReadTransaction<K, V, OptimisticDb<K, V, RandomState>, txn::HashCm<K, RandomState>>;

impl<P: Pair> Map<P> for Db<P::Key, P::Value> {
    fn run(&self, ops: &[Op<P>], _: Commit) -> Result<Tally> {
        if only_reads(ops) {
            return read_all(&mut self.read(), ops);
        }
        loop {
            let mut view =
                View { transaction: self.write_with_capacity(ops.len()), writes: Default::default() };
            let tally = apply_all(&mut view, ops)?;
            for (key, value) in view.writes {
                match value {
                    Some(value) => view.transaction.insert(key, value)?,
                    None => view.transaction.remove(key)?,
                }
            }
            match view.transaction.commit() {
                Ok(()) => return Ok(tally),
                Err(WtmError::Transaction(TransactionError::Conflict)) => {}
                Err(error) => return Err(anyhow!("{error}")),
            }
        }
    }

    fn count(&self) -> Result<u64> {
        Ok(self.read().iter().count() as u64)
    }
}

impl<P: Pair> Reader<P> for Snapshot<P::Key, P::Value> {
    type Error = Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>> {
        Ok(self.get(key).map(|entry| look(P::value_bytes(&entry.value()).as_ref())))
    }
}

struct View<P: Pair> {
    transaction: OptimisticTransaction<P::Key, P::Value, RandomState>,
    /// Writes wait here until the commit. skipdb's own buffer gives wrong results when a transaction reads a
    /// key that it has removed, or both inserts and removes one.
    writes: foldhash::HashMap<P::Key, Option<P::Value>>,
}

impl<P: Pair> Reader<P> for View<P> {
    type Error = Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>> {
        let look = |value: &P::Value| look(P::value_bytes(value).as_ref());
        Ok(match self.writes.get(key) {
            Some(written) => written.as_ref().map(look),
            None => self.transaction.get(key)?.map(|entry| look(&entry.value())),
        })
    }
}

impl<P: Pair> Writer<P> for View<P> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<()> {
        self.writes.insert(key.clone(), Some(value));
        Ok(())
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool> {
        let present = self.read(key, |_| ())?.is_some();
        if present {
            self.writes.insert(key.clone(), None);
        }
        Ok(present)
    }
}
