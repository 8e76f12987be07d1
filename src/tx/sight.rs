//! What a call sees in a cell (R9), and what it depends on.

use std::cell::{Cell as Local, RefCell};
use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::history::History;
use super::medium::settled;
use super::{Aspect, Slot};
use crate::mwcas::{Cell, Limit, Stamp, Word};
use crate::sync::{List, MODELLED};

/// Moving the snapshot rechecks everything that the attempt depends on. All rechecks together may cost this
/// many times its size, plus a constant, so that a large transaction stays linear.
const RECHECK_FACTOR: usize = 4;
const RECHECK_ALLOWANCE: usize = if MODELLED { 48 } else { 1024 };
/// What a recheck costs besides its cells.
const RECHECK_OVERHEAD: usize = 16;

/// An attempt with about this many writes begins to make its new nodes private.
const PRIVATE_FROM_WRITES: usize = if MODELLED { 4 } else { 96 };

/// A read set of this size drops its repeats before it grows.
const DISTINCT_FROM_READS: usize = if MODELLED { 4 } else { 2048 };

/// A cell, and the word that a load returned for it.
#[derive(Clone, Copy)]
pub(crate) struct Read {
    pub(crate) cell: *const Cell,
    pub(crate) word: Word,
}

impl Read {
    /// The meta word of a load that returned the attempt's own write. It is odd, so no stamp equals it.
    const OWN: u64 = 1;

    #[inline]
    pub(crate) fn is_own(&self) -> bool {
        self.word.meta == Self::OWN
    }

