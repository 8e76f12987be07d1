//! The doubly linked skip list of Wang, Levandoski and Larson (ICDE 2018, section 6.1).
//!
//! The paper links a tower level by level. Here a commit costs one barrier however many words it has, so a whole
//! tower goes in or out at once: no crash leaves a part of one, and there is no recovery code.

mod check;
mod node;
mod search;
mod update;

use std::fmt;
use std::ops::RangeBounds;

pub(super) use check::check;

use super::error::Result;
use super::layout::SKIP_LIST_HEAD_WORDS;
use super::range::{ReadAhead, Source};
use super::{Block, Pool, Range, RootKind};
use node::View;

/// An ordered map from `u64` to `u64` in a pool.
///
/// Each operation joins the thread's [transaction](Pool::run), or else is atomic, and durable when it returns. A cheap handle,
/// which keeps its pool open.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
/// let stock = txmedley::pool::SkipList::open(&pool, "stock")?;
/// assert_eq!(stock.insert(7, 100)?, None);
/// assert!(!stock.insert_if_absent(7, 0)?);
/// assert_eq!(stock.get(7)?, Some(100));
/// assert_eq!(stock.remove(7)?, Some(100));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct SkipList {
    pub(super) pool: Pool,
    head: usize,
}

impl SkipList {
    /// The list whose root is called `name`, which is created empty if it does not exist.
    ///
    /// # Errors
    /// As [`Pool::root`].
    pub fn open(pool: &Pool, name: &str) -> Result<Self> {
        let head = pool.0.root(name, RootKind::SkipList)?.offset() as usize;
        Ok(Self { pool: pool.clone(), head })
    }

    /// The value of `key`.
    ///
    /// # Errors
    /// [`Error::Flush`](super::Error::Flush), [`Error::Damaged`](super::Error::Damaged).
    pub fn get(&self, key: u64) -> Result<Option<u64>> {
        self.with_view(|view| Ok(view.retry(|| view.find(key))?.map(|(_, value, _)| value)))
    }

    /// Sets the value of `key`, and returns the one that it had.
    ///
    /// # Errors
    /// As [`get`](Self::get), and [`Error::Full`](super::Error::Full) for a new key.
    pub fn insert(&self, key: u64, value: u64) -> Result<Option<u64>> {
        loop {
            if let Some((old, _)) = self.replace(key, &mut |_| value)? {
                return Ok(Some(old));
            }
            if self.link(key, value)? {
                return Ok(None);
            }
        }
    }

    /// Inserts `key` unless it is present, and returns whether it did.
    ///
    /// # Errors
    /// As [`get`](Self::get), and [`Error::Full`](super::Error::Full) for a new key.
    pub fn insert_if_absent(&self, key: u64, value: u64) -> Result<bool> {
        Ok(self.get(key)?.is_none() && self.link(key, value)?)
    }

    /// Replaces the value of `key` by what `change` makes of it, and returns the new value, or `None` if the key
    /// is absent. `change` runs again if another thread gets in between.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// # let list = txmedley::pool::SkipList::open(&pool, "list")?;
    /// list.insert(1, 10)?;
    /// assert_eq!(list.update(1, |count| count + 1)?, Some(11));
    /// assert_eq!(list.update(2, |count| count + 1)?, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Flush`](super::Error::Flush), [`Error::Damaged`](super::Error::Damaged).
    pub fn update(&self, key: u64, mut change: impl FnMut(u64) -> u64) -> Result<Option<u64>> {
        Ok(self.replace(key, &mut change)?.map(|(_, new)| new))
    }

    /// Removes `key`, and returns the value that it had. This works in a full pool too.
    ///
    /// # Errors
    /// [`Error::Flush`](super::Error::Flush), [`Error::Damaged`](super::Error::Damaged).
    pub fn remove(&self, key: u64) -> Result<Option<u64>> {
        self.with_view(|view| view.retry(|| view.unlink(key)))
    }

    /// The pairs whose keys are within `bounds`. Reversed bounds give nothing.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// # let list = txmedley::pool::SkipList::open(&pool, "list")?;
    /// for key in 0..5 {
    ///     list.insert(key, key * key)?;
    /// }
    /// assert_eq!(list.range(2..4).rev().collect::<Result<Vec<_>, _>>()?, [(3, 9), (2, 4)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range(&self, bounds: impl RangeBounds<u64>) -> Range<'_> {
        Range::new(Source::List(self), bounds)
    }

    /// All pairs.
    pub fn iter(&self) -> Range<'_> {
        self.range(..)
    }

    pub(super) fn read_ahead(&self, scan: &mut ReadAhead<'_>) -> Result<()> {
        self.with_view(|view| view.retry(|| view.read_ahead(scan)))
    }

    fn replace(&self, key: u64, change: &mut dyn FnMut(u64) -> u64) -> Result<Option<(u64, u64)>> {
        self.with_view(|view| view.retry(|| view.replace(key, change)))
    }

    fn link(&self, key: u64, value: u64) -> Result<bool> {
        // Before the guard, which would keep a full pool from reusing what was just freed.
        let node = update::new_node(&self.pool.0, key, value)?;
        let guard = self.pool.pin();
        let (view, mut spare) = (View::new(&guard, self.head()), Some(node));
        view.retry(|| view.link(key, &mut spare))
    }

    fn with_view<T>(&self, operation: impl FnOnce(View<'_>) -> T) -> T {
        operation(View::new(&self.pool.pin(), self.head()))
    }

    fn head(&self) -> Block<'_> {
        Block::new(&self.pool.0, self.head, SKIP_LIST_HEAD_WORDS)
    }
}

impl<'a> IntoIterator for &'a SkipList {
    type Item = Result<(u64, u64)>;
    type IntoIter = Range<'a>;

    fn into_iter(self) -> Range<'a> {
        self.iter()
    }
}

impl fmt::Debug for SkipList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SkipList").field("pool", &self.pool).finish_non_exhaustive()
    }
}
