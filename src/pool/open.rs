//! The pool's handle, and how it is opened.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::change::{Change, Freed, Owner};
use super::error::{Error, Result};
use super::file::{self, Intent, Mapped};
use super::grace::Grace;
use super::heap::Heap;
use super::history::History;
use super::layout::{Layout, MAX_FILE_BYTES, MIN_FILE_BYTES, PAGE_WORDS};
use super::log::Slots;
use super::patience::Patience;
use super::recover::Recovery;
use super::roots::Roots;
use super::spill::Spills;
use super::{Block, Descriptor, FlushMode, Guard, NewBlock, RootKind, Shared, Stats};

/// Durable words in a mapped file. See the [module's manual](super).
///
/// A cheap handle: the file stays open and locked until the last clone goes. There is nothing to close or sync.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("example.pool");
/// use txmedley::pool::Pool;
///
/// let pool = Pool::create(&path, 1 << 20)?;
/// assert!(pool.root("starts", 1)?.word(0)?.compare_and_swap(0, 1)?);
/// drop(pool);
///
/// let pool = Pool::open(&path)?;
/// assert_eq!(pool.root("starts", 1)?.word(0)?.read()?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Pool(pub(super) Arc<Shared>);

impl Pool {
    /// The size of the smallest pool, 320 KiB.
    pub const MIN_BYTES: u64 = MIN_FILE_BYTES;
    /// The size of the largest pool, 256 GiB.
    pub const MAX_BYTES: u64 = MAX_FILE_BYTES;
    /// The most words in a block from [`allocate`](Self::allocate), 128. A root may have any number.
    pub const MAX_BLOCK_WORDS: usize = PAGE_WORDS;

    /// Creates a pool of `bytes`, with the default options of [`Builder::create`].
    ///
    /// # Errors
    /// As [`Builder::create`].
    pub fn create(path: impl AsRef<Path>, bytes: u64) -> Result<Self> {
        Self::builder().create(path, bytes)
    }

    /// Opens a pool, with the default options of [`Builder::open`].
    ///
    /// # Errors
    /// As [`Builder::open`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::builder().open(path)
    }

    /// Opens a pool or creates it, with the default options of [`Builder::open_or_create`].
    ///
    /// # Errors
    /// As [`Builder::open_or_create`].
    pub fn open_or_create(path: impl AsRef<Path>, bytes: u64) -> Result<Self> {
        Self::builder().open_or_create(path, bytes)
    }

    /// Options for opening a pool.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The root called `name`: an array of `words` words, which is created full of zeros if it does not exist.
    /// A root lasts as long as the pool, and no rollback removes it. Threads that create roots take turns.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// let counters = pool.root("counters", 8)?;
    /// assert_eq!(counters.word(7)?.read()?, 0);
    /// assert!(pool.root("counters", 9).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::RootMismatch`] if it exists with another size or kind; [`Error::BadRoot`],
    /// [`Error::TooManyRoots`], [`Error::Full`], [`Error::Flush`].
    pub fn root(&self, name: &str, words: usize) -> Result<Block<'_>> {
        self.0.root(name, RootKind::Words(words))
    }

    /// The root called `name`, if there is one and it is an array of words.
    #[must_use]
    pub fn find_root(&self, name: &str) -> Option<Block<'_>> {
        let root = self.0.roots.find(name)?;
        matches!(root.kind, RootKind::Words(_)).then(|| root.block(&self.0))
    }

    /// An empty multi-word CAS.
    #[inline]
    pub fn descriptor(&self) -> Descriptor<'_> {
        Descriptor::new(&self.0)
    }

    /// A block of at least `words` zeros, for [`Word::link`](super::Word::link) or a descriptor to link.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// use txmedley::pool::Recycle;
    ///
    /// let link = pool.root("link", 1)?.word(0)?;
    /// let mut block = pool.allocate(4)?;
    /// block.set(0, 42)?;
    /// let mut descriptor = pool.descriptor();
    /// descriptor.reserve_entry(link, 0, Recycle::FreeOne)?;
    /// descriptor.fill_block(link, block)?;
    /// assert!(descriptor.execute()?.succeeded());
    ///
    /// let guard = pool.pin();
    /// assert_eq!(guard.block(link.read()?)?.word(0)?.read()?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::BlockSize`]; [`Error::Full`], after a wait of up to about 0.2 s if guards keep freed blocks from
    /// reuse. The caller's own guard counts, so allocate before pinning.
    pub fn allocate(&self, words: usize) -> Result<NewBlock<'_>> {
        NewBlock::allocate(&self.0, words)
    }

    /// Frees the linked block at `offset`. It is not reused while a guard or a transaction that may have seen it lives.
    ///
    /// Call it in the [transaction](Self::run) that takes away the block's last link, so that no crash comes between the two.
    ///
    /// # Errors
    /// [`Error::BadOffset`] if no linked block starts there; [`Error::ForeignPool`], [`Error::Flush`].
    pub fn free(&self, offset: u64) -> Result<()> {
        let mut change = Change::default();
        change.freed.push(Freed { offset, owner: Owner::User });
        self.0.apply(&mut change).map(drop)
    }

    /// A guard, through which offsets lead to blocks.
    pub fn pin(&self) -> Guard<'_> {
        Guard::new(&self.0)
    }

    /// The flush mode in use.
    #[must_use]
    pub fn flush_mode(&self) -> FlushMode {
        self.0.memory.mode()
    }

    /// The pool's roots and use of space. It reads the whole allocation table, and is exact only while no thread
    /// links or frees blocks.
    ///
    /// # Errors
    /// [`Error::Damaged`], [`Error::Flush`].
    pub fn stats(&self) -> Result<Stats> {
        self.0.stats()
    }

    pub(super) fn recover(path: &Path, Mapped { memory, seed, lock }: Mapped) -> Result<Self> {
        let layout = Layout::of(memory.bytes());
        let damaged = |(offset, damage)| Error::Damaged { path: path.into(), offset: offset as u64, damage };
        let recovery = Recovery::plan(&memory, layout).map_err(damaged)?;
        let roots = Roots::load(layout, |offset| recovery.word(&memory, offset).value).map_err(damaged)?;
        let heap = Heap::new(roots.first_page(layout)).map_err(file::io_error(path, "map"))?;
        recovery.apply(&memory, layout).map_err(|cause| Error::Flush { path: path.into(), cause })?;
        Ok(Self(Arc::new(Shared {
            memory,
            layout,
            slots: Slots::new(),
            spills: Spills::new(),
            patience: Patience::new(),
            history: History::new(),
            priority: Default::default(),
            heap,
            grace: Grace::new(),
            roots,
            seed,
            path: path.into(),
            _lock: lock,
        })))
    }
}

