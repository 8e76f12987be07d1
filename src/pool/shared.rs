//! The state of an open pool, which its handles share.

use std::io;
use std::path::PathBuf;

use super::error::{Damage, Error, Result};
use super::file::Lock;
use super::grace::Grace;
use super::heap::Heap;
use super::layout::Layout;
use super::log::Slots;
use super::memory::Memory;
use super::roots::Roots;

pub(super) struct Shared {
    pub(super) memory: Memory,
    pub(super) layout: Layout,
    pub(super) slots: Slots,
    pub(super) heap: Heap,
    pub(super) grace: Grace,
    pub(super) roots: Roots,
    /// Random, and fixed at creation.
    pub(super) seed: u64,
    pub(super) path: PathBuf,
    /// Last, so that the mapping is gone before anyone else can open the file.
    pub(super) _lock: Option<Lock>,
}

impl Shared {
    #[inline]
    pub(super) fn check_health(&self) -> Result<()> {
        self.memory.health().map_err(|error| self.flush_failed(error))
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
