//! What a stored database remembers about its own load, so that a later run can go on from it.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use txmedley::{Store, TxCell};

use crate::schema::Scale;
use bench_harness::contender::{Contender, Structure};
use bench_harness::manager::{Manager, open_store};

/// Every collection of the database has a name that begins so.
const PREFIX: &str = "tpcc.";
/// The first collection to be made. A store with others but not this one is someone else's.
const NAME: &str = "tpcc.made-by-txmedley-bench";

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Origin {
    pub scale: Scale,
    pub index: Structure,
    pub seed: u64,
    /// Commits after the load's last row. Recovery gives a prefix of history, so if this is set, all are there.
    pub loaded: bool,
}

impl Origin {
    /// Only a stored form of txmedley's own maps has one, and so keeps its database for a later run.
    pub fn new(scale: Scale, contender: Contender, seed: u64) -> Option<Self> {
        let index = contender.structure().filter(|_| contender.is_durable)?;
        Some(Self { scale, index, seed, loaded: false })
    }

    /// Refuses flags that contradict the database.
    pub fn agree(
        &self,
        warehouses: Option<u16>,
        shrink: Option<u16>,
        index: Option<Structure>,
    ) -> Result<()> {
        let Self { scale, index: stored, .. } = *self;
        ensure!(
            warehouses.is_none_or(|n| n == scale.warehouses)
                && shrink.is_none_or(|n| n == scale.shrink)
                && index.is_none_or(|index| index == stored),
            "the store was loaded with --warehouses {} --shrink {} --index {}: leave those flags out, or use \
             another directory",
            scale.warehouses,
            scale.shrink,
            stored.in_memory(),
        );
        Ok(())
    }
}

/// A store that holds the database, or is about to.
pub struct Stored {
    pub opened_at: Instant,
    store: Store,
    origin: TxCell<Origin>,
}

impl Stored {
    /// Opens a store that the driver made, or makes one whose origin is `fresh`.
    pub fn open(directory: &Path, fresh: Origin) -> Result<Self> {
        let (opened_at, store) = (Instant::now(), open_store(directory)?);
        let names: Vec<_> = store.collections().into_iter().map(|collection| collection.name).collect();
        ensure!(
            names.is_empty()
                || names.iter().any(|name| name == NAME) && names.iter().all(|n| n.starts_with(PREFIX)),
            "the store in {} holds collections that the driver did not make: use another directory",
            directory.display()
        );
        Ok(Self { opened_at, origin: TxCell::open(&store, NAME, fresh)?, store })
    }

    pub fn manager(&self) -> Manager {
        Manager::Disk(self.store.clone())
    }

    pub fn origin(&self) -> Origin {
        self.origin.get()
    }

    pub fn mark_loaded(&self) -> Result<()> {
        self.store.run(|| self.origin.set(Origin { loaded: true, ..self.origin() }))?;
        Ok(self.store.sync()?)
    }

    pub fn close(self) -> Result<()> {
        Ok(self.store.close()?)
    }
}