#[cfg(feature = "pool-internals")]
#[doc(hidden)]
impl Pool {
    /// The pool's memory, to set a probe on. `None` while the pool has another handle.
    pub fn memory_mut(&mut self) -> Option<&mut super::memory::Memory> {
        Arc::get_mut(&mut self.0).map(|shared| &mut shared.memory)
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").field("path", &self.0.path).field("flush_mode", &self.flush_mode()).finish()
    }
}

/// Options for opening a pool, from [`Pool::builder`].
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("example.pool");
/// use txmedley::pool::{FlushMode, Pool};
///
/// let pool = Pool::builder().flush_mode(FlushMode::Msync).open_or_create(&path, 1 << 20)?;
/// assert_eq!(pool.flush_mode(), FlushMode::Msync);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    flush_mode: Option<FlushMode>,
}

impl Builder {
    /// Insists on a flush mode. The default is [`FlushMode::Dax`] where the file allows it, and otherwise
    /// [`FlushMode::Msync`]. The mode is not part of the file, and may differ at each opening.
    pub fn flush_mode(mut self, mode: FlushMode) -> Self {
        self.flush_mode = Some(mode);
        self
    }

    /// Creates a file of `bytes`, with all of its disk space allocated. A pool never grows.
    ///
    /// # Errors
    /// [`Error::Io`] if the path exists or the disk is full; [`Error::PoolSize`], [`Error::Unsupported`]. No
    /// new file is left behind.
    pub fn create(&self, path: impl AsRef<Path>, bytes: u64) -> Result<Pool> {
        self.start(path.as_ref(), Intent::Create { bytes })
    }

    /// Opens a pool, and completes or undoes whatever a crash interrupted.
    ///
    /// # Errors
    /// [`Error::Locked`], [`Error::NotAPool`], [`Error::Version`], [`Error::Truncated`], [`Error::Damaged`],
    /// [`Error::Unsupported`], each with the file unchanged; [`Error::Io`], [`Error::Flush`].
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Pool> {
        self.start(path.as_ref(), Intent::Open)
    }

    /// Opens a pool, which keeps its size, or creates one of `bytes` if the file is absent or empty.
    ///
    /// # Errors
    /// As [`open`](Self::open) and [`create`](Self::create).
    pub fn open_or_create(&self, path: impl AsRef<Path>, bytes: u64) -> Result<Pool> {
        self.start(path.as_ref(), Intent::OpenOrCreate { bytes })
    }

    fn start(&self, path: &Path, intent: Intent) -> Result<Pool> {
        Pool::recover(path, file::open(path, intent, self.flush_mode)?)
    }
}
