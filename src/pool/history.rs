//! The order of commits, and what each has replaced. It lasts only as long as the process, and is kept only once a
//! transaction has begun.
//!
//! - **P6** A commit joins the list after its last install and before its decision. That is its place in the serial
//!   order. So whoever has loaded a word, and then finds no further commit in the list, has its value as of the list's end.
//!   It joins only if it is undecided after it has found the end: whoever aborts it and changes its words joins first.
//! - **P7** A one-word swap has no install, and cannot join. It announces its word and only then finds the list unused.
//!   Whoever starts the list gives each announced word a new stamp, so that a swap which has not happened yet fails.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam_epoch::{Atomic, Guard, Owned};
use smallvec::SmallVec;

use super::Shared;
use super::error::Result;
use super::log::{self, SLOTS, Slot};
use crate::sync::{MODELLED, Padded};

/// `History::recent` moves once for this many commits, so that its line seldom changes hands.
const RECENT_LAG: usize = if MODELLED { 1 } else { 8 };

/// A word that a commit changes, if it is not aborted.
#[derive(Clone, Copy)]
pub(super) struct Replaced {
    pub(super) offset: usize,
    pub(super) old: u64,
}

#[derive(Default)]
pub(super) struct Commit {
    next: Atomic<Commit>,
    pub(super) words: SmallVec<[Replaced; 3]>,
}

impl Commit {
    pub(super) fn of(words: impl Iterator<Item = Replaced>) -> Owned<Self> {
        let room = SmallVec::with_capacity(words.size_hint().1.unwrap_or(0));
        let mut commit = Owned::new(Self { next: Atomic::null(), words: room });
        commit.words.extend(words);
        commit
    }
}

pub(super) struct History {
    is_kept: AtomicBool,
    /// No one-word swap from before `is_kept` can still happen.
    is_complete: AtomicBool,
    /// The last commit, or one not long before it. Those that it has passed are retired.
    recent: Padded<Atomic<Commit>>,
    /// For each slot, the word of its latest one-word swap, or 0.
    announced: Box<[Padded<AtomicUsize>]>,
}

impl History {
    pub(super) fn new() -> Self {
        let (is_kept, is_complete) = Default::default();
        let announced = (0..SLOTS).map(|_| Padded::default()).collect();
        Self { is_kept, is_complete, recent: Padded(Atomic::new(Commit::default())), announced }
    }

    #[inline]
    pub(super) fn is_kept(&self) -> bool {
        self.is_kept.load(SeqCst)
    }

    /// Whether a one-word swap may replace what it has just read at `offset` (P7). It holds the slot meanwhile.
    #[inline]
    pub(super) fn allows_swap(&self, slot: &Slot, offset: usize) -> bool {
        self.announced[slot.index()].store(offset, SeqCst);
        !self.is_kept()
    }

    /// A cursor at the list's end.
    pub(super) fn end(&self) -> Cursor {
        let pin = crossbeam_epoch::pin();
        let recent = self.recent.load(SeqCst, &pin).as_raw();
        let (mut cursor, mut passed) = (Cursor { at: recent, pin }, 0);
        while cursor.next().is_some() {
            passed += 1;
        }
        let (recent, end) = (crossbeam_epoch::Shared::from(recent), crossbeam_epoch::Shared::from(cursor.at));
        if passed >= RECENT_LAG
            && self.recent.compare_exchange(recent, end, SeqCst, SeqCst, &cursor.pin).is_ok()
        {
            let mut rest = Atomic::<Commit>::from(recent);
            // SAFETY: no new cursor reaches these, and only this thread has passed them.
            unsafe {
                cursor.pin.defer_unchecked(move || {
                    (0..passed).for_each(|_| {
                        rest = std::mem::take(&mut std::mem::take(&mut rest).into_owned().next)
                    });
                });
            }
        }
        cursor
    }

    /// Adds a commit that rests on nothing but the words that it holds, unless it has been aborted.
    pub(super) fn add(&self, mut commit: Owned<Commit>, is_undecided: &dyn Fn() -> bool) -> bool {
        while let mut end = self.end()
            && is_undecided()
        {
            let Err(refused) = end.add(commit) else { return true };
            commit = refused;
        }
        false
    }
}

impl Drop for History {
    fn drop(&mut self) {
        let mut rest = std::mem::take(&mut self.recent.0);
        // SAFETY: no cursor is left, and these have not been retired.
        while let Some(mut commit) = unsafe { rest.try_into_owned() } {
            rest = std::mem::take(&mut commit.next);
        }
    }
}

/// A place in the list. It keeps every later commit in memory, and does not outlive its pool.
pub(super) struct Cursor {
    at: *const Commit,
    pin: Guard,
}

impl Cursor {
    #[inline]
    fn link(&self) -> &Atomic<Commit> {
        // SAFETY: the commit had not been retired when the pin was taken.
        unsafe { &(*self.at).next }
    }

    #[inline]
    pub(super) fn is_at_end(&self) -> bool {
        self.link().load(SeqCst, &self.pin).is_null()
    }

    #[inline]
    pub(super) fn next(&mut self) -> Option<&Commit> {
        let next = self.link().load(SeqCst, &self.pin).as_raw();
        // SAFETY: it is retired no earlier than the one before it.
        unsafe { next.as_ref() }.inspect(|_| self.at = next)
    }

    /// Adds a commit and passes it, if the cursor is at the end.
    pub(super) fn add(&mut self, commit: Owned<Commit>) -> std::result::Result<(), Owned<Commit>> {
        let added =
            self.link().compare_exchange(crossbeam_epoch::Shared::null(), commit, SeqCst, SeqCst, &self.pin);
        self.at = added.map_err(|refusal| refusal.new)?.as_raw();
        Ok(())
    }
}

impl Shared {
    /// Comes before a transaction.
    #[inline]
    pub(super) fn keep_history(&self) -> Result<()> {
        if self.history.is_complete.load(SeqCst) { Ok(()) } else { self.start_history() }
    }

    #[cold]
    fn start_history(&self) -> Result<()> {
        self.history.is_kept.store(true, SeqCst);
        for offset in
            self.history.announced.iter().map(|offset| offset.load(SeqCst)).filter(|&offset| offset != 0)
        {
            let word = self.read(offset)?;
            // If this fails, the word has changed, which does as well.
            _ = self.memory.cas_wide(offset, word.bits(), log::unmarked(word).bits());
        }
        self.history.is_complete.store(true, SeqCst);
        Ok(())
    }
}
