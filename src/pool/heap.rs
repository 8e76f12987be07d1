//! The allocator.
//!
//! The file's allocation table says which blocks belong to the user's structures, and changes only in the same
//! multi-word CAS that links or unlinks a block. So the table is right after any crash, and the allocator has no
//! recovery. What else keeps a block from reuse lasts only as long as the process, and is kept here:
//!
//! 1. A page's *shadow* covers its blocks in the table, and also those that are reserved but not yet linked, and
//!    those that are unlinked but may still be read.
//! 2. A shadow is copied from the table on first use, which comes before any change to that word of the table.
//!    So opening a pool reads none of the table.

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::Shared;
use super::error::{Damage, Error, Result};
use super::layout::PAGE_LINES;
use super::log::{self, SLOTS};
use super::memory::Memory;
use super::page::{Extent, PageMap};
use crate::sync::Padded;

/// Shadows are stored XORed with this impossible map, so that zeroed memory means "not copied yet".
const UNCOPIED: PageMap = PageMap(1 << PAGE_LINES);

/// The search starts over when this share of the lines behind it has been freed. That bounds both the search for
/// each block, and how far blocks spread towards the roots' end of the heap.
const RESTART_AT_ONE_IN: usize = 4;

/// How often a full pool sleeps for a millisecond while guards keep freed blocks from reuse. It covers a few
/// time slices of a preempted reader.
const FULL_WAITS: usize = 200;

/// No node of a skip list is larger.
const SMALL_LINES: usize = 4;

/// A removal from a tree takes room before it gives more back: for two nodes and their parent. So once a tree is open, this
/// many blocks of a node's greatest size are set aside.
const RESERVE_BLOCKS: usize = 4;
const RESERVE_BLOCK_LINES: usize = PAGE_LINES / 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reserve {
    Whole,
    InUse,
    Spent,
}

pub(super) struct Heap {
    /// A mapping of its own, since an allocator may zero it all at once, and opening would then grow with the pool.
    shadows: Memory,
    /// The pages from here on belong to roots.
    limit: AtomicUsize,
    /// The pages that each thread fills, so that threads seldom change the same word of the table: one with small blocks, and one
    /// with large. A lasting line in every page would leave no room for two of a tree's nodes in any.
    current: Box<[Padded<[AtomicUsize; 2]>]>,
    /// The next page to try.
    cursor: Padded<AtomicUsize>,
    freed_lines: Padded<AtomicUsize>,
    /// The number of each such block's first line plus 1, or 0.
    reserve: [AtomicUsize; RESERVE_BLOCKS],
}

impl Heap {
    pub(super) fn new(limit: usize) -> io::Result<Self> {
        Ok(Self {
            shadows: Memory::zeros(8 * limit)?,
            limit: AtomicUsize::new(limit),
            current: (0..SLOTS).map(|_| Padded::default()).collect(),
            cursor: Padded::default(),
            freed_lines: Padded::default(),
            reserve: Default::default(),
        })
    }

    #[inline]
    fn shadow(&self, page: usize) -> PageMap {
        PageMap(self.shadows.load(8 * page) ^ UNCOPIED.0)
    }

    fn swap_shadow(&self, page: usize, old: PageMap, new: PageMap) -> bool {
        self.shadows.cas(8 * page, old.0 ^ UNCOPIED.0, new.0 ^ UNCOPIED.0).is_ok()
    }

    pub(super) fn limit(&self) -> usize {
        self.limit.load(SeqCst)
    }

    /// Makes a reserved or unlinked block available again.
    pub(super) fn release(&self, block: Extent) {
        let mut map = self.shadow(block.page);
        while !self.swap_shadow(block.page, map, map.without(block)) {
            map = self.shadow(block.page);
        }
        self.freed_lines.fetch_add(block.lines, SeqCst);
    }

    /// Moves the cursor back to the start if enough has been freed behind it, and returns it.
    fn rewind(&self) -> usize {
        if self.freed_lines.load(SeqCst) * RESTART_AT_ONE_IN > self.cursor.load(SeqCst) * PAGE_LINES {
            self.freed_lines.store(0, SeqCst);
            self.cursor.store(0, SeqCst);
        }
        self.cursor.load(SeqCst)
    }

    fn next_page(&self) -> Option<usize> {
        self.cursor.try_update(SeqCst, SeqCst, |page| (page < self.limit()).then_some(page + 1)).ok()
    }
}

impl Shared {
    /// A page's word of the table.
    pub(super) fn page_map(&self, page: usize) -> Result<PageMap> {
        let offset = self.layout.table_word(page);
        let map = PageMap(self.read(offset)?.value);
        if map.is_valid() { Ok(map) } else { Err(self.damaged(offset, Damage::Table)) }
    }

    #[inline]
    fn shadow(&self, page: usize) -> Result<PageMap> {
        if self.heap.shadow(page) == UNCOPIED {
            self.heap.swap_shadow(page, UNCOPIED, self.page_map(page)?);
        }
        Ok(self.heap.shadow(page))
    }

    /// The block at `offset`, unless it is free for reuse. Afterwards its page has a shadow.
    #[inline]
    pub(super) fn find_block(&self, offset: u64) -> Result<Option<Extent>> {
        match self.layout.locate(offset) {
            Some((page, first)) if page < self.heap.limit() => Ok(self.shadow(page)?.block(page, first)),
            _ => Ok(None),
        }
    }

    /// The block that has the word at `offset`, if its page has a shadow.
    pub(super) fn block_around(&self, offset: usize) -> Option<Extent> {
        let (page, line) = self.layout.line_of(offset).filter(|&(page, _)| page < self.heap.limit())?;
        let map = Some(self.heap.shadow(page)).filter(|map| map.has_line(line))?;
        (0..=line).rev().find_map(|first| map.block(page, first))
    }

