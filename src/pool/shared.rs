//! The state of an open pool, which its handles share.

use std::io;
use std::path::PathBuf;

use super::error::{Damage, Error, Result};
use super::file::Lock;
use super::grace::Grace;
use super::heap::Heap;
use super::history::History;
use super::layout::{Layout, VERSION, VERSION_OFFSET};
use super::log::Slots;
use super::memory::Memory;
use super::patience::Patience;
use super::priority::Priority;
use super::roots::Roots;
use super::spill::Spills;
use crate::sync::Padded;

pub(super) struct Shared {
    pub(super) memory: Memory,
    pub(super) layout: Layout,
    pub(super) slots: Slots,
    pub(super) spills: Spills,
    pub(super) patience: Patience,
    pub(super) history: History,
    pub(super) priority: Padded<Priority>,
    pub(super) heap: Heap,
    pub(super) grace: Grace,
    pub(super) roots: Roots,
    /// Random, and fixed at creation.
    pub(super) seed: u64,
    pub(super) path: PathBuf,
    /// Last, so that the mapping is gone before anyone else can open the file.
    pub(super) _lock: Option<Lock>,
}

// A panic rolls a transaction back, and no other user code runs while anything here is half changed.
impl std::panic::RefUnwindSafe for Shared {}

impl Shared {
    #[inline]
    pub(super) fn check_health(&self) -> Result<()> {
        self.memory.health().map_err(|error| self.flush_failed(error))
    }

    /// Comes before the barrier that precedes any use of that version.
    pub(super) fn use_version_2(&self) {
        let state = self.memory.load(VERSION_OFFSET) >> 32;
        self.memory.store(VERSION_OFFSET, state << 32 | u64::from(VERSION));
        self.memory.write_back(VERSION_OFFSET);
    }

    #[cold]
    pub(super) fn flush_failed(&self, cause: io::Error) -> Error {
        Error::Flush { path: self.path.clone(), cause }
    }

    #[cold]
    pub(super) fn damaged(&self, offset: usize, damage: Damage) -> Error {
        Error::Damaged { path: self.path.clone(), offset: offset as u64, damage }
    }
}
