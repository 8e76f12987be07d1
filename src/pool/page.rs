//! Which lines of one page hold blocks.

use super::layout::{LINE_BYTES, LINE_WORDS, Layout, PAGE_LINES, WORD_BYTES};

/// The lines of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Extent {
    pub(super) page: usize,
    pub(super) first: usize,
    pub(super) lines: usize,
}

impl Extent {
    pub(super) fn whole(page: usize) -> Self {
        Self { page, first: 0, lines: PAGE_LINES }
    }

    pub(super) fn offset(self, layout: Layout) -> usize {
        layout.page_start(self.page) + self.first * LINE_BYTES
    }

    pub(super) fn words(self) -> usize {
        self.lines * LINE_WORDS
    }

    pub(super) fn word_offsets(self, layout: Layout) -> impl Iterator<Item = usize> {
        (0..self.words()).map(move |word| self.offset(layout) + word * WORD_BYTES)
    }

    fn bits(self) -> u64 {
        ((1 << self.lines) - 1) << self.first | 1 << (PAGE_LINES + self.first)
    }
}

/// A word of the allocation table. The low half has a bit for each line in use, and the high half for each
/// line that starts a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PageMap(pub(super) u64);

impl PageMap {
    fn used(self) -> u32 {
        self.0 as u32
    }

    fn starts(self) -> u32 {
        (self.0 >> PAGE_LINES) as u32
    }

    /// Whether each start is in use, and each run of used lines begins with a start.
    pub(super) fn is_valid(self) -> bool {
        let run_starts = self.used() & !(self.used() << 1);
        self.starts() & !self.used() == 0 && run_starts & !self.starts() == 0
    }

    pub(super) fn has_line(self, line: usize) -> bool {
        self.used() >> line & 1 == 1
    }

    pub(super) fn used_lines(self) -> usize {
        self.used().count_ones() as usize
    }

    /// The block that starts at line `first`, if one does.
    #[inline]
    pub(super) fn block(self, page: usize, first: usize) -> Option<Extent> {
        let continued = u64::from(self.used() & !self.starts()) >> (first + 1);
        let lines = 1 + continued.trailing_ones() as usize;
        (self.starts() >> first & 1 == 1).then_some(Extent { page, first, lines })
    }

    pub(super) fn block_count(self) -> usize {
        self.starts().count_ones() as usize
    }

    pub(super) fn first_block(self, page: usize) -> Option<Extent> {
        self.block(page, self.starts().trailing_zeros() as usize % PAGE_LINES)
    }

    /// The first run of `lines` free lines.
    pub(super) fn fit(self, page: usize, lines: usize) -> Option<Extent> {
        let free = !self.used();
        let runs = (1..lines).fold(free, |runs, shift| runs & free >> shift);
        (runs != 0).then(|| Extent { page, first: runs.trailing_zeros() as usize, lines })
    }

    pub(super) fn with(self, block: Extent) -> Self {
        Self(self.0 | block.bits())
    }

    pub(super) fn without(self, block: Extent) -> Self {
        Self(self.0 & !block.bits())
    }
}
