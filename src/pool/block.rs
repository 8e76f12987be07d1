//! Handles on a pool's contents: words, blocks, and the guard that keeps blocks from reuse.

use std::fmt;

use super::Shared;
use super::change::Change;
use super::commit::Swap;
use super::error::{Error, Result};
use super::grace::Pin;
use super::layout::{LINE_WORDS, PAGE_WORDS, WORD_BYTES};
use super::page::Extent;

/// One durable `u64` in a pool. All 64 bits are the caller's.
#[derive(Clone, Copy)]
pub struct Word<'a> {
    pub(super) pool: &'a Shared,
    pub(super) offset: usize,
}

impl<'a> Word<'a> {
    pub(super) fn new(pool: &'a Shared, offset: usize) -> Self {
        Self { pool, offset }
    }

    /// The word's value, as the thread's [transaction](super::Pool::run) sees it if it has one. Unless that has written it,
    /// it is durable: no crash takes back a value that has been read.
    ///
    /// # Errors
    /// [`Error::Flush`], if the value is not durable yet and cannot be made so; [`Error::ForeignPool`] in another
    /// pool's transaction.
    #[inline(always)]
    pub fn read(self) -> Result<u64> {
        self.pool.read_at_once(self.offset).map_or_else(|| self.read_in_full(), Ok)
    }

    #[inline(never)]
    fn read_in_full(self) -> Result<u64> {
        match self.pool.joined(|attempt| attempt.read(self.offset))? {
            Some(value) => Ok(value),
            None => Ok(self.pool.read(self.offset)?.value),
        }
    }

    /// Sets the word: in the thread's [transaction](super::Pool::run), or else at once and durably.
    ///
    /// # Errors
    /// [`Error::Flush`], [`Error::ForeignPool`].
    #[inline(always)]
    pub fn write(self, value: u64) -> Result<()> {
        self.pool.write_at_once(self.offset, value).map_or_else(|| self.write_in_full(value), Ok)
    }

    #[inline(never)]
    fn write_in_full(self, value: u64) -> Result<()> {
        if self.pool.joined(|attempt| attempt.write(self.offset, value))?.is_none() {
            while !self.compare_and_swap(self.read()?, value)? {}
        }
        Ok(())
    }

    /// Sets the word to the offset of `block`, which then stays allocated until it is [freed](super::Pool::free). A block that
    /// the word has referred to is not freed.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// let settings = pool.root("settings", 1)?.word(0)?;
    /// for colour in [1, 2] {
    ///     pool.run(|| {
    ///         let (old, mut new) = (settings.read()?, pool.allocate(1)?);
    ///         new.set(0, colour)?;
    ///         settings.link(new)?;
    ///         if old == 0 { Ok(()) } else { pool.free(old) }
    ///     })?;
    /// }
    /// assert_eq!(pool.stats()?.blocks, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Flush`], [`Error::ForeignPool`]. The block is then freed.
    pub fn link(self, block: NewBlock<'_>) -> Result<()> {
        if !std::ptr::eq(self.pool, block.pool) {
            return Err(Error::ForeignPool);
        }
        let mut change = Change::default();
        change.linked.push(block.extent);
        loop {
            change.swaps = [Swap::new(self.offset, self.read()?, block.offset())].into_iter().collect();
            if self.pool.apply(&mut change)? {
                std::mem::forget(block);
                return Ok(());
            }
        }
    }

    /// Sets the word to `desired` if it is `expected`, durably, and returns whether it did. This is a one-word
    /// [`Descriptor`](super::Descriptor), on a shorter path.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
    /// let word = pool.root("word", 1)?.word(0)?;
    /// assert!(word.compare_and_swap(0, 7)?);
    /// assert!(!word.compare_and_swap(0, 8)?);
    /// assert_eq!(word.read()?, 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Flush`], [`Error::ForeignPool`].
    #[must_use = "the swap may not have happened"]
    pub fn compare_and_swap(self, expected: u64, desired: u64) -> Result<bool> {
        let swap = Swap::new(self.offset, expected, desired);
        if !self.pool.history.is_kept()
            && self.pool.with_attempt(|_| ())?.is_none()
            && let Some(matched) = self.pool.swap_one(swap)?
        {
            return Ok(matched);
        }
        let mut change = Change::default();
        change.swaps.push(swap);
        self.pool.apply(&mut change)
    }
}

/// An array of words: a root, or a block that the allocator gave out.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pool: &'a Shared,
    offset: usize,
    words: usize,
}

impl<'a> Block<'a> {
    pub(super) fn new(pool: &'a Shared, offset: usize, words: usize) -> Self {
        Self { pool, offset, words }
    }

    /// Where the block lies in the file. This is what a word stores to refer to it, and it is never 0.
    #[must_use]
    pub fn offset(self) -> u64 {
        self.offset as u64
    }

    /// How many words the block has.
    #[must_use]
    pub fn words(self) -> usize {
        self.words
    }

    /// The word at `index`.
    ///
    /// # Errors
    /// [`Error::BadIndex`].
    #[inline]
    pub fn word(self, index: usize) -> Result<Word<'a>> {
        if index >= self.words {
            return Err(Error::BadIndex { index, words: self.words });
        }
        Ok(Word::new(self.pool, self.offset + index * WORD_BYTES))
    }
}