    fn reserve_in(&self, page: usize, lines: usize) -> Result<Option<Extent>> {
        loop {
            let map = self.shadow(page)?;
            let Some(block) = map.fit(page, lines) else { return Ok(None) };
            if self.heap.swap_shadow(page, map, map.with(block)) {
                return Ok(Some(block));
            }
        }
    }

    fn try_reserve(&self, lines: usize) -> Result<Option<Extent>> {
        let current = &self.heap.current[log::preferred_slot()][usize::from(lines > SMALL_LINES)];
        let behind_cursor = self.heap.rewind().min(self.heap.limit());
        let filling = Some(current.load(SeqCst)).filter(|&page| page < behind_cursor);
        let onward = filling.into_iter().chain(std::iter::from_fn(|| self.heap.next_page()));
        let everywhere = (0..self.heap.limit()).map(|page| (page, true));
        for (page, wrapped) in onward.map(|page| (page, false)).chain(everywhere) {
            let Some(block) = self.reserve_in(page, lines)? else { continue };
            if wrapped {
                self.heap.cursor.store(page + 1, SeqCst);
            }
            // A large block must not make its thread abandon a page with room for small ones.
            let better = match filling {
                Some(old) => old != page && self.shadow(page)?.used_lines() <= self.shadow(old)?.used_lines(),
                None => true,
            };
            if better {
                current.store(page, SeqCst);
            }
            return Ok(Some(block));
        }
        Ok(None)
    }

    /// Reserves a block of `lines`, for this process only.
    pub(super) fn reserve(&self, lines: usize, words: usize) -> Result<Extent> {
        self.until_full(words, || self.try_reserve(lines))
    }

    /// Like [`Self::reserve`], but does not wait for freed blocks.
    pub(super) fn reserve_now(&self, lines: usize) -> Result<Option<Extent>> {
        match self.try_reserve(lines)? {
            None if self.grace.has_blocks() => (self.grace.collect(&self.heap), self.try_reserve(lines)).1,
            found => Ok(found),
        }
    }

    /// Sets room aside for removals from trees. Returns `false` if there is too little.
    #[inline]
    pub(super) fn keep_reserve(&self) -> Result<bool> {
        for place in self.heap.reserve.iter().filter(|place| place.load(SeqCst) == 0) {
            let Some(block) = self.reserve_now(RESERVE_BLOCK_LINES)? else { return Ok(false) };
            if place.compare_exchange(0, block.page * PAGE_LINES + block.first + 1, SeqCst, SeqCst).is_err() {
                self.heap.release(block);
            }
        }
        Ok(true)
    }

    /// Frees some of that room, and returns whether there was any.
    pub(super) fn spend_reserve(&self) -> bool {
        let line = self.heap.reserve.iter().find_map(|place| place.swap(0, SeqCst).checked_sub(1));
        let block = line.map(|line| Extent {
            page: line / PAGE_LINES,
            first: line % PAGE_LINES,
            lines: RESERVE_BLOCK_LINES,
        });
        block.map(|block| self.heap.release(block)).is_some()
    }

    #[inline]
    pub(super) fn reserve_left(&self) -> Reserve {
        match self.heap.reserve.iter().filter(|place| place.load(SeqCst) != 0).count() {
            RESERVE_BLOCKS => Reserve::Whole,
            0 => Reserve::Spent,
            _ => Reserve::InUse,
        }
    }

    /// Waits for the blocks that have been freed, and returns whether there were any. It is in vain in a transaction, whose own
    /// pin keeps them, so that is told to do it between its attempts.
    pub(super) fn wait_for_room(&self) -> bool {
        if !matches!(self.note_lack_of_room(), Ok(false)) || !self.grace.has_blocks() {
            return false;
        }
        (0..FULL_WAITS).take_while(|_| self.grace.collect(&self.heap)).for_each(|_| self.pause());
        true
    }

    /// Tells the thread's transaction, and returns whether it has one.
    fn note_lack_of_room(&self) -> Result<bool> {
        Ok(self.with_attempt(|attempt| attempt.has_lacked_room = true)?.is_some())
    }

    fn pause(&self) {
        if !self.memory.simulate_wait() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Takes the last `pages` pages below the roots out of the heap, and returns the first of them. The caller
    /// holds the lock on the root directory.
    pub(super) fn reserve_root(&self, pages: usize, words: usize) -> Result<usize> {
        let limit = self.heap.limit();
        let first = limit.checked_sub(pages).ok_or_else(|| self.full(words))?;
        self.until_full(words, || {
            for page in first..limit {
                let reserved = self.reserve_in(page, PAGE_LINES);
                if !matches!(reserved, Ok(Some(_))) {
                    (first..page).for_each(|taken| self.heap.release(Extent::whole(taken)));
                    return reserved.map(|_| None);
                }
            }
            Ok(Some(()))
        })?;
        self.heap.limit.store(first, SeqCst);
        Ok(first)
    }

    /// Repeats `attempt` for as long as freed blocks are likely to come back.
    fn until_full<T>(&self, words: usize, attempt: impl Fn() -> Result<Option<T>>) -> Result<T> {
        if let Some(found) = attempt()? {
            return Ok(found);
        }
        for _ in 0..FULL_WAITS {
            let waiting = self.grace.collect(&self.heap);
            if let Some(found) = attempt()? {
                return Ok(found);
            }
            if !waiting || self.note_lack_of_room()? {
                break;
            }
            self.pause();
        }
        Err(self.full(words))
    }

    pub(super) fn full(&self, words: usize) -> Error {
        Error::Full { path: self.path.clone(), words }
    }
}