    /// Whether the cell still holds what was read.
    ///
    /// # Safety
    /// The caller has been pinned since the read.
    unsafe fn holds(self) -> bool {
        // SAFETY: R7.
        settled(unsafe { &*self.cell }) == self.word
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Loads see the latest commits, and each change commits at once.
    Lone,
    /// Loads see the transaction's snapshot, and changes wait for its commit.
    Joined,
    /// Loads see a snapshot that never moves, and nothing is changed.
    Snapshot,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Horizon {
    /// The snapshot moves forward when a load meets a newer stamp.
    Moving,
    /// Rechecks have used up their budget. The attempt may still commit.
    Fixed,
    /// Something that the attempt depends on has changed.
    Stale,
    /// The attempt could not have a lock, and is rerun whatever its closure returns.
    Doomed,
}

/// Changes whenever a load might return something else than before. See [`Op::version`](crate::nbtc::Op::version).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version(u64);

/// Tells an attempt from every other of its manager.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AttemptId(*const Slot, u64);

#[repr(C)]
pub(super) struct Sight {
    /// A settled word within this needs no second look.
    limit: Local<Limit>,
    /// The limit of a lone operation.
    no_limit: Limit,
    version: Local<Version>,
    mode: Local<Mode>,
    horizon: Local<Horizon>,
    snapshot: Local<Stamp>,
    attempts: Local<u64>,
    pub(super) reads: List<(Read, Aspect)>,
    /// The stamp that a large attempt gives the cells of its new nodes, once it has reserved one.
    ///
    /// No other thread reaches those nodes before the commit, and no other cell has the stamp. So the attempt
    /// knows them by it, and reads and writes them in place: a bulk load buffers almost nothing. The stamp is less
    /// than the commit's, so afterwards it is a birth stamp like any other.
    private: Local<Option<Stamp>>,
    rechecked: Local<usize>,
    history: RefCell<History>,
}

impl Sight {
    pub(super) fn new(mode: Mode) -> Self {
        let (no_limit, horizon) = (Limit::widest(), Local::new(Horizon::Moving));
        let (version, snapshot, attempts, reads, private, rechecked, history) = Default::default();
        let (limit, mode) = (Local::new(no_limit), Local::new(mode));
        Self {
            limit,
            no_limit,
            version,
            mode,
            horizon,
            snapshot,
            attempts,
            reads,
            private,
            rechecked,
            history,
        }
    }
}

impl Slot {
    #[inline]
    pub(crate) fn mode(&self) -> Mode {
        self.sight.mode.get()
    }

    #[inline]
    pub(crate) fn version(&self) -> Version {
        self.sight.version.get()
    }

    #[inline]
    pub(super) fn bump_version(&self) {
        self.sight.version.set(Version(self.version().0 + 1));
    }

    #[inline]
    pub(crate) fn attempt(&self) -> AttemptId {
        AttemptId(self, self.sight.attempts.get())
    }

    #[inline]
    pub(super) fn is_stale(&self) -> bool {
        matches!(self.sight.horizon.get(), Horizon::Stale | Horizon::Doomed)
    }

    #[inline]
    pub(crate) fn is_doomed(&self) -> bool {
        self.sight.horizon.get() == Horizon::Doomed
    }

    pub(super) fn doom(&self) {
        self.sight.horizon.set(Horizon::Doomed);
    }

    /// Begins an attempt or a snapshot, which was pinned before `now` was taken and stays so to its end (R7).
    #[inline]
    pub(super) fn take_snapshot(&self, now: Stamp, mode: Mode) {
        let Sight { limit, no_limit, snapshot, attempts, .. } = &self.sight;
        snapshot.set(now);
        limit.set(no_limit.up_to(now));
        attempts.set(attempts.get() + 1);
        self.sight.mode.set(mode);
    }

    /// Ends a transaction's attempt.
    #[inline]
    pub(super) fn drop_snapshot(&self) {
        self.sight.limit.set(self.sight.no_limit);
        self.sight.mode.set(Mode::Lone);
        self.sight.reads.clear();
    }

    /// Forgets what only an unusual attempt leaves behind.
    pub(super) fn reset_sight(&self) {
        let Sight { horizon, reads, private, rechecked, history, .. } = &self.sight;
        horizon.set(Horizon::Moving);
        private.set(None);
        rechecked.set(0);
        history.borrow_mut().clear();
        reads.trim();
    }

    /// Sends to [`Self::load_slowly`] every load of a call with priority, and every load of a private cell.
    pub(super) fn refresh_limit(&self) {
        let Sight { limit, no_limit, snapshot, private, .. } = &self.sight;
        let public = private.get().map_or(Stamp::MAX, |private| Stamp::floor(private.bits() - 1));
        limit.set(match self.mode() {
            _ if self.has_priority() => Limit::default(),
            Mode::Lone => *no_limit,
            Mode::Joined | Mode::Snapshot => no_limit.up_to(snapshot.get().min(public)),
        });
    }

    /// What the call would see in `cell` if it had written nothing, where that is quickly told.
    #[inline]
    pub(crate) fn glimpse(&self, cell: &Cell) -> Option<Word> {
        cell.load_within(self.sight.limit.get())
    }

    /// What the call sees in `cell`, apart from its own additions.
    #[inline]
    pub(crate) fn load(&self, cell: &Cell) -> Word {
        match self.glimpse(cell) {
            Some(word) if !self.writes.may_hold(cell) => word,
            _ => self.load_slowly(cell),
        }
    }

    #[cold]
    #[inline(never)]
    fn load_slowly(&self, cell: &Cell) -> Word {
        if let Some((_, entry)) = self.writes.find(cell).filter(|(_, entry)| !entry.is_addition()) {
            self.speculate();
            return Word { value: entry.new_value(), meta: Read::OWN };
        }
        if let Some(private) = self.sight.private.get()
            && let Word { value, meta } = cell.load()
            && meta == private.bits()
        {
            self.speculate();
            return Word { value, meta: Read::OWN };
        }
        self.claim(cell);
        loop {
            let (word, snapshot) = (settled(cell), self.sight.snapshot.get());
            if self.mode() == Mode::Lone || word.is_settled_by(snapshot) {
                return word;
            }
            if !self.move_snapshot() {
                // SAFETY: the call is pinned (R7), and a snapshot that has failed to move stays.
                return unsafe {
                    self.sight.history.borrow_mut().word_at(cell, snapshot, &self.shared().calls)
                };
            }
        }
    }

    /// The reads, and what the writes expect.
    pub(super) fn dependencies(&self) -> impl Iterator<Item = (Read, Aspect)> {
        let expected = self.writes.iter_from(0).filter_map(|entry| entry.expected());
        self.sight.reads.iter_from(0).chain(expected.map(|read| (read, Aspect::WHOLE)))
    }

    /// A cell that the attempt depends on, and that has changed since its load.
    pub(crate) fn changed_cell(&self) -> Option<*const Cell> {
        // SAFETY: the attempt has been pinned since it loaded these cells (R7).
        self.dependencies().find(|(read, _)| !unsafe { read.holds() }).map(|(read, _)| read.cell)
    }

    /// What all rechecks will have cost after one more, if that is within their budget.
    fn cost_of_rechecks(&self) -> Option<usize> {
        let size = self.sight.reads.len() + self.writes.len();
        let cost = self.sight.rechecked.get() + size + RECHECK_OVERHEAD;
        (cost <= RECHECK_FACTOR * size + RECHECK_ALLOWANCE).then_some(cost)
    }

    /// Whether the attempt can leave its help to another slot (R12). That could not make private nodes, and would
    /// undermine a ticket.
    pub(crate) fn can_follow_help(&self) -> bool {
        let can_move = self.sight.horizon.get() == Horizon::Moving && self.cost_of_rechecks().is_some();
        can_move && self.sight.private.get().is_none() && !self.has_priority()
    }

    /// Moves the snapshot to at least `stamp`, whatever that costs. Returns `false` if it cannot move.
    pub(super) fn catch_up(&self, stamp: Stamp) -> bool {
        let Sight { horizon, snapshot, rechecked, history, .. } = &self.sight;
        if stamp <= snapshot.get() || self.is_stale() {
            return stamp <= snapshot.get();
        }
        horizon.set(Horizon::Moving);
        rechecked.set(0);
        history.borrow_mut().clear();
        self.move_snapshot()
    }

    fn move_snapshot(&self) -> bool {
        let Sight { horizon, snapshot, rechecked, .. } = &self.sight;
        self.chores.note();
        if self.mode() == Mode::Snapshot || horizon.get() != Horizon::Moving {
            return false;
        }
        let Some(cost) = self.cost_of_rechecks() else {
            horizon.set(Horizon::Fixed);
            return false;
        };
        rechecked.set(cost);
        let now = self.shared().clock.snapshot();
        if let Some(changed) = self.changed_cell() {
            self.struggle.blame(changed);
            horizon.set(Horizon::Stale);
            return false;
        }
        snapshot.set(now);
        self.refresh_limit();
        let was_reader = self.is_reader();
        self.bump_version();
        self.stay_reader(was_reader);
        true
    }

    /// Whether each load would return the same again, all at one instant.
    ///
    /// # Safety
    /// This call made the loads.
    #[cold]
    pub(crate) unsafe fn still_sees(&self, reads: &[Read]) -> bool {
        if self.mode() == Mode::Lone {
            // After this, any commit that is not yet installed leaves a greater stamp than was read.
            self.shared().clock.snapshot();
        }
        loop {
            let version = self.version();
            // SAFETY: the call has been pinned since it loaded these cells (R7).
            if !reads.iter().all(|read| self.load(unsafe { &*read.cell }) == read.word) {
                return false;
            }
            if self.version() == version {
                return true;
            }
        }
    }

    /// Makes the commit depend on a load, which must be what the call sees now.
    #[inline]
    pub(crate) fn depend(&self, read: Read, aspect: Aspect) {
        // What an own write replaced is in the write set.
        if !read.is_own() {
            self.sight.reads.push_or((read, aspect), || self.make_room_for_reads());
        }
    }

    /// Takes back the last read, if it was of a cell that is being written. The install checks that.
    #[inline]
    pub(crate) fn subsume(&self, read: Read) {
        if self.sight.reads.last().is_some_and(|(last, _)| last.cell == read.cell) {
            self.sight.reads.pop();
        }
    }

    #[cold]
    #[inline(never)]
    fn make_room_for_reads(&self) {
        self.sight.reads.edit(|reads| {
            if reads.len() >= DISTINCT_FROM_READS {
                let mut cells = HashMap::with_capacity_and_hasher(reads.len(), FixedState::default());
                let mut kept = 0;
                for at in 0..reads.len() {
                    let (read, aspect) = reads[at];
                    let first = *cells.entry((read.cell, read.word.bits())).or_insert(kept);
                    reads[first] = (read, if first == kept { aspect } else { reads[first].1.and(aspect) });
                    kept += usize::from(first == kept);
                }
                reads.truncate(kept);
                self.chores.note();
            }
            // Room for three times as many again keeps the passes over repeats few.
            reads.reserve((3 * reads.len()).max(1));
        });
    }

    /// The stamp for a cell of a new node.
    #[inline]
    pub(crate) fn birth(&self) -> Stamp {
        self.sight.private.get().unwrap_or(Stamp::BIRTH)
    }

    pub(super) fn consider_going_private(&self) {
        let is_large = self.writes.len() >= PRIVATE_FROM_WRITES && self.mode() == Mode::Joined;
        if is_large && self.sight.private.get().is_none() {
            self.sight.private.set(Some(self.shared().clock.reserve()));
            self.refresh_limit();
            self.chores.note();
        }
    }
}