/// A block from [`Pool::allocate`](super::Pool::allocate) that nothing refers to yet.
///
/// [`Word::link`] or [`Descriptor::fill_block`](super::Descriptor::fill_block) links it. Until that succeeds the file counts it as
/// free, so dropping it, or a crash, gives it back.
pub struct NewBlock<'a> {
    pub(super) pool: &'a Shared,
    pub(super) extent: Extent,
}

impl<'a> NewBlock<'a> {
    pub(super) fn allocate(pool: &'a Shared, words: usize) -> Result<Self> {
        if !(1..=PAGE_WORDS).contains(&words) {
            return Err(Error::BlockSize { words });
        }
        let mut block = Self { pool, extent: pool.reserve(words.div_ceil(LINE_WORDS), words)? };
        (0..block.words()).try_for_each(|index| block.set(index, 0))?;
        Ok(block)
    }

    /// A block that begins with `values`. It does not wait for freed blocks, since its caller is pinned.
    pub(super) fn holding(pool: &'a Shared, values: &[u64]) -> Result<Self> {
        let extent =
            pool.reserve_now(values.len().div_ceil(LINE_WORDS))?.ok_or_else(|| pool.full(values.len()))?;
        let (block, offsets) = (Self { pool, extent }, extent.word_offsets(pool.layout));
        pool.prefetch_block(extent);
        pool.with_attempt(|attempt| attempt.forget(extent))?;
        offsets.zip(values).try_for_each(|(offset, &value)| pool.overwrite(offset, value))?;
        Ok(block)
    }

    fn block(&self) -> Block<'a> {
        Block::new(self.pool, self.extent.offset(self.pool.layout), self.extent.words())
    }

    /// Where the block lies in the file. Until it is linked, reach its words only through [`set`](Self::set).
    #[must_use]
    pub fn offset(&self) -> u64 {
        self.block().offset()
    }

    /// How many words the block has: the number asked for, rounded up to a multiple of 4.
    #[must_use]
    pub fn words(&self) -> usize {
        self.extent.words()
    }

    /// Sets the word at `index`. The value becomes durable when the block is linked.
    ///
    /// # Errors
    /// [`Error::BadIndex`], [`Error::Flush`], [`Error::ForeignPool`].
    pub fn set(&mut self, index: usize, value: u64) -> Result<()> {
        let offset = self.block().word(index)?.offset;
        self.pool.with_attempt(|attempt| attempt.snapshot.accesses.forget(offset))?;
        self.pool.overwrite(offset, value)
    }
}

impl Drop for NewBlock<'_> {
    fn drop(&mut self) {
        _ = self.pool.with_attempt(|attempt| attempt.forget(self.extent));
        self.pool.heap.release(self.extent);
    }
}

/// Keeps freed blocks from reuse, so that offsets read while it lives stay good.
///
/// Take it with [`Pool::pin`](super::Pool::pin) *before* reading an offset, and drop it soon: no block that is
/// freed meanwhile can be allocated again. Blocks and words found through it cannot outlive it:
///
/// ```compile_fail,E0505
/// # fn f(pool: &txmedley::pool::Pool, offset: u64) -> Result<u64, txmedley::pool::Error> {
/// let guard = pool.pin();
/// let word = guard.block(offset)?.word(0)?;
/// drop(guard);
/// word.read()
/// # }
/// ```
///
/// ```
/// # fn f(pool: &txmedley::pool::Pool, offset: u64) -> Result<u64, txmedley::pool::Error> {
/// let guard = pool.pin();
/// let word = guard.block(offset)?.word(0)?;
/// word.read()
/// # }
/// ```
#[must_use = "blocks are protected only while the guard lives"]
pub struct Guard<'a> {
    pub(super) pool: &'a Shared,
    _pin: Pin<'a>,
}

impl<'a> Guard<'a> {
    pub(super) fn new(pool: &'a Shared) -> Self {
        Self { pool, _pin: pool.grace.pin() }
    }

    /// The block, or the root of words, that starts at `offset`.
    ///
    /// # Errors
    /// [`Error::BadOffset`] if none starts there. An offset kept from before this guard may instead name a block
    /// that has been freed and allocated again.
    #[inline]
    pub fn block(&self, offset: u64) -> Result<Block<'_>> {
        if let Some(extent) = self.pool.find_block(offset)? {
            return Ok(Block::new(self.pool, offset as usize, extent.words()));
        }
        let arrays = self.pool.roots.iter().filter(|root| matches!(root.kind, super::RootKind::Words(_)));
        arrays
            .map(|root| root.block(self.pool))
            .find(|root| root.offset() == offset)
            .ok_or(Error::BadOffset { offset })
    }
}

impl fmt::Debug for Word<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Word").field("offset", &self.offset).finish()
    }
}

impl fmt::Debug for Block<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Block").field("offset", &self.offset).field("words", &self.words).finish()
    }
}

impl fmt::Debug for NewBlock<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NewBlock").field(&self.block()).finish()
    }
}

impl fmt::Debug for Guard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
