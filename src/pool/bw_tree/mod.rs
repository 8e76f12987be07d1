//! The Bw-tree as Wang, Levandoski and Larson build it on a multi-word CAS (ICDE 2018, section 6.2).
//!
//! A node is named by its entry in the mapping table, which points to a chain of records that never change. An update puts a
//! delta in front. A consolidation, a split or a merge replaces whole chains, and the parent's too, in one CAS. So no thread
//! and no crash ever meets half of one, and there is no helping and no recovery code.

mod check;
mod node;
mod restructure;
mod search;
mod update;

use std::fmt;
use std::ops::RangeBounds;

pub(super) use check::check;
use node::View;
use update::Edit;

use super::error::Result;
use super::range::{ReadAhead, Source};
use super::{Pool, Range, RootKind};

/// An ordered map from `u64` to `u64` in a pool. It is faster and smaller than a [`SkipList`](super::SkipList), and has the
/// same methods.
///
/// Each operation joins the thread's [transaction](Pool::run), or else is atomic, and durable when it returns. A cheap handle,
/// which keeps its pool open.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
/// let stock = txmedley::pool::BwTree::open(&pool, "stock")?;
/// assert_eq!(stock.insert(7, 100)?, None);
/// assert_eq!(stock.update(7, |count| count - 1)?, Some(99));
/// assert_eq!(stock.range(5..).next().transpose()?, Some((7, 99)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct BwTree {
    pub(super) pool: Pool,
    /// The root's entry, which is the one word of the tree's root in the pool.
    root: usize,
}

impl BwTree {
    /// The tree whose root is called `name`, which is created empty if it does not exist. That gives the file format version 2.
    ///
    /// # Errors
    /// As [`Pool::root`].
    pub fn open(pool: &Pool, name: &str) -> Result<Self> {
        let root = pool.0.root(name, RootKind::BwTree)?.offset() as usize;
        pool.0.keep_reserve()?;
        Ok(Self { pool: pool.clone(), root })
    }

    /// The value of `key`.
    ///
    /// # Errors
    /// [`Error::Flush`](super::Error::Flush), [`Error::Damaged`](super::Error::Damaged),
    /// [`Error::ForeignPool`](super::Error::ForeignPool).
    pub fn get(&self, key: u64) -> Result<Option<u64>> {
        self.with_view(|view| Ok(view.find(key, &mut |_| ())?.value))
    }

    /// Sets the value of `key`, and returns the one that it had.
    ///
    /// # Errors
    /// As [`get`](Self::get), and [`Error::Full`](super::Error::Full).
    pub fn insert(&self, key: u64, value: u64) -> Result<Option<u64>> {
        self.edit(key, &mut |_| Edit::Put(value))
    }

    /// Inserts `key` unless it is present, and returns whether it did.
    ///
    /// # Errors
    /// As [`insert`](Self::insert).
    pub fn insert_if_absent(&self, key: u64, value: u64) -> Result<bool> {
        Ok(self.edit(key, &mut |old| old.map_or(Edit::Put(value), |_| Edit::Keep))?.is_none())
    }

    /// Replaces the value of `key` by what `change` makes of it, and returns the new value, or `None` if the key
    /// is absent. `change` runs again if another thread gets in between.
    ///
    /// # Errors
    /// As [`insert`](Self::insert).
    pub fn update(&self, key: u64, mut change: impl FnMut(u64) -> u64) -> Result<Option<u64>> {
        let mut new = None;
        let old = self.edit(key, &mut |old| {
            new = old.map(&mut change);
            new.map_or(Edit::Keep, Edit::Put)
        })?;
        Ok(old.and(new))
    }

    /// Removes `key`, and returns the value that it had. That takes room for a moment, which insertions leave for it.
    ///
    /// # Errors
    /// As [`insert`](Self::insert).
    pub fn remove(&self, key: u64) -> Result<Option<u64>> {
        self.edit(key, &mut |old| old.map_or(Edit::Keep, |_| Edit::Remove))
    }

    /// The pairs whose keys are within `bounds`. Reversed bounds give nothing.
    pub fn range(&self, bounds: impl RangeBounds<u64>) -> Range<'_> {
        Range::new(Source::Tree(self), bounds)
    }

    /// All pairs.
    pub fn iter(&self) -> Range<'_> {
        self.range(..)
    }

    pub(super) fn read_ahead(&self, scan: &mut ReadAhead<'_>) -> Result<()> {
        self.with_view(|view| view.read_ahead(scan))
    }

    fn with_view<T>(&self, operation: impl FnOnce(View<'_>) -> T) -> T {
        operation(View { guard: &self.pool.pin(), root: self.root })
    }
}

impl<'a> IntoIterator for &'a BwTree {
    type Item = Result<(u64, u64)>;
    type IntoIter = Range<'a>;

    fn into_iter(self) -> Range<'a> {
        self.iter()
    }
}

impl fmt::Debug for BwTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BwTree").field("pool", &self.pool).finish_non_exhaustive()
    }
}
