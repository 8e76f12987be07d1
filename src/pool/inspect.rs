//! Looks at a pool that is not open, and checks a whole one.

use std::path::Path;

use super::error::{Damage, Result};
use super::page::PageMap;
use super::{Pool, RootKind, Shared, Stats, bw_tree, file, skip_list};

/// Describes a pool that is not open, as it would be after recovery. The file is only read.
///
/// # Errors
/// As [`Builder::open`](super::Builder::open).
pub fn stat(path: impl AsRef<Path>) -> Result<Stats> {
    copy_of(path.as_ref())?.0.stats()
}

/// As [`stat`], and also walks every skip list and tree. If there are no other roots, it looks for leaked blocks too.
///
/// The values of words have no checksum, so damage to one can go unnoticed.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("example.pool");
/// use txmedley::pool::{self, Pool, SkipList};
///
/// SkipList::open(&Pool::create(&path, 1 << 20)?, "list")?.insert(1, 2)?;
/// assert_eq!(pool::check(&path)?.roots[0].keys, Some(1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// As [`Builder::open`](super::Builder::open).
pub fn check(path: impl AsRef<Path>) -> Result<Stats> {
    copy_of(path.as_ref())?.0.check()
}

fn copy_of(path: &Path) -> Result<Pool> {
    Pool::recover(path, file::open_copy(path)?)
}

#[cfg(feature = "pool-internals")]
#[doc(hidden)]
impl Pool {
    /// As [`check`], on an open pool that no thread is changing.
    pub fn check(&self) -> Result<Stats> {
        self.0.check()
    }
}

impl Shared {
    fn check(&self) -> Result<Stats> {
        let mut stats = self.stats()?;
        // The blocks that no skip list or tree has claimed yet.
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
            stats.keys = match root.kind {
                RootKind::Words(_) => None,
                RootKind::SkipList => Some(skip_list::check(self, root.block(self), &mut claim)?),
                RootKind::BwTree => Some(bw_tree::check(self, root.block(self), &mut claim)?),
            };
        }
        if stats.roots.iter().all(|root| root.keys.is_some())
            && let Some(block) = unclaimed.iter().enumerate().find_map(|(page, map)| map.first_block(page))
        {
            return Err(self.damaged(block.offset(self.layout), Damage::Leak));
        }
        Ok(stats)
    }
}
