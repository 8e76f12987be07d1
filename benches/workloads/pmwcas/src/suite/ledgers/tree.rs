//! The keys of a `BwTree`, changed by `Pool::run`.

use anyhow::{Context, Result};
use txmedley::pool::{BwTree, Pool};

use super::{Clerk, Entry, Ledger, Size};

/// Keys for each transaction of the load, since each commit waits for the disk.
const LOAD_BATCH: usize = 100;
/// Room for the tree, with what waits to be reused.
const ROOM_PER_KEY_BYTES: usize = 1024;

struct Tree {
    pool: Pool,
    tree: BwTree,
}

pub fn create(size: Size<'_>) -> Result<Box<dyn Ledger>> {
    let pool = size.settings.pool(size.keys as usize * ROOM_PER_KEY_BYTES, size.mode)?;
    let tree = BwTree::open(&pool, "ledger")?;
    for first in (0..size.keys).step_by(LOAD_BATCH) {
        pool.run(|| {
            (first..size.keys).take(LOAD_BATCH).try_for_each(|key| tree.insert(key.into(), 0).map(drop))
        })?;
    }
    Ok(Box::new(Tree { pool, tree }))
}

impl Ledger for Tree {
    fn clerk(&self, _: usize) -> Box<dyn Clerk + '_> {
        Box::new(self)
    }
}

impl Clerk for &Tree {
    fn add(&mut self, entries: &[Entry]) -> Result<()> {
        let add = |entry: &Entry| {
            self.tree.update(entry.key.into(), |old| old.wrapping_add(entry.amount)).map(drop)
        };
        Ok(self.pool.run(|| entries.iter().try_for_each(add))?)
    }

    fn read(&mut self, entries: &mut [Entry]) -> Result<()> {
        self.pool.run(|| {
            for entry in &mut *entries {
                entry.amount = self.tree.get(entry.key.into())?.context("the tree has lost a key")?;
            }
            Ok(())
        })
    }
}
