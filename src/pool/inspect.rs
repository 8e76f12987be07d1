//! Statistics, and the check of a whole pool.

use std::path::Path;

use super::error::{Damage, Result};
use super::layout::{LINE_BYTES, PAGE_BYTES, VERSION};
use super::page::PageMap;
use super::{Pool, RootKind, Shared, file, skip_list};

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
    /// How many keys a skip list has. Only [`check`] counts them.
    pub keys: Option<u64>,
}

/// Describes a pool that is not open, as it would be after recovery. The file is only read.
///
/// # Errors
/// As [`Builder::open`](super::Builder::open).
pub fn stat(path: impl AsRef<Path>) -> Result<Stats> {
    copy_of(path.as_ref())?.0.stats()
}

/// As [`stat`], and also walks every skip list. If all roots are skip lists, it looks for leaked blocks too.
///
/// The values of words have no checksum, so damage to one can go unnoticed.
///
/// # Errors
/// As [`Builder::open`](super::Builder::open).
pub fn check(path: impl AsRef<Path>) -> Result<Stats> {
    copy_of(path.as_ref())?.0.check()
}

fn copy_of(path: &Path) -> Result<Pool> {
    Pool::recover(path, file::open_copy(path)?)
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
            format_version: VERSION,
            file_bytes: self.memory.bytes() as u64,
            root_bytes: ((self.layout.pages - limit) * PAGE_BYTES) as u64,
            block_bytes: (lines * LINE_BYTES) as u64,
            free_bytes: (limit * PAGE_BYTES - lines * LINE_BYTES) as u64,
            blocks: blocks as u64,
            roots: roots.collect(),
        })
    }

    pub(super) fn check(&self) -> Result<Stats> {
        let mut stats = self.stats()?;
        // The blocks that no skip list has claimed yet.
        let mut unclaimed =
            (0..self.layout.pages).map(|page| self.page_map(page)).collect::<Result<Vec<_>>>()?;
        if let Some(page) = (self.heap.limit()..self.layout.pages).find(|&page| unclaimed[page] != PageMap(0))
        {
            return Err(self.damaged(self.layout.table_word(page), Damage::Table));
        }
        let mut claim = |offset| {
            let Some((page, first)) = self.layout.locate(offset) else { return false };
            unclaimed[page]
                .block(page, first)
                .map(|block| unclaimed[page] = unclaimed[page].without(block))
                .is_some()
        };
        for (root, stats) in self.roots.iter().zip(&mut stats.roots) {
            if root.kind == RootKind::SkipList {
                stats.keys = Some(skip_list::check(self, root.block(self), &mut claim)?);
            }
        }
        if self.roots.iter().all(|root| root.kind == RootKind::SkipList)
            && let Some(block) = unclaimed.iter().enumerate().find_map(|(page, map)| map.first_block(page))
        {
            return Err(self.damaged(block.offset(self.layout), Damage::Leak));
        }
        Ok(stats)
    }
}
