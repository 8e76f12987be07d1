//! fjall's two kinds of transaction. Its journal is left in its buffer, and synced in each flush interval.

use std::path::Path;

use anyhow::Result;
use fjall::{Error, Keyspace, KeyspaceCreateOptions, PersistMode, Readable};

use super::durable::{CACHE_BYTES, Schedule};
use crate::map::ops::{Reader, Writer, apply_all, only_reads, read_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

struct View<'a, T, K> {
    transaction: T,
    pairs: &'a K,
}

impl<P: Pair, T: Readable, K: AsRef<Keyspace>> Reader<P> for View<'_, T, K> {
    type Error = Error;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, Error> {
        Ok(self.transaction.get(self.pairs, P::key_bytes(key))?.map(|value| look(&value)))
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), Error> {
        let pairs = self.transaction.range(self.pairs, P::key_bytes(from)..);
        pairs.take(limit).try_for_each(|pair| pair.value().map(|value| look(&value)))
    }
}

macro_rules! fjall {
    ($name:ident, $database:ty, $keyspace:ty, $transaction:ty, $begin:expr, $committed:expr) => {
        pub struct $name {
            pairs: $keyspace,
            database: $database,
            schedule: Schedule,
        }

        impl $name {
            pub fn open(directory: &Path) -> Result<Self> {
                let builder = <$database>::builder(directory.join("fjall"));
                let database = builder.cache_size(CACHE_BYTES).manual_journal_persist(true).open()?;
                let pairs = database.keyspace("pairs", KeyspaceCreateOptions::default)?;
                Ok(Self { pairs, database, schedule: Schedule::new() })
            }
        }

        impl<P: Pair> Map<P> for $name {
            fn settle(&self) -> Result<()> {
                Ok(self.database.persist(PersistMode::SyncData)?)
            }

            fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
                let Self { pairs, database, schedule } = self;
                if only_reads(ops) {
                    return Ok(read_all(&mut View { transaction: database.read_tx(), pairs }, ops)?);
                }
                loop {
                    let mut view = View { transaction: $begin(database.write_tx())?, pairs };
                    let tally = apply_all(&mut view, ops)?;
                    if $committed(view.transaction.commit()?) {
                        if schedule.is_due(commit) {
                            Map::<P>::settle(self)?;
                        }
                        return Ok(tally);
                    }
                }
            }

            fn count(&self) -> Result<u64> {
                Ok(self.database.read_tx().len(&self.pairs)? as u64)
            }
        }

        impl<P: Pair> Writer<P> for View<'_, $transaction, $keyspace> {
            fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), Error> {
                self.transaction.insert(
                    self.pairs,
                    P::key_bytes(key).as_ref(),
                    P::value_bytes(&value).as_ref(),
                );
                Ok(())
            }

            fn remove(&mut self, key: &P::Key) -> Result<bool, Error> {
                Ok(self.transaction.take(self.pairs, P::key_bytes(key).as_ref())?.is_some())
            }
        }
    };
}

fjall!(
    Optimistic,
    fjall::OptimisticTxDatabase,
    fjall::OptimisticTxKeyspace,
    fjall::OptimisticWriteTx,
    std::convert::identity,
    |outcome: Result<(), fjall::Conflict>| outcome.is_ok()
);
fjall!(
    SingleWriter,
    fjall::SingleWriterTxDatabase,
    fjall::SingleWriterTxKeyspace,
    fjall::SingleWriterWriteTx<'_>,
    Ok::<_, Error>,
    |()| true
);
