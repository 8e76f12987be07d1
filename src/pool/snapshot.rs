//! What a transaction sees: the pool at one place in its history, under its own writes.

use std::collections::HashMap;

use crossbeam_epoch::Owned;
use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::Shared;
use super::error::Result;
use super::history::{Commit, Cursor};

/// Up to this many words are searched in turn.
const FEW_WORDS: usize = 8;

/// A word that the transaction depends on. It writes the word if the two values differ.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) offset: usize,
    pub(super) old: u64,
    pub(super) new: u64,
}

/// The offset of an access that no longer counts. No word has it.
const FORGOTTEN: usize = 0;

#[derive(Default)]
pub(super) struct Accesses {
    pub(super) list: SmallVec<[Access; FEW_WORDS]>,
    /// Empty while they are few.
    positions: HashMap<usize, usize, FixedState>,
}

impl Accesses {
    #[inline]
    fn position(&self, offset: usize) -> Option<usize> {
        if self.list.len() <= FEW_WORDS {
            self.list.iter().position(|access| access.offset == offset)
        } else {
            self.positions.get(&offset).copied()
        }
    }

    #[inline]
    fn push(&mut self, offset: usize, value: u64) -> usize {
        let position = self.list.len();
        self.list.push(Access { offset, old: value, new: value });
        if position >= FEW_WORDS {
            let first = if position == FEW_WORDS { 0 } else { position };
            self.positions.extend((first..=position).map(|at| (self.list[at].offset, at)));
        }
        position
    }

    /// For a word of a block that is the transaction's alone, and is being reused.
    pub(super) fn forget(&mut self, offset: usize) {
        if let Some(position) = self.position(offset) {
            self.list[position].offset = FORGOTTEN;
            self.positions.remove(&offset);
        }
    }

    pub(super) fn writes(&self) -> impl Iterator<Item = Access> {
        self.list.iter().copied().filter(|access| access.old != access.new && access.offset != FORGOTTEN)
    }
}

pub(super) struct Snapshot {
    cursor: Cursor,
    pub(super) accesses: Accesses,
    /// The snapshot follows the cursor until a commit changes a word that has been accessed. From then on this has what each
    /// changed word held before that.
    past: Option<HashMap<usize, u64, FixedState>>,
}

impl Snapshot {
    pub(super) fn new(pool: &Shared) -> Self {
        Self { cursor: pool.history.end(), accesses: Accesses::default(), past: None }
    }

    /// Goes to the end of the history. Returns whether it has passed a change to the word at `watched`.
    #[inline]
    fn catch_up(&mut self, watched: Option<usize>) -> bool {
        let mut has_changed = false;
        while let Some(Commit { words, .. }) = self.cursor.next() {
            if self.past.is_none() && words.iter().any(|word| self.accesses.position(word.offset).is_some()) {
                self.past = Some(HashMap::default());
            }
            if let Some(past) = &mut self.past {
                words.iter().for_each(|word| _ = past.entry(word.offset).or_insert(word.old));
            }
            has_changed |= words.iter().any(|word| Some(word.offset) == watched);
        }
        has_changed
    }

    /// Whether no word that has been accessed has changed.
    pub(super) fn is_current(&mut self) -> bool {
        self.catch_up(None);
        self.past.is_none()
    }

    /// A word's value in the snapshot, with no dependence on it (P6).
    #[inline]
    pub(super) fn peek(&mut self, pool: &Shared, offset: usize) -> Result<u64> {
        loop {
            let latest = pool.read(offset)?.value;
            let has_changed = self.catch_up(Some(offset));
            match self.past.as_ref().and_then(|past| past.get(&offset)) {
                Some(&old) => return Ok(old),
                None if has_changed => {}
                None => return Ok(latest),
            }
        }
    }

    /// Returns the position of the word's access.
    #[inline]
    pub(super) fn access(&mut self, pool: &Shared, offset: usize) -> Result<usize> {
        match self.accesses.position(offset) {
            Some(position) => Ok(position),
            None => self.peek(pool, offset).map(|value| self.accesses.push(offset, value)),
        }
    }

    /// Adds the transaction's commit to the history, unless the snapshot is no longer current or it has been aborted.
    pub(super) fn join(&mut self, mut commit: Owned<Commit>, is_undecided: &dyn Fn() -> bool) -> bool {
        while self.is_current() && is_undecided() {
            match self.cursor.add(commit) {
                Ok(()) => return true,
                Err(refused) => commit = refused,
            }
        }
        false
    }
}
