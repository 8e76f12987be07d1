//! redb, at its fastest for durable commits: one phase, no quick repair, fixed-width keys, and all data in its cache.

use anyhow::{Context, Result};
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Clerk, Entry, Ledger, Size};
use crate::files::temporary;

const LEDGER: TableDefinition<u64, u64> = TableDefinition::new("ledger");

pub fn create(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    let database = Database::create(temporary(&size.settings.dir)?)?;
    let transaction = database.begin_write()?;
    let mut table = transaction.open_table(LEDGER)?;
    (0..size.keys).try_for_each(|key| table.insert(u64::from(key), 0).map(drop))?;
    drop(table);
    transaction.commit()?;
    Ok(Box::new(database))
}

impl Ledger for Database {
    fn clerk(&self, _: usize) -> Box<dyn Clerk + '_> {
        Box::new(self)
    }
}

impl Clerk for &Database {
    fn add(&mut self, entries: &[Entry]) -> Result<()> {
        let mut transaction = self.begin_write()?;
        transaction.set_durability(Durability::Immediate)?;
        let mut table = transaction.open_table(LEDGER)?;
        for entry in entries {
            let mut value = table.get_mut(u64::from(entry.key))?.context("redb has lost a key")?;
            let new = value.value().wrapping_add(entry.amount);
            value.insert(new)?;
        }
        drop(table);
        Ok(transaction.commit()?)
    }

    fn read(&mut self, entries: &mut [Entry]) -> Result<()> {
        let table = self.begin_read()?.open_table(LEDGER)?;
        for entry in entries {
            entry.amount = table.get(u64::from(entry.key))?.context("redb has lost a key")?.value();
        }
        Ok(())
    }
}
