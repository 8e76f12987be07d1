//! Where txmedley's collections live: in memory or on disk.

use std::hash::Hash;
use std::ops::Deref;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use txmedley::{Store, TxManager};

use crate::System;

/// What every contender can hold as a value.
pub trait Data: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}
impl<T: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Data for T {}

/// What every contender can hold as a key.
pub trait KeyData: Data + Ord + Hash + std::fmt::Debug {}
impl<T: Data + Ord + Hash + std::fmt::Debug> KeyData for T {}

pub fn open_store(directory: &Path) -> Result<Store> {
    Store::open(directory).with_context(|| format!("cannot open a store in {}", directory.display()))
}

/// Where collections live.
#[derive(Clone)]
pub enum Manager {
    Memory(TxManager),
    Disk(Store),
}

impl Manager {
    /// A store in `directory`, or memory if there is none.
    pub fn open(directory: Option<&Path>) -> Result<Self> {
        directory.map_or_else(|| Ok(Self::Memory(TxManager::new())), |path| open_store(path).map(Self::Disk))
    }

    /// Runs a transaction. The error is the disk's.
    #[inline]
    pub fn run<T>(&self, body: impl FnMut() -> T) -> Result<T> {
        match self {
            Self::Memory(manager) => Ok(manager.run(body)),
            Self::Disk(store) => Ok(store.run(body)?),
        }
    }

    /// Runs a transaction that `Err` rolls back. The outer error is the disk's.
    #[inline]
    pub fn try_run<T, E>(&self, mut body: impl FnMut() -> Result<T, E>) -> Result<Result<T, E>> {
        enum Failure<E> {
            Body(E),
            Disk(txmedley::store::Error),
        }
        impl<E> From<txmedley::store::Error> for Failure<E> {
            fn from(error: txmedley::store::Error) -> Self {
                Self::Disk(error)
            }
        }
        match self {
            Self::Memory(manager) => Ok(manager.try_run(body)),
            Self::Disk(store) => match store.try_run(|| body().map_err(Failure::Body)) {
                Ok(value) => Ok(Ok(value)),
                Err(Failure::Body(error)) => Ok(Err(error)),
                Err(Failure::Disk(error)) => Err(error.into()),
            },
        }
    }

    /// Waits until every commit so far is on disk, if there is one.
    pub fn sync(&self) -> Result<()> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Disk(store) => Ok(store.sync()?),
        }
    }
}

impl System for Manager {
    fn reruns(&self) -> Option<u64> {
        Some(self.stats().reruns.total())
    }

    fn settle(&self) -> Result<()> {
        self.sync()
    }
}

impl Deref for Manager {
    type Target = TxManager;

    fn deref(&self) -> &TxManager {
        match self {
            Self::Memory(manager) => manager,
            Self::Disk(store) => store.manager(),
        }
    }
}

/// Makes a collection with its `new` or its `open`, as the manager asks. Further arguments go to either.
#[macro_export]
macro_rules! collection {
    ($collection:ty, $manager:expr, $name:expr $(, $initial:expr)?) => {
        match $manager {
            $crate::manager::Manager::Memory(manager) => Ok(<$collection>::new(manager $(, $initial)?)),
            $crate::manager::Manager::Disk(store) => <$collection>::open(store, $name $(, $initial)?),
        }
    };
}
