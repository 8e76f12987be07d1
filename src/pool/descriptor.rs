//! The multi-word CAS as its user builds it, and the blocks that change hands with it.

use std::fmt;

use super::change::{Change, Freed, Owner};
use super::commit::Swap;
use super::error::{Error, Result};
use super::layout::{MAX_SWAP_BLOCKS, MAX_SWAP_WORDS};
use super::log::MAX_ENTRIES;
use super::{NewBlock, Shared, Word};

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
    change: Change,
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
        Self { pool, change: Change::default(), reserved: Vec::new() }
    }

    /// Adds a word that is to change from `expected` to `desired`. With the two equal, it is only compared.
    ///
    /// # Errors
    /// [`Error::ForeignPool`], [`Error::DuplicateWord`], [`Error::TooManyWords`].
    #[inline]
    pub fn add_word(&mut self, word: Word<'a>, expected: u64, desired: u64) -> Result<()> {
        self.check_pool(word.pool)?;
        if self.change.swaps.iter().any(|swap| swap.offset == word.offset) {
            return Err(Error::DuplicateWord);
        }
        if self.change.swaps.len() == Self::MAX_WORDS {
            return Err(Error::TooManyWords);
        }
        self.change.swaps.push(Swap::new(word.offset, expected, desired));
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
        self.change
            .swaps
            .iter_mut()
            .filter(|swap| swap.offset == word.offset)
            .for_each(|swap| swap.desired = desired);
        Ok(())
    }

    /// Takes a word out again, and returns whether it was in. A new block given to it is freed.
    pub fn remove_word(&mut self, word: Word<'a>) -> bool {
        let before = self.change.swaps.len();
        if self.check_pool(word.pool).is_ok() {
            self.change.swaps.retain(|swap| swap.offset != word.offset);
            self.reserved.retain(|entry| entry.offset != word.offset);
        }
        self.change.swaps.len() < before
    }

    /// Changes every word if each holds its expected value, and otherwise none. A success is durable on return, or
    /// else is part of the thread's [transaction](super::Pool::run).
    ///
    /// # Errors
    /// [`Error::Unfilled`]; [`Error::BadOffset`] if every word matches but an old block to be freed is not
    /// allocated; [`Error::Flush`], [`Error::ForeignPool`]. New blocks are then freed.
    #[inline]
    pub fn execute(mut self) -> Result<Outcome<'a>> {
        if self.reserved.is_empty() {
            return Ok(Outcome { succeeded: self.pool.apply(&mut self.change)?, kept: Vec::new() });
        }
        self.execute_with_blocks(Owner::User)
    }

    pub(super) fn execute_with_blocks(mut self, owner: Owner) -> Result<Outcome<'a>> {
        if self.reserved.iter().any(|entry| !entry.filled) {
            return Err(Error::Unfilled);
        }
        self.change.linked = self.new_blocks().map(|block| block.extent).collect();
        self.change.freed =
            self.reserved.iter().filter_map(|entry| Some(Freed { offset: entry.old?, owner })).collect();
        if self.pool.apply(&mut self.change)? {
            self.reserved.drain(..).for_each(|entry| std::mem::forget(entry.new));
            return Ok(Outcome { succeeded: true, kept: Vec::new() });
        }
        let kept = self.reserved.drain(..).filter(|entry| !entry.policy.frees_new());
        Ok(Outcome { succeeded: false, kept: kept.filter_map(|entry| entry.new).collect() })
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

impl fmt::Debug for Descriptor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Descriptor").field("words", &self.change.swaps.len()).finish_non_exhaustive()
    }
}
