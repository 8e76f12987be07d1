//! Named roots: permanent arrays of words, laid out downwards from the end of the heap.

use std::sync::{Mutex, OnceLock, PoisonError};

use super::change::Change;
use super::commit::Swap;
use super::error::{Damage, Error, Result};
use super::layout::{
    Layout, MAX_ROOT_NAME_BYTES, MAX_ROOTS, PAGE_WORDS, ROOT_ENTRY_WORDS, ROOTS_START, WORD_BYTES, checksum,
};
use super::{Block, RootKind, Shared};

const WORDS_TAG: u64 = 1;
const SKIP_LIST_TAG: u64 = 2;
const BW_TREE_TAG: u64 = 3;

pub(super) struct Root {
    pub(super) name: String,
    pub(super) kind: RootKind,
    first_page: usize,
}

impl Root {
    pub(super) fn block<'a>(&self, pool: &'a Shared) -> Block<'a> {
        Block::new(pool, pool.layout.page_start(self.first_page), self.kind.words())
    }

    fn encode(&self) -> [u64; ROOT_ENTRY_WORDS] {
        let mut name = [0; MAX_ROOT_NAME_BYTES];
        name[..self.name.len()].copy_from_slice(self.name.as_bytes());
        let tag = match self.kind {
            RootKind::Words(_) => WORDS_TAG,
            RootKind::SkipList => SKIP_LIST_TAG,
            RootKind::BwTree => BW_TREE_TAG,
        };
        let mut entry = [0; ROOT_ENTRY_WORDS];
        entry[1] = tag | (self.name.len() as u64) << 8 | (self.first_page as u64) << 32;
        entry[2] = self.kind.words() as u64;
        for (word, bytes) in entry[3..].iter_mut().zip(name.as_chunks().0) {
            *word = u64::from_le_bytes(*bytes);
        }
        entry[0] = checksum(entry[1..].iter().copied());
        entry
    }

    /// The root that ends at page `limit`, if `entry` is exactly its encoding.
    fn decode(entry: [u64; ROOT_ENTRY_WORDS], limit: usize) -> Option<Self> {
        let kind = match entry[1] & 0xff {
            WORDS_TAG if entry[2] > 0 => RootKind::Words(entry[2] as usize),
            SKIP_LIST_TAG => RootKind::SkipList,
            BW_TREE_TAG => RootKind::BwTree,
            _ => return None,
        };
        let name =
            entry[3..].iter().flat_map(|word| word.to_le_bytes()).take(usize::from((entry[1] >> 8) as u8));
        let name = String::from_utf8(name.collect()).ok()?;
        let root = Self { name, kind, first_page: limit.checked_sub(kind.pages())? };
        (root.encode() == entry).then_some(root)
    }
}

/// The directory, as read when the pool opened and extended since. Look-ups take no lock.
pub(super) struct Roots {
    entries: Box<[OnceLock<Root>]>,
    creating: Mutex<()>,
}

fn entry_word(root: usize, word: usize) -> usize {
    ROOTS_START + (root * ROOT_ENTRY_WORDS + word) * WORD_BYTES
}

impl Roots {
    /// Reads the directory through `value`. A failure gives the offset of the damaged entry.
    pub(super) fn load(
        layout: Layout,
        value: impl Fn(usize) -> u64,
    ) -> std::result::Result<Self, (usize, Damage)> {
        let roots =
            Self { entries: (0..MAX_ROOTS).map(|_| OnceLock::new()).collect(), creating: Mutex::new(()) };
        for index in 0..MAX_ROOTS {
            let entry = std::array::from_fn(|word| value(entry_word(index, word)));
            if entry != [0; ROOT_ENTRY_WORDS] {
                let root =
                    Root::decode(entry, roots.first_page(layout)).filter(|_| roots.iter().count() == index);
                _ = roots.entries[index].set(root.ok_or((entry_word(index, 0), Damage::Root))?);
            }
        }
        Ok(roots)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Root> {
        self.entries.iter().map_while(OnceLock::get)
    }

    pub(super) fn find(&self, name: &str) -> Option<&Root> {
        self.iter().find(|root| root.name == name)
    }

    /// The lowest page that a root takes.
    pub(super) fn first_page(&self, layout: Layout) -> usize {
        self.iter().last().map_or(layout.pages, |root| root.first_page)
    }
}

impl Shared {
    /// The root called `name`, which is created if there is none.
    pub(super) fn root(&self, name: &str, wanted: RootKind) -> Result<Block<'_>> {
        let root = match self.roots.find(name) {
            Some(root) => root,
            None => self.create_root(name, wanted)?,
        };
        if root.kind != wanted {
            return Err(Error::RootMismatch { name: name.into(), found: root.kind, wanted });
        }
        Ok(root.block(self))
    }

    fn create_root(&self, name: &str, kind: RootKind) -> Result<&Root> {
        if !(1..=MAX_ROOT_NAME_BYTES).contains(&name.len()) || kind.words() == 0 {
            return Err(Error::BadRoot { name: name.into() });
        }
        let _creating = self.roots.creating.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(root) = self.roots.find(name) {
            return Ok(root);
        }
        self.check_health()?;
        let index = self.roots.iter().count();
        let slot = self.roots.entries.get(index).ok_or(Error::TooManyRoots)?;
        let root =
            Root { name: name.into(), kind, first_page: self.reserve_root(kind.pages(), kind.words())? };
        // Each root ends where the last begins, so no other may be created after a failure from here on.
        let start = self.layout.page_start(root.first_page);
        if start + kind.pages() * PAGE_WORDS * WORD_BYTES
            != self.layout.page_start(self.roots.first_page(self.layout))
        {
            return Err(self.damaged(start, Damage::Root));
        }

        // The pages may have held blocks.
        let end = start + kind.words() * WORD_BYTES;
        (start..end).step_by(WORD_BYTES).try_for_each(|word| self.overwrite(word, 0))?;
        self.write_back_overwritten(start, end - start);
        if kind == RootKind::BwTree {
            self.use_version_2();
        }
        self.memory.barrier().map_err(|error| self.flush_failed(error))?;

        let swaps =
            (0..).zip(root.encode()).map(|(word, value)| Swap::new(entry_word(index, word), 0, value));
        if !self.apply_alone(&mut Change { swaps: swaps.collect(), ..Change::default() })? {
            return Err(self.damaged(entry_word(index, 0), Damage::Root));
        }
        Ok(slot.get_or_init(|| root))
    }
}
