//! The multi-word CAS as its user builds it, and the blocks that change hands with it.

use std::fmt;

use smallvec::SmallVec;

use super::commit::Swap;
use super::error::{Error, Result};
use super::layout::{MAX_SWAP_BLOCKS, MAX_SWAP_WORDS};
use super::log::MAX_ENTRIES;
use super::page::{Extent, PageMap};
use super::{NewBlock, Shared, Word};

type Swaps = SmallVec<[Swap; 8]>;

/// What becomes of the blocks that a reserved entry's old and new values refer to.
///
/// The old value is a block's offset, or 0 for none. A freed block is not reused while a
/// [`Guard`](super::Guard) that may have seen it lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Recycle {
    /// Frees neither block.
    None,
    /// Frees the old block on success, or the new one on failure.
    FreeOne,
    /// Frees the new block on failure.
    FreeNewOnFailure,
    /// Frees the old block on success.
    FreeOldOnSuccess,
}

impl Recycle {
    fn frees_old(self) -> bool {
        matches!(self, Self::FreeOne | Self::FreeOldOnSuccess)
    }

    fn frees_new(self) -> bool {
        matches!(self, Self::FreeOne | Self::FreeNewOnFailure)
    }
}

/// What [`Descriptor::execute`] did.
#[derive(Debug)]
#[must_use = "the swap may not have happened"]
pub struct Outcome<'a> {
    succeeded: bool,
    kept: Vec<NewBlock<'a>>,
}

impl<'a> Outcome<'a> {
    /// Whether every word changed, durably. If not, none did, and some word differed from its expected value at
    /// some instant of the call.
    #[must_use]
    pub fn succeeded(&self) -> bool {
        self.succeeded
    }

    /// After a failure, the new blocks that their policies did not free, in the order in which they were given.
    #[must_use]
    pub fn into_blocks(self) -> Vec<NewBlock<'a>> {
        self.kept
    }
}

/// A multi-word CAS in the making, from [`Pool::descriptor`](super::Pool::descriptor).
///
/// It takes nothing of the pool until it is executed. Dropping it discards it: no word changes, and its new
/// blocks are freed.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = txmedley::pool::Pool::create(directory.path().join("example.pool"), 1 << 20)?;
/// let pair = pool.root("pair", 2)?;
/// let mut descriptor = pool.descriptor();
/// descriptor.add_word(pair.word(0)?, 0, 10)?;
/// descriptor.add_word(pair.word(1)?, 5, 20)?; // it holds 0, so neither word changes
/// assert!(!descriptor.execute()?.succeeded());
/// assert_eq!(pair.word(0)?.read()?, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a descriptor does nothing until it is executed"]
pub struct Descriptor<'a> {
    pool: &'a Shared,
    swaps: Swaps,
    reserved: Vec<Reserved<'a>>,
}

/// What a reserved entry has beyond its swap.
struct Reserved<'a> {
    offset: usize,
    policy: Recycle,
    filled: bool,
    /// The offset of the block to free on success.
    old: Option<u64>,
    new: Option<NewBlock<'a>>,
}

const _: () = assert!(Descriptor::MAX_WORDS + Descriptor::MAX_BLOCKS <= MAX_ENTRIES);

impl<'a> Descriptor<'a> {
    /// The most words in one descriptor, 48.
    pub const MAX_WORDS: usize = MAX_SWAP_WORDS;
    /// The most blocks that one descriptor links and frees, counted together: 15.
    pub const MAX_BLOCKS: usize = MAX_SWAP_BLOCKS;

    #[inline]
    pub(super) fn new(pool: &'a Shared) -> Self {
        Self { pool, swaps: SmallVec::new(), reserved: Vec::new() }
    }

    /// Adds a word that is to change from `expected` to `desired`. With the two equal, it is only compared.
    ///
    /// # Errors
    /// [`Error::ForeignPool`], [`Error::DuplicateWord`], [`Error::TooManyWords`].
    #[inline]
    pub fn add_word(&mut self, word: Word<'a>, expected: u64, desired: u64) -> Result<()> {
        self.check_pool(word.pool)?;
        if self.swaps.iter().any(|swap| swap.offset == word.offset) {
            return Err(Error::DuplicateWord);
        }
        if self.swaps.len() == Self::MAX_WORDS {
            return Err(Error::TooManyWords);
        }
        self.swaps.push(Swap::new(word.offset, expected, desired));
        Ok(())
    }

