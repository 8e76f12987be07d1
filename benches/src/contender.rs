//! Everything that can run a workload, and what each guarantees.

use std::fmt;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// One of txmedley's maps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Structure {
    Hash,
    Skip,
    Tree,
}

impl Structure {
    pub const ALL: [Self; 3] = [Self::Hash, Self::Skip, Self::Tree];

    pub fn in_memory(self) -> Contender {
        [Contender::Hash, Contender::Skip, Contender::Tree][self as usize]
    }

    pub fn stored(self) -> Contender {
        [Contender::StoredHash, Contender::StoredSkip, Contender::StoredTree][self as usize]
    }

    pub fn type_name(self) -> &'static str {
        ["HashMap", "SkipMap", "TreeMap"][self as usize]
    }
}

/// An implementation to measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Contender {
    Hash,
    Skip,
    Tree,
    StoredHash,
    StoredSkip,
    StoredTree,
    MutexHash,
    RwlockHash,
    MutexBtree,
    RwlockBtree,
    CrossbeamSkiplist,
    Dashmap,
    Papaya,
    FastStm,
    ConcreadHash,
    ConcreadBtree,
    Skipdb,
    Surrealmx,
    Redb,
    Fjall,
    FjallSingle,
    Sled,
    Scc,
    #[value(name = "txmap-8")]
    #[serde(rename = "txmap-8")]
    Txmap8,
    Txmap,
    #[value(name = "txmap-128")]
    #[serde(rename = "txmap-128")]
    Txmap128,
}

/// Contenders grouped by what they promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Txmedley,
    OneLock,
    NotAtomic,
    Transactional,
    Durable,
}

impl Contender {
    /// txmap with 8, 32 and 128 shards. It takes a key's shard from the bits that its tables use as tags, so
    /// more shards mean fewer conflicts but slower look-ups, and the best number depends on the work.
    pub const TXMAPS: [Self; 3] = [Self::Txmap8, Self::Txmap, Self::Txmap128];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    /// Those of `class` that this build has.
    pub fn of_class(class: Class) -> Vec<Self> {
        Self::all().filter(|contender| contender.class() == class && contender.is_built()).collect()
    }

    pub fn class(self) -> Class {
        use Contender::*;
        match self {
            Hash | Skip | Tree | StoredHash | StoredSkip | StoredTree => Class::Txmedley,
            MutexHash | RwlockHash | MutexBtree | RwlockBtree => Class::OneLock,
            CrossbeamSkiplist | Dashmap | Papaya | Scc => Class::NotAtomic,
            FastStm | ConcreadHash | ConcreadBtree | Skipdb | Surrealmx | Txmap8 | Txmap | Txmap128 => {
                Class::Transactional
            }
            Redb | Fjall | FjallSingle | Sled => Class::Durable,
        }
    }

    /// The map, if this is txmedley.
    pub fn structure(self) -> Option<Structure> {
        Structure::ALL.into_iter().find(|map| self == map.in_memory() || self == map.stored())
    }

    pub fn is_built(self) -> bool {
        cfg!(feature = "peers")
            || self == Self::CrossbeamSkiplist
            || matches!(self.class(), Class::Txmedley | Class::OneLock)
    }

    pub fn ensure_built(self) -> Result<()> {
        ensure!(self.is_built(), "{self} needs a build with `--features peers`");
        Ok(())
    }

    pub fn is_atomic(self) -> bool {
        self.class() != Class::NotAtomic
    }

    pub fn is_durable(self) -> bool {
        self.class() == Class::Durable || self.structure().is_some_and(|map| self == map.stored())
    }

    /// Whether it can scan keys in order in a transaction, at the settings used here.
    pub fn is_ordered(self) -> bool {
        use Contender::*;
        !matches!(
            self,
            Hash | StoredHash
                | MutexHash
                | RwlockHash
                | Dashmap
                | Papaya
                | FastStm
                | ConcreadHash
                | Skipdb
                | Sled
                | Scc
                | Txmap8
                | Txmap
                | Txmap128
        )
    }

    /// What a group of operations is promised, at the settings used here.
    pub fn guarantee(self) -> &'static str {
        use Contender::*;
        match self {
            Hash | Skip | Tree => "strictly serializable, nonblocking",
            StoredHash | StoredSkip | StoredTree => "strictly serializable, durable",
            MutexHash | RwlockHash | MutexBtree | RwlockBtree => "one lock, no rollback",
            CrossbeamSkiplist | Dashmap | Papaya | Scc => "not atomic across keys",
            Txmap8 | Txmap | Txmap128 => "serializable, locks shards, keys known beforehand",
            FastStm => "serializable, locks at commit",
            ConcreadHash | ConcreadBtree => "serializable, one writer",
            Skipdb | Surrealmx => "serializable snapshot isolation",
            Redb | FjallSingle | Sled => "serializable, one writer, durable",
            Fjall => "serializable, durable",
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().expect("no variant is skipped").get_name())
    }
}
