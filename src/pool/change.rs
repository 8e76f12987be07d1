//! A change to words, together with the blocks that it links and frees. Descriptors, the tree and transactions all end in one.

use smallvec::SmallVec;

use super::commit::{Basis, Swap};
use super::error::{Error, Result};
use super::log::MAX_ENTRIES;
use super::page::{Extent, PageMap};
use super::priority::Claim;
use super::snapshot::Snapshot;
use super::spill::Spill;
use super::{FlushMode, Shared};
use crate::mwcas::Stamp;

pub(super) type Swaps = SmallVec<[Swap; 8]>;

/// Where a barrier is cheap, a lone change carries only this many words of new blocks in its descriptor.
const FEW_NEW_WORDS: usize = 8;

/// A transaction's commit is tried this often, if other commits or the allocation table get in its way. Then it is rerun, and so
/// comes to have priority.
const TRIES: usize = 3;

/// Who could still use a block after freeing it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    /// Anyone, for as long as a guard lives.
    User,
    /// Only other threads: the operation has done with it.
    Structure,
}

#[derive(Clone, Copy)]
pub(super) struct Freed {
    pub(super) offset: u64,
    pub(super) owner: Owner,
}

#[derive(Default)]
pub(super) struct Change {
    /// Their words are distinct.
    pub(super) swaps: Swaps,
    /// They are reserved, and stay the caller's unless the change is made.
    pub(super) linked: SmallVec<[Extent; 1]>,
    pub(super) freed: SmallVec<[Freed; 1]>,
}

impl Change {
    pub(super) fn is_empty(&self) -> bool {
        self.swaps.is_empty() && !self.moves_blocks()
    }

    /// Whether it takes more than a descriptor of its own words.
    #[inline]
    fn is_large(&self) -> bool {
        self.moves_blocks() || self.swaps.len() > MAX_ENTRIES
    }

    fn moves_blocks(&self) -> bool {
        !self.linked.is_empty() || !self.freed.is_empty()
    }
}

impl Shared {
    /// Makes a change, in the thread's transaction if it has one. Returns `false` if some word differed.
    #[inline]
    pub(super) fn apply(&self, change: &mut Change) -> Result<bool> {
        self.joined(|attempt| attempt.apply(change))?.map_or_else(|| self.apply_alone(change), Ok)
    }

    #[inline]
    pub(super) fn apply_alone(&self, change: &mut Change) -> Result<bool> {
        match *change.swaps {
            _ if change.moves_blocks() => {}
            [] => return Ok(true),
            [swap] => {
                if let Some(matched) = self.swap_one(swap)? {
                    return Ok(matched);
                }
            }
            _ => {}
        }
        while self.all_match(&mut change.swaps)? {
            match self.try_change(change, Basis::Words) {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                // Whoever freed the block first may have changed these words too, which is a plain failure.
                Err(Error::BadOffset { .. }) if !self.is_unchanged(&change.swaps)? => {}
                Err(error) => return Err(error),
            }
        }
        Ok(false)
    }

    /// Commits a transaction's change, unless it has to be rerun.
    pub(super) fn apply_for(
        &self,
        change: &mut Change,
        snapshot: &mut Snapshot<'_>,
        priority: Claim,
    ) -> Result<bool> {
        for tried in 0..TRIES {
            // A large one may write blocks back, or wait for a barrier, before it finds out that it is too late.
            if tried > 0 || change.is_large() {
                snapshot.recheck()?;
            }
            if snapshot.is_stale() {
                break;
            }
            // Each word was seen settled when it was accessed (P5).
            match self.try_change(change, Basis::Snapshot(snapshot, priority)) {
                Ok(false) => {}
                // Another thread has freed one of its blocks.
                Err(Error::BadOffset { .. }) => break,
                outcome => return outcome,
            }
        }
        Ok(false)
    }

    /// One attempt. `false` says only that it changed nothing.
    #[inline]
    fn try_change(&self, change: &mut Change, basis: Basis<'_>) -> Result<bool> {
        if change.is_large() {
            self.try_with_blocks(change, basis)
        } else {
            self.try_commit(&mut change.swaps, None, basis)
        }
    }

    fn try_with_blocks(&self, change: &Change, basis: Basis<'_>) -> Result<bool> {
        let (mut swaps, freed) = self.table_swaps(change)?;
        swaps.extend_from_slice(&change.swaps);
        let new_words: usize = change.linked.iter().map(|block| block.words()).sum();
        let is_worth_carrying = new_words <= FEW_NEW_WORDS
            || matches!(basis, Basis::Snapshot(..))
            || self.memory.mode() == FlushMode::Msync;
        let mut spill = None;
        if is_worth_carrying && swaps.len() + new_words <= MAX_ENTRIES {
            // The descriptor makes the new blocks durable too, which saves a barrier.
            for offset in change.linked.iter().flat_map(|block| block.word_offsets(self.layout)) {
                let value = self.read(offset)?.value;
                if change.swaps.iter().all(|swap| swap.offset != offset) {
                    swaps.push(Swap::new(offset, value, value));
                }
            }
        } else {
            if swaps.len() > MAX_ENTRIES {
                spill = Some(Spill::write(self, &mut swaps)?);
            }
            change.linked.iter().for_each(|&block| self.write_back_block(block));
            self.memory.barrier().map_err(|error| self.flush_failed(error))?;
        }
        let committed = self.try_commit(&mut swaps, spill.as_ref(), basis)?;
        freed.into_iter().filter(|_| committed).for_each(|block| self.grace.retire(block, &self.heap));
        Ok(committed)
    }

    /// The changes to the allocation table that go with the words, and the blocks that they free.
    fn table_swaps(&self, change: &Change) -> Result<(Swaps, SmallVec<[Extent; 2]>)> {
        let mut freed = SmallVec::<[Extent; 2]>::new();
        for &Freed { offset, .. } in &change.freed {
            freed.push(self.find_block(offset)?.ok_or(Error::BadOffset { offset })?);
        }
        // The sort is stable, so that no block is freed by the change that links it.
        let moves =
            freed.iter().map(|&block| (block, false)).chain(change.linked.iter().map(|&block| (block, true)));
        let mut moves: SmallVec<[_; 8]> = moves.collect();
        moves.sort_by_key(|(block, _)| block.page);
        let mut swaps = Swaps::new();
        for moves in moves.chunk_by(|(a, _), (b, _)| a.page == b.page) {
            let page = moves[0].0.page;
            let old = self.page_map(page)?;
            let new = moves.iter().try_fold(old, |map: PageMap, &(block, is_linked)| {
                match map.block(page, block.first) {
                    _ if is_linked => Ok(map.with(block)),
                    Some(found) if found == block => Ok(map.without(block)),
                    _ => Err(Error::BadOffset { offset: block.offset(self.layout) as u64 }),
                }
            })?;
            swaps.push(Swap::new(self.layout.table_word(page), old.0, new.0));
        }
        Ok((swaps, freed))
    }

    /// Reads each word, and notes its stamp. This is the only source of a failure, so an abort never shows as one.
    #[inline]
    fn all_match(&self, swaps: &mut [Swap]) -> Result<bool> {
        for swap in swaps {
            let word = self.read(swap.offset)?;
            if word.value != swap.expected {
                return Ok(false);
            }
            swap.stamp = Stamp::floor(word.meta);
        }
        Ok(true)
    }

    /// Whether every word has kept its value since `all_match`.
    fn is_unchanged(&self, swaps: &[Swap]) -> Result<bool> {
        for swap in swaps {
            if self.read(swap.offset)?.meta != swap.stamp.bits() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
