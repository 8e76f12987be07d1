//! What a transaction sees: the pool at one time in its history, under its own writes.

use super::Shared;
use super::accesses::{Access, Accesses};
use super::error::Result;
use super::history::Past;
use super::log::{self, Mark, Record};
use crate::mwcas::{Stamp, Word};

/// Moving a snapshot on checks every access again. So that this is not quadratic, it stops at so many checks for each access, and
/// so many more.
const CHECKS_PER_ACCESS: usize = 8;
const FREE_CHECKS: usize = 1024;

pub(super) struct Snapshot<'a> {
    pool: &'a Shared,
    past: Past<'a>,
    pub(super) accesses: Accesses,
    checks: usize,
    /// A word that has been accessed has a mark or a new stamp. The snapshot stays where it is, and cannot commit a write.
    is_stale: bool,
}

impl<'a> Snapshot<'a> {
    #[inline]
    pub(super) fn new(pool: &'a Shared) -> Self {
        Self { pool, past: Past::begin(&pool.history), accesses: Accesses::new(), checks: 0, is_stale: false }
    }

    /// Whether a word that has just been loaded is plainly so in the snapshot too (P6).
    #[inline(always)]
    pub(super) fn has(&self, word: Word) -> bool {
        word.is_settled_by(self.past.time())
    }

    /// A word as it is in the snapshot, with no dependence on it. If it has changed since, the first is its old value.
    fn look(&mut self, offset: usize) -> Result<(Option<u64>, Word)> {
        loop {
            let latest = self.pool.read(offset)?;
            if self.has(latest) {
                return Ok((None, latest));
            }
            let now = self.pool.history.now_after(log::stamp_of(latest));
            if !self.move_to(now) {
                return Ok((self.past.old_value(offset, now), latest));
            }
        }
    }

    fn move_to(&mut self, now: Stamp) -> bool {
        let checks = self.checks + self.accesses.len() + 1;
        if self.is_stale
            || now == self.past.time()
            || checks > FREE_CHECKS + CHECKS_PER_ACCESS * self.accesses.len()
        {
            return false;
        }
        self.checks = checks;
        self.is_stale = !self.accesses.iter().all(|access| self.pool.load(access.offset) == access.seen);
        (!self.is_stale).then(|| self.past.move_to(now)).is_some()
    }

    /// A word's value in the snapshot, with no dependence on it.
    pub(super) fn peek(&mut self, offset: usize) -> Result<u64> {
        self.look(offset).map(|(old, latest)| old.unwrap_or(latest.value))
    }

    /// Returns the position of the word's access. If it `is_own`, in a block that the transaction has linked, what it held before is of
    /// no account.
    pub(super) fn access(&mut self, offset: usize, is_own: impl FnOnce() -> bool) -> Result<usize> {
        self.accesses.find(offset).or_else(|vacancy| {
            let (old, latest) = self.look(offset)?;
            let old = old.filter(|_| !is_own());
            self.is_stale |= old.is_some();
            Ok(self.accesses.add(vacancy, offset, Word { value: old.unwrap_or(latest.value), ..latest }))
        })
    }

    /// Whether it is known that the transaction cannot commit.
    #[inline]
    pub(super) fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Finds that out. A failed commit has changed the stamps of the words that it writes, so only their values count.
    pub(super) fn recheck(&mut self) -> Result<()> {
        for access in self.accesses.iter() {
            let now = self.pool.read(access.offset)?;
            self.is_stale |=
                if access.is_write() { now.value != access.seen.value } else { now != access.seen };
        }
        Ok(())
    }

    /// Whether the words that it only reads are unchanged, for the commit that has taken `time` and holds the others through
    /// `own`. Another's mark on one is a conflict, since that commit may have an earlier time.
    ///
    /// If no other has taken a time there is nothing to check. So a transaction with priority soon decides, however much it has read.
    #[inline]
    pub(super) fn holds_at(&self, time: Stamp, own: Record) -> bool {
        let is_unchanged = |Access { offset, seen, .. }| {
            let now = self.pool.load(offset);
            now == seen || now == Mark::By(own).on(seen.value, log::stamp_of(seen))
        };
        log::after(self.past.time()) == Some(time)
            || self.accesses.iter().filter(|access| !access.is_write()).all(is_unchanged)
    }
}
