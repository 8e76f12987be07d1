//! The entries of a commit that no descriptor has room for. They lie in free blocks, to which the descriptor refers.
//!
//! - **P8** A spill is durable before its descriptor is committed, and the commit's words are durable before its blocks are
//!   reused. So a spill that fails its checksum has nothing left to redo.

use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::{Atomic, Owned};

use super::commit::Swap;
use super::error::Result;
use super::layout::{DESCRIPTORS, LINE_BYTES, LINE_WORDS, Layout, PAGE_LINES, WORD_BYTES, checksum};
use super::log::{Entry, Record};
use super::memory::Memory;
use super::{NewBlock, Shared};
use crate::mwcas::Word;

/// What the three entries of a spilled descriptor have in place of offsets.
const FIRST_BLOCK: usize = 0;
const COUNT: usize = 1;
const CHECKSUM: usize = 2;

fn numbers(entries: impl Iterator<Item = Entry>) -> impl Iterator<Item = u64> {
    entries.flat_map(|entry| [entry.offset as u64, entry.desired])
}

/// A block's offset plus its number of lines.
fn reference(block: &NewBlock<'_>) -> u64 {
    block.offset() + block.extent.lines as u64
}

/// Dropping it gives its blocks back.
pub(super) struct Spill<'a> {
    /// What stands in the descriptor.
    pub(super) summary: [Entry; 3],
    _blocks: Vec<NewBlock<'a>>,
}

impl<'a> Spill<'a> {
    /// Sorts the swaps, and starts to make their entries durable.
    pub(super) fn write(pool: &'a Shared, swaps: &mut [Swap]) -> Result<Self> {
        swaps.sort_unstable_by_key(|swap| swap.offset);
        let (mut blocks, mut left, mut most_lines) = (Vec::new(), 2 * swaps.len(), PAGE_LINES);
        while left > 0 {
            let lines = most_lines.min((1 + left).div_ceil(LINE_WORDS));
            match pool.reserve_now(lines)? {
                Some(extent) => {
                    left = left.saturating_sub(extent.words() - 1);
                    pool.prefetch_block(extent);
                    blocks.push(NewBlock { pool, extent });
                }
                None if lines > 1 => most_lines = lines / 2,
                None => return Err(pool.full(2 * swaps.len())),
            }
        }
        let mut rest = numbers(swaps.iter().map(Swap::entry));
        for (at, block) in blocks.iter().enumerate() {
            let contents = std::iter::once(blocks.get(at + 1).map_or(0, reference)).chain(&mut rest);
            block
                .extent
                .word_offsets(pool.layout)
                .zip(contents)
                .try_for_each(|(word, number)| pool.overwrite(word, number))?;
            pool.write_back_block(block.extent);
        }
        pool.use_version_2();
        let summary = [
            Entry { offset: FIRST_BLOCK, desired: reference(&blocks[0]) },
            Entry { offset: COUNT, desired: swaps.len() as u64 },
            Entry { offset: CHECKSUM, desired: checksum(numbers(swaps.iter().map(Swap::entry))) },
        ];
        Ok(Self { summary, _blocks: blocks })
    }
}

/// What a sealed descriptor with these entries has to redo.
pub(super) fn expand(memory: &Memory, layout: Layout, entries: Vec<Entry>) -> Vec<Entry> {
    let [
        Entry { offset: FIRST_BLOCK, desired: mut next },
        Entry { offset: COUNT, desired: count },
        Entry { offset: CHECKSUM, desired: sum },
    ] = entries[..]
    else {
        return entries;
    };
    let value = |offset| layout.is_word(offset).then(|| Word::from_bits(memory.load_wide(offset)).value);
    let blocks = std::iter::from_fn(|| {
        let (start, lines) = (next as usize / LINE_BYTES * LINE_BYTES, next as usize % LINE_BYTES);
        next = value(start).filter(|_| lines > 0)?;
        Some((1..lines * LINE_WORDS).map_while(move |word| value(start + word * WORD_BYTES)))
    });
    let found: Vec<_> =
        blocks.flatten().take(2 * (count as usize).min(memory.bytes() / WORD_BYTES)).collect();
    let whole = if checksum(found.iter().copied()) == sum { &found[..] } else { &[] };
    whole.as_chunks().0.iter().map(|&[offset, desired]| Entry { offset: offset as usize, desired }).collect()
}

/// For each descriptor, its spilled entries while it holds words, in order. Whoever meets one of those finds its entry here.
pub(super) struct Spills(Box<[Atomic<Vec<Entry>>]>);

impl Spills {
    pub(super) fn new() -> Self {
        Self((0..DESCRIPTORS).map(|_| Atomic::null()).collect())
    }

    /// The caller has the descriptor's slot.
    pub(super) fn set(&self, record: Record, entries: Option<Vec<Entry>>) {
        let pin = crossbeam_epoch::pin();
        let new =
            entries.map_or(crossbeam_epoch::Shared::null(), |entries| Owned::new(entries).into_shared(&pin));
        let old = self.0[record.index()].swap(new, SeqCst, &pin);
        if !old.is_null() {
            // SAFETY: it is out of reach, and is dropped once.
            unsafe { pin.defer_destroy(old) };
            pin.flush();
        }
    }

    /// The entry of the word at `offset`. It may be that of a later use of the descriptor (P2).
    pub(super) fn entry(&self, record: Record, offset: usize) -> Option<Entry> {
        let pin = crossbeam_epoch::pin();
        // SAFETY: the pin keeps them.
        let entries = unsafe { self.0[record.index()].load(SeqCst, &pin).as_ref() }?;
        entries.binary_search_by_key(&offset, |entry| entry.offset).ok().map(|at| entries[at])
    }
}

impl Drop for Spills {
    fn drop(&mut self) {
        // A commit whose barrier has failed leaves its own.
        Record::all().for_each(|record| self.set(record, None));
    }
}
