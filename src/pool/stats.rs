//! A pool's roots and use of space.

use super::error::Result;
use super::layout::{FIRST_VERSION, LINE_BYTES, PAGE_BYTES, VERSION_OFFSET};
use super::{RootKind, Shared};

/// What a pool holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The version of the file's format.
    pub format_version: u32,
    /// The size of the file.
    pub file_bytes: u64,
    /// The space that roots take.
    pub root_bytes: u64,
    /// The space that linked blocks take.
    pub block_bytes: u64,
    /// The space left for roots and blocks, with what is allocated but not linked, or freed but not yet reusable.
    pub free_bytes: u64,
    /// How many blocks are linked.
    pub blocks: u64,
    /// The roots, oldest first.
    pub roots: Vec<RootStats>,
}

/// One root of a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RootStats {
    /// Its name.
    pub name: String,
    /// What it holds.
    pub kind: RootKind,
    /// How many keys a skip list or a tree has. Only [`check`](super::check) counts them.
    pub keys: Option<u64>,
}

impl Shared {
    pub(super) fn stats(&self) -> Result<Stats> {
        let limit = self.heap.limit();
        let (mut blocks, mut lines) = (0, 0);
        for page in 0..limit {
            let map = self.page_map(page)?;
            blocks += map.block_count();
            lines += map.used_lines();
        }
        let roots =
            self.roots.iter().map(|root| RootStats { name: root.name.clone(), kind: root.kind, keys: None });
        Ok(Stats {
            format_version: FIRST_VERSION.max(self.memory.load(VERSION_OFFSET) as u32),
            file_bytes: self.memory.bytes() as u64,
            root_bytes: ((self.layout.pages - limit) * PAGE_BYTES) as u64,
            block_bytes: (lines * LINE_BYTES) as u64,
            free_bytes: (limit * PAGE_BYTES - lines * LINE_BYTES) as u64,
            blocks: blocks as u64,
            roots: roots.collect(),
        })
    }
}
