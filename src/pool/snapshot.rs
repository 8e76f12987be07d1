//! What a transaction sees: the pool at one place in its history, under its own writes.

use std::collections::HashMap;

use crossbeam_epoch::Owned;
use foldhash::fast::FixedState;

use super::Shared;
use super::accesses::Accesses;
use super::error::Result;
use super::history::{Commit, Cursor};

pub(super) struct Snapshot {
    cursor: Cursor,
    pub(super) accesses: Accesses,
    /// The snapshot follows the cursor until a commit changes a word that has been accessed. From then on this has what each
    /// changed word held before that.
    past: Option<HashMap<usize, u64, FixedState>>,
}

impl Snapshot {
    pub(super) fn new(pool: &Shared) -> Self {
        Self { cursor: pool.history.end(), accesses: Accesses::new(), past: None }
    }

    /// Goes to the end of the history. Returns whether it has passed a change to the word at `watched`.
    fn catch_up(&mut self, watched: Option<usize>) -> bool {
        let mut has_changed = false;
        while let Some(Commit { words, .. }) = self.cursor.next() {
            if self.past.is_none() && words.iter().any(|word| self.accesses.find(word.offset).is_ok()) {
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
    #[inline(always)]
    pub(super) fn peek(&mut self, pool: &Shared, offset: usize) -> Result<u64> {
        let latest = pool.read(offset)?.value;
        if self.cursor.is_at_end() && self.past.is_none() {
            Ok(latest)
        } else {
            self.look_back(pool, offset, latest)
        }
    }

    /// `latest` has been loaded since the cursor last moved.
    #[cold]
    fn look_back(&mut self, pool: &Shared, offset: usize, mut latest: u64) -> Result<u64> {
        loop {
            let has_changed = self.catch_up(Some(offset));
            match self.past.as_ref().and_then(|past| past.get(&offset)) {
                Some(&old) => return Ok(old),
                None if has_changed => latest = pool.read(offset)?.value,
                None => return Ok(latest),
            }
        }
    }

    /// Returns the position of the word's access.
    #[inline(always)]
    pub(super) fn access(&mut self, pool: &Shared, offset: usize) -> Result<usize> {
        match self.accesses.find(offset) {
            Ok(position) => Ok(position),
            Err(vacancy) => self.peek(pool, offset).map(|value| self.accesses.add(vacancy, offset, value)),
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
