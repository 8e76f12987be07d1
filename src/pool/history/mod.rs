//! The order of commits, and what each has replaced. It lasts only as long as the process, and is kept only once a
//! transaction has begun.
//!
//! - **P6** A commit advances the clock after its last install. That time is its place in the serial order, and its stamp is no
//!   less. So a settled word whose stamp is at most some earlier reading of the clock has the value that it had then, unless its
//!   block has been reused. If the commit is still undecided, and so has held its words all the while, it records their old
//!   values, and only then decides.
//! - **P7** A one-word swap has no install, and takes no time. It announces its word and only then finds that no history is
//!   kept. Whoever starts one gives each announced word a new stamp, so that a swap which has not happened yet fails.
//!
//! A stamp can be ahead of the clock: it may be from an earlier opening, or an abort may have raised it. So a newer stamp only says
//! that the word may have changed, and the records decide.

mod commit;
mod past;

use std::ptr::NonNull;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};

use commit::Commit;
pub(super) use commit::Replaced;
pub(super) use past::Past;

use super::Shared;
use super::error::Result;
use super::log::{self, MAX_ENTRIES, Record, SLOTS, STAMP_STEP};
use crate::mwcas::Stamp;
use crate::sync::{Padded, prefetch_to_write};

/// A slot retires its commits this many at a time, but one that has spilled as soon as it has made another.
const RETIRED_TOGETHER: usize = 16;
/// Only damage makes a stamp so high. A clock that followed it would use up the stamps of every word.
const MAX_FOLLOWED_STAMP: Stamp = Stamp::floor(1 << 63);

pub(super) struct History {
    is_kept: AtomicBool,
    /// No one-word swap from before `is_kept` can still happen.
    is_complete: AtomicBool,
    clock: Padded<AtomicU64>,
    /// Each slot's latest commit, or null. It is not retired until it has been replaced.
    latest: Box<[Padded<AtomicPtr<Commit>>]>,
    /// The slots from here on have none.
    used_slots: AtomicUsize,
    /// The words of the one-word swaps that are under way, or 0.
    announced: Box<[Padded<AtomicUsize>]>,
}

/// A one-word swap's place among those.
pub(super) struct Announcement<'a>(&'a AtomicUsize);

impl Drop for Announcement<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(0, SeqCst);
    }
}

impl History {
    pub(super) fn new() -> Self {
        let (is_kept, is_complete, clock, used_slots) = Default::default();
        let latest = (0..SLOTS).map(|_| Padded::default()).collect();
        let announced = (0..SLOTS).map(|_| Padded::default()).collect();
        Self { is_kept, is_complete, clock, latest, used_slots, announced }
    }

    #[inline]
    pub(super) fn is_kept(&self) -> bool {
        self.is_kept.load(SeqCst)
    }

    /// Lets a one-word swap replace what it has just read at `offset` (P7), unless it has to use a descriptor.
    #[inline]
    pub(super) fn announce(&self, offset: usize) -> Option<Announcement<'_>> {
        let place = &self.announced[super::grace::own_stripe()];
        let is_taken = !self.is_kept() && place.compare_exchange(0, offset, SeqCst, SeqCst).is_ok();
        is_taken.then(|| Announcement(place)).filter(|_| !self.is_kept())
    }

    #[inline]
    pub(super) fn now(&self) -> Stamp {
        Stamp::floor(self.clock.load(SeqCst))
    }

    /// The time, after the clock has caught up with a word's stamp. So later snapshots read that word at once.
    pub(super) fn now_after(&self, stamp: Stamp) -> Stamp {
        if (self.now().next()..MAX_FOLLOWED_STAMP).contains(&stamp) {
            self.clock.fetch_max(stamp.bits(), SeqCst);
        }
        self.now()
    }

    /// Starts to take the clock from the other cores, some time before [`advance`](Self::advance).
    #[inline]
    pub(super) fn prepare(&self) {
        if self.is_kept() {
            prefetch_to_write(&raw const self.clock);
        }
    }

    /// Takes a commit's time (P6).
    #[inline]
    pub(super) fn advance(&self) -> Stamp {
        Stamp::floor(self.clock.fetch_add(STAMP_STEP, SeqCst) + STAMP_STEP)
    }

    /// Records what the commit at `time` replaces. The caller has the slot of its descriptor.
    #[inline]
    pub(super) fn record(
        &self,
        own: Record,
        time: Stamp,
        words: impl Iterator<Item = Replaced> + Clone,
    ) -> Option<Retired> {
        let latest = &self.latest[own.slot_index()];
        // SAFETY: only the holder of the slot retires its commits.
        let last = NonNull::new(latest.load(SeqCst)).map(|block| (block, unsafe { block.read() }));
        let unretired = match last {
            None => (self.used_slots.fetch_max(own.slot_index() + 1, SeqCst), 0).1,
            Some((_, Commit { len, .. })) if len > MAX_ENTRIES => 0,
            Some((_, Commit { unretired, .. })) => (unretired + 1) % RETIRED_TOGETHER,
        };
        let previous = last.map(|(block, commit)| (block, commit.time));
        let commit = Commit { time, previous, unretired, len: words.clone().count() };
        latest.store(commit.allocate(words).as_ptr(), SeqCst);
        last.filter(|_| unretired == 0)
            .map(|(block, commit)| Retired { block, has_spilled: commit.len > MAX_ENTRIES })
    }
}

/// A commit that its slot has replaced, and those that it counts as unretired. No later commit counts them.
pub(super) struct Retired {
    block: NonNull<Commit>,
    has_spilled: bool,
}

impl Drop for Retired {
    fn drop(&mut self) {
        let (pin, block) = (crossbeam_epoch::pin(), self.block);
        // SAFETY: whoever pins later has a snapshot no older than these, and so does not follow a link to them.
        unsafe { pin.defer_unchecked(move || Commit::free(block)) };
        if self.has_spilled {
            pin.flush();
        }
    }
}

impl Drop for History {
    fn drop(&mut self) {
        for block in self.latest.iter_mut().filter_map(|latest| NonNull::new(*latest.0.get_mut())) {
            // SAFETY: no snapshot is left, and these have not been retired.
            unsafe { Commit::free(block) }
        }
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
