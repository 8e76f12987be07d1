//! Where everything lies in a pool's file. `docs/pool-format.md` describes the same bytes.

/// The format version of a new pool. It keeps that until it first has a tree or a spill.
pub(super) const FIRST_VERSION: u32 = 1;
/// The newest that this library reads.
pub(super) const VERSION: u32 = 2;
/// The version is the low half of the number here.
pub(super) const VERSION_OFFSET: usize = 8;

pub(super) const MIN_FILE_BYTES: u64 = 320 << 10;
/// A skip list's link has 32 bits for the number of a line.
pub(super) const MAX_FILE_BYTES: u64 = (LINE_BYTES as u64) << 32;

/// The unit in which memory is written back, and in which blocks are allocated.
pub(super) const LINE_BYTES: usize = 64;
/// A word takes its 64-bit value and a 64-bit meta word.
pub(super) const WORD_BYTES: usize = 16;
pub(super) const LINE_WORDS: usize = LINE_BYTES / WORD_BYTES;
/// One word of the allocation table describes a page, with two bits for each line.
pub(super) const PAGE_LINES: usize = 32;
pub(super) const PAGE_BYTES: usize = PAGE_LINES * LINE_BYTES;
pub(super) const PAGE_WORDS: usize = PAGE_BYTES / WORD_BYTES;

pub(super) const HEADER_BYTES: usize = 4096;

pub(super) const DESCRIPTORS: usize = 256;
pub(super) const DESCRIPTOR_BYTES: usize = 1024;
/// How a descriptor's entries are shared out between the user's words and those of the allocation table.
pub(super) const MAX_SWAP_WORDS: usize = 48;
pub(super) const MAX_SWAP_BLOCKS: usize = 15;

/// The root directory. From here on, the file is an array of words.
pub(super) const ROOTS_START: usize = HEADER_BYTES + DESCRIPTORS * DESCRIPTOR_BYTES;
pub(super) const MAX_ROOTS: usize = 64;
pub(super) const ROOT_ENTRY_WORDS: usize = 8;
pub(super) const MAX_ROOT_NAME_BYTES: usize = 40;
/// The root of a skip list: a node with every level.
pub(super) const SKIP_LIST_HEAD_WORDS: usize = 16;

const TABLE_START: usize = ROOTS_START + MAX_ROOTS * ROOT_ENTRY_WORDS * WORD_BYTES;

/// The parts of the layout that depend on the size of the file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub(super) pages: usize,
    heap_start: usize,
}

impl Layout {
    /// The layout of a file of `bytes`, which is within the limits of a pool.
    pub(super) fn of(bytes: usize) -> Self {
        // One page is set aside, for rounding the table up to whole pages.
        let pages = (bytes - TABLE_START - PAGE_BYTES) / (PAGE_BYTES + WORD_BYTES);
        Self { pages, heap_start: (TABLE_START + pages * WORD_BYTES).next_multiple_of(PAGE_BYTES) }
    }

    pub(super) fn table_word(self, page: usize) -> usize {
        TABLE_START + page * WORD_BYTES
    }

    pub(super) fn page_start(self, page: usize) -> usize {
        self.heap_start + page * PAGE_BYTES
    }

    /// The page, and the line within it, that start at `offset`.
    pub(super) fn locate(self, offset: u64) -> Option<(usize, usize)> {
        self.line_of(offset as usize).filter(|_| offset.is_multiple_of(LINE_BYTES as u64))
    }

    /// The page, and the line within it, that hold `offset`.
    #[inline]
    pub(super) fn line_of(self, offset: usize) -> Option<(usize, usize)> {
        let within = offset.checked_sub(self.heap_start)?;
        let page = within / PAGE_BYTES;
        (page < self.pages).then_some((page, within % PAGE_BYTES / LINE_BYTES))
    }

    pub(super) fn is_word(self, offset: usize) -> bool {
        offset.is_multiple_of(WORD_BYTES) && (ROOTS_START..self.page_start(self.pages)).contains(&offset)
    }
}

/// The format's checksum. It is part of every commit, so it costs one multiplication a word. Each step is a
/// bijection, so a change to any one word changes the sum.
#[inline]
pub(super) fn checksum(words: impl IntoIterator<Item = u64>) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let step = |sum: u64, word: u64| {
        let product = (sum ^ word).wrapping_mul(ODD);
        product ^ (product >> 32)
    };
    step(words.into_iter().fold(ODD, step), 0)
}