    /// Adds a word that refers to a block, and leaves its new value to [`fill`](Self::fill) or
    /// [`fill_block`](Self::fill_block).
    ///
    /// # Errors
    /// As [`add_word`](Self::add_word), and [`Error::TooManyBlocks`].
    pub fn reserve_entry(&mut self, word: Word<'a>, expected: u64, policy: Recycle) -> Result<()> {
        self.reserve(word, expected, policy, (policy.frees_old() && expected != 0).then_some(expected))
    }

    /// As `reserve_entry`, for a word whose value is not simply the offset of the `old` block.
    pub(super) fn reserve(
        &mut self,
        word: Word<'a>,
        expected: u64,
        policy: Recycle,
        old: Option<u64>,
    ) -> Result<()> {
        if old.is_some() {
            self.check_room_for_block()?;
        }
        self.add_word(word, expected, expected)?;
        self.reserved.push(Reserved { offset: word.offset, policy, filled: false, old, new: None });
        Ok(())
    }

    /// Gives a reserved entry a new value that brings no new block: 0, say, or the offset of a linked block.
    ///
    /// # Errors
    /// [`Error::ForeignPool`], [`Error::NotReserved`].
    pub fn fill(&mut self, word: Word<'a>, desired: u64) -> Result<()> {
        self.fill_with(word, desired, None)
    }

    /// Gives a reserved entry the offset of `block` as its new value. On success the block is linked: it stays
    /// allocated until some descriptor frees it.
    ///
    /// # Errors
    /// [`Error::ForeignPool`], [`Error::NotReserved`], [`Error::TooManyBlocks`]. The block is then freed.
    pub fn fill_block(&mut self, word: Word<'a>, block: NewBlock<'a>) -> Result<()> {
        self.fill_with(word, block.offset(), Some(block))
    }

    pub(super) fn fill_with(
        &mut self,
        word: Word<'a>,
        desired: u64,
        new: Option<NewBlock<'a>>,
    ) -> Result<()> {
        self.check_pool(word.pool)?;
        if let Some(block) = &new {
            self.check_pool(block.pool)?;
            self.check_room_for_block()?;
        }
        let waiting = self.reserved.iter().position(|entry| entry.offset == word.offset && !entry.filled);
        // Moved to the end, so that kept blocks come back in the order in which they were given.
        let entry = self.reserved.remove(waiting.ok_or(Error::NotReserved)?);
        self.reserved.push(Reserved { filled: true, new, ..entry });
        self.swaps
            .iter_mut()
            .filter(|swap| swap.offset == word.offset)
            .for_each(|swap| swap.desired = desired);
        Ok(())
    }

    /// Takes a word out again, and returns whether it was in. A new block given to it is freed.
    pub fn remove_word(&mut self, word: Word<'a>) -> bool {
        let before = self.swaps.len();
        if self.check_pool(word.pool).is_ok() {
            self.swaps.retain(|swap| swap.offset != word.offset);
            self.reserved.retain(|entry| entry.offset != word.offset);
        }
        self.swaps.len() < before
    }

