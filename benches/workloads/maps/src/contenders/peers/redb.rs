//! redb, with `Durability::None` except for one `Immediate` commit in each flush interval.

use std::path::Path;

use anyhow::Result;
use redb::{
    Database, Durability, ReadableDatabase, ReadableTable, ReadableTableMetadata, StorageError, Table,
    TableDefinition,
};

use super::durable::{CACHE_BYTES, Schedule};
use crate::map::ops::{Reader, Writer, apply_all, only_reads, read_all};
use crate::map::{Commit, Map, Op, Pair, Tally};

type Bytes = &'static [u8];
const PAIRS: TableDefinition<Bytes, Bytes> = TableDefinition::new("pairs");

pub struct Redb {
    database: Database,
    schedule: Schedule,
}

impl Redb {
    pub fn open(directory: &Path) -> Result<Self> {
        let database =
            Database::builder().set_cache_size(CACHE_BYTES as usize).create(directory.join("redb"))?;
        let transaction = database.begin_write()?;
        transaction.open_table(PAIRS)?;
        transaction.commit()?;
        Ok(Self { database, schedule: Schedule::new() })
    }
}

impl<P: Pair> Map<P> for Redb {
    fn settle(&self) -> Result<()> {
        Ok(self.database.begin_write()?.commit()?)
    }

    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
        if only_reads(ops) {
            return Ok(read_all(&mut View(self.database.begin_read()?.open_table(PAIRS)?), ops)?);
        }
        let mut transaction = self.database.begin_write()?;
        let tally = apply_all(&mut View(transaction.open_table(PAIRS)?), ops)?;
        if tally.added + tally.removed == 0 && !ops.iter().any(|op| matches!(op, Op::Edit(..))) {
            transaction.abort()?;
            return Ok(tally);
        }
        transaction.set_durability(if self.schedule.is_due(commit) {
            Durability::Immediate
        } else {
            Durability::None
        })?;
        transaction.commit()?;
        Ok(tally)
    }

    fn count(&self) -> Result<u64> {
        Ok(self.database.begin_read()?.open_table(PAIRS)?.len()?)
    }
}

struct View<T>(T);

impl<P: Pair, T: ReadableTable<Bytes, Bytes>> Reader<P> for View<T> {
    type Error = StorageError;

    fn read<R>(&mut self, key: &P::Key, look: impl FnOnce(&[u8]) -> R) -> Result<Option<R>, StorageError> {
        Ok(self.0.get(P::key_bytes(key).as_ref())?.map(|value| look(value.value())))
    }

    fn scan(&mut self, from: &P::Key, limit: usize, mut look: impl FnMut(&[u8])) -> Result<(), StorageError> {
        let from = P::key_bytes(from);
        self.0
            .range(from.as_ref()..)?
            .take(limit)
            .try_for_each(|pair| pair.map(|(_, value)| look(value.value())))
    }
}

impl<P: Pair> Writer<P> for View<Table<'_, Bytes, Bytes>> {
    fn put(&mut self, key: &P::Key, value: P::Value) -> Result<(), StorageError> {
        self.0.insert(P::key_bytes(key).as_ref(), P::value_bytes(&value).as_ref()).map(drop)
    }

    fn remove(&mut self, key: &P::Key) -> Result<bool, StorageError> {
        Ok(self.0.remove(P::key_bytes(key).as_ref())?.is_some())
    }
}
