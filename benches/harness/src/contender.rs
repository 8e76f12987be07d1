//! What a contender promises, and the contenders that several workloads share.

use std::fmt;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize, Serializer};

pub const HASH: Contender = Contender::txmedley("hash");
pub const SKIP: Contender = Contender::txmedley("skip").ordered();
pub const TREE: Contender = Contender::txmedley("tree").ordered();
pub const STORED_HASH: Contender = HASH.stored("stored-hash");
pub const STORED_SKIP: Contender = SKIP.stored("stored-skip");
pub const STORED_TREE: Contender = TREE.stored("stored-tree");
pub const FRASER: Contender = Contender::txmedley("fraser").ordered();
pub const ROTATING: Contender = Contender::txmedley("rotating").ordered();
pub const STORED_FRASER: Contender = FRASER.stored("stored-fraser");
pub const STORED_ROTATING: Contender = ROTATING.stored("stored-rotating");
pub const MUTEX_HASH: Contender = Contender::one_lock("mutex-hash");
pub const RWLOCK_HASH: Contender = Contender::one_lock("rwlock-hash");
pub const MUTEX_BTREE: Contender = Contender::one_lock("mutex-btree").ordered();
pub const RWLOCK_BTREE: Contender = Contender::one_lock("rwlock-btree").ordered();

/// An implementation to measure. Its name is what flags and JSON call it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contender {
    pub name: &'static str,
    pub class: Class,
    /// What a group of operations is promised, at the settings used here.
    pub guarantee: &'static str,
    /// Whether it can scan keys in order in a transaction, at the settings used here.
    pub is_ordered: bool,
    pub is_durable: bool,
    /// False for another crate's map, in a build without `--features peers`.
    pub is_built: bool,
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
    pub const fn new(name: &'static str, class: Class, guarantee: &'static str) -> Self {
        let is_durable = matches!(class, Class::Durable);
        Self { name, class, guarantee, is_ordered: false, is_durable, is_built: true }
    }

    /// A collection that takes part in txmedley's transactions.
    pub const fn txmedley(name: &'static str) -> Self {
        Self::new(name, Class::Txmedley, "strictly serializable, nonblocking")
    }

    pub const fn not_atomic(name: &'static str) -> Self {
        Self::new(name, Class::NotAtomic, "not atomic across keys")
    }

    const fn one_lock(name: &'static str) -> Self {
        Self::new(name, Class::OneLock, "one lock, no rollback")
    }

    pub const fn ordered(self) -> Self {
        Self { is_ordered: true, ..self }
    }

    /// The same collection in a `Store`.
    pub const fn stored(self, name: &'static str) -> Self {
        Self { name, guarantee: "strictly serializable, durable", is_durable: true, ..self }
    }

    /// The map, if this is one of txmedley's own three.
    pub fn structure(self) -> Option<Structure> {
        Structure::ALL.into_iter().find(|map| self == map.in_memory() || self == map.stored())
    }

    pub fn ensure_built(self) -> Result<()> {
        ensure!(self.is_built, "{self} needs a build with `--features peers`");
        Ok(())
    }

    pub fn is_atomic(self) -> bool {
        self.class != Class::NotAtomic
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl Serialize for Contender {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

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
        [HASH, SKIP, TREE][self as usize]
    }

    pub fn stored(self) -> Contender {
        [STORED_HASH, STORED_SKIP, STORED_TREE][self as usize]
    }

    pub fn type_name(self) -> &'static str {
        ["HashMap", "SkipMap", "TreeMap"][self as usize]
    }
}

/// Declares a workload's files of contenders, and an `entries` function over the `ENTRIES` of each.
#[macro_export]
macro_rules! register {
    ($entry:ty: $($(#[$condition:meta])? $file:ident,)*) => {
        $($(#[$condition])? pub mod $file;)*

        /// Every contender, in the order of the files. Never inlined, so that they are compiled in this crate
        /// and with its profile, whichever crate calls.
        #[inline(never)]
        pub fn entries() -> Vec<&'static $entry> {
            [$($(#[$condition])? $file::ENTRIES),*].into_iter().flatten().collect()
        }
    };
}