    /// Changes every word if each holds its expected value, and otherwise none. A success is durable on return.
    ///
    /// # Errors
    /// [`Error::Unfilled`]; [`Error::BadOffset`] if every word matches but an old block to be freed is not
    /// allocated; [`Error::Flush`]. New blocks are then freed.
    #[inline]
    pub fn execute(mut self) -> Result<Outcome<'a>> {
        if self.reserved.is_empty() {
            Ok(Outcome { succeeded: swap_all(self.pool, &mut self.swaps)?, kept: Vec::new() })
        } else {
            self.execute_with_blocks()
        }
    }

    fn execute_with_blocks(&mut self) -> Result<Outcome<'a>> {
        let pool = self.pool;
        if self.reserved.iter().any(|entry| !entry.filled) {
            return Err(Error::Unfilled);
        }
        let mut contents_durable = self.new_blocks().next().is_none();
        while all_match(pool, &mut self.swaps)? {
            let (mut swaps, freed) = match self.table_swaps() {
                // Whoever freed the block first may have changed these words too, which is a plain failure.
                Err(Error::BadOffset { .. }) if !self.is_unchanged()? => continue,
                planned => planned?,
            };
            if !contents_durable {
                self.new_blocks().for_each(NewBlock::write_back);
                pool.memory.barrier().map_err(|error| pool.flush_failed(error))?;
                contents_durable = true;
            }
            swaps.extend_from_slice(&self.swaps);
            if pool.try_commit(&mut swaps)? {
                self.reserved.drain(..).for_each(|entry| std::mem::forget(entry.new));
                freed.into_iter().for_each(|block| pool.grace.retire(block, &pool.heap));
                return Ok(Outcome { succeeded: true, kept: Vec::new() });
            }
        }
        let kept = self.reserved.drain(..).filter(|entry| !entry.policy.frees_new());
        Ok(Outcome { succeeded: false, kept: kept.filter_map(|entry| entry.new).collect() })
    }

    /// The changes to the allocation table that go with the words, and the blocks that they free.
    fn table_swaps(&self) -> Result<(Swaps, SmallVec<[Extent; 2]>)> {
        let (mut swaps, mut freed) = (SmallVec::new(), SmallVec::new());
        for offset in self.reserved.iter().filter_map(|entry| entry.old) {
            let Extent { page, first, .. } =
                self.pool.find_block(offset)?.ok_or(Error::BadOffset { offset })?;
            let map = table_entry(self.pool, &mut swaps, page)?;
            let block = PageMap(*map).block(page, first).ok_or(Error::BadOffset { offset })?;
            *map = PageMap(*map).without(block).0;
            freed.push(block);
        }
        for block in self.new_blocks() {
            let map = table_entry(self.pool, &mut swaps, block.extent.page)?;
            *map = PageMap(*map).with(block.extent).0;
        }
        Ok((swaps, freed))
    }

    /// Whether every word has kept its value since `all_match`.
    fn is_unchanged(&self) -> Result<bool> {
        for swap in &self.swaps {
            if self.pool.read(swap.offset)?.meta != swap.stamp.bits() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn new_blocks(&self) -> impl Iterator<Item = &NewBlock<'a>> {
        self.reserved.iter().filter_map(|entry| entry.new.as_ref())
    }

    #[inline]
    fn check_pool(&self, pool: &Shared) -> Result<()> {
        if std::ptr::eq(self.pool, pool) { Ok(()) } else { Err(Error::ForeignPool) }
    }

    fn check_room_for_block(&self) -> Result<()> {
        let blocks =
            self.new_blocks().count() + self.reserved.iter().filter(|entry| entry.old.is_some()).count();
        if blocks < Self::MAX_BLOCKS { Ok(()) } else { Err(Error::TooManyBlocks) }
    }
}

/// A multi-word CAS that moves no block.
fn swap_all(pool: &Shared, swaps: &mut [Swap]) -> Result<bool> {
    match *swaps {
        [] => return Ok(true),
        [swap] => return pool.swap_one(swap.offset, swap.expected, swap.desired),
        _ => {}
    }
    while all_match(pool, swaps)? {
        if pool.try_commit(swaps)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Reads each word, and notes its stamp. This is the only source of a failure, so an abort never shows as one.
#[inline]
fn all_match(pool: &Shared, swaps: &mut [Swap]) -> Result<bool> {
    for swap in swaps {
        let word = pool.read(swap.offset)?;
        if word.value != swap.expected {
            return Ok(false);
        }
        swap.stamp = crate::mwcas::Stamp::floor(word.meta);
    }
    Ok(true)
}

/// The new value of a page's word of the table, which joins `swaps` if it is not there yet.
fn table_entry<'s>(pool: &Shared, swaps: &'s mut Swaps, page: usize) -> Result<&'s mut u64> {
    let offset = pool.layout.table_word(page);
    let index = swaps.iter().position(|swap| swap.offset == offset).unwrap_or(swaps.len());
    if index == swaps.len() {
        let map = pool.page_map(page)?;
        swaps.push(Swap::new(offset, map.0, map.0));
    }
    Ok(&mut swaps[index].desired)
}

impl fmt::Debug for Descriptor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Descriptor").field("words", &self.swaps.len()).finish_non_exhaustive()
    }
}
