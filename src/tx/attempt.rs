//! One run of a closure: what it sees (R9), and what it has read, written and promised.

use std::cell::{Cell as Local, RefCell};

use super::commit::{holds, settled};
use super::effects::{Effects, Hook};
use super::history::History;
use super::write_set::{WriteSet, recycle};
use super::{Fault, Read, Shared, Write};
use crate::mwcas::{Cell, Limit, Stamp, Word};
use crate::reclaim::{Garbage, shielded};
use crate::sync::per_thread;

/// Moving the snapshot rechecks everything that the attempt depends on. All rechecks together may cost this
/// many times its size, plus a constant, so that a large transaction stays linear.
const RECHECK_FACTOR: usize = 4;
const RECHECK_ALLOWANCE: usize = if crate::sync::MODELLED { 48 } else { 1024 };
/// What a recheck costs besides its cells.
const RECHECK_OVERHEAD: usize = 16;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Horizon {
    /// The snapshot moves forward when a load meets a newer stamp.
    #[default]
    Moving,
    /// Rechecks have used up their budget. The attempt may still commit.
    Fixed,
    /// Nothing can commit from this snapshot, so reads are not recorded.
    Stale,
}

/// An attempt with this many writes begins to make its new nodes private.
const PRIVATE_FROM_WRITES: usize = if crate::sync::MODELLED { 4 } else { 128 };

/// The stamp that a large attempt gives the cells of its new nodes, if it has reserved one.
///
/// No other thread reaches those nodes before the commit, and no other cell has the stamp. So the attempt
/// knows them by it, and reads and writes them in place: a bulk load buffers almost nothing. The stamp is less
/// than the commit's, so afterwards it is a birth stamp like any other.
#[derive(Clone, Copy)]
struct Private(u64);

impl Private {
    /// Odd, and neither of the write set's markers nor an address, so no word has it.
    const NONE: Self = Self(5);
}

impl Default for Private {
    fn default() -> Self {
        Self::NONE
    }
}

/// Changes whenever a load might return something else than before.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Version(u64);

/// Tells an attempt from every other on its thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct AttemptId(u64);

/// No borrow of a field is held across user code, which may re-enter.
#[derive(Default)]
pub(crate) struct Attempt {
    snapshot: Local<Stamp>,
    limit: Local<Limit>,
    private: Local<Private>,
    version: Local<Version>,
    horizon: Local<Horizon>,
    rechecked: Local<usize>,
    id: Local<Option<AttemptId>>,
    /// Whether an operation is under way.
    lent: Local<bool>,
    /// Whether it has been told of a contested cell.
    pub(crate) took_contest: Local<bool>,
    /// The cell whose change made it stale.
    pub(super) stale_cell: Local<*const Cell>,
    pub(super) reads: RefCell<Vec<Read>>,
    pub(super) effects: RefCell<Effects>,
    pub(super) writes: WriteSet,
    history: RefCell<History>,
}

impl Attempt {
    /// What lone operations load through: it has no writes, and no stamp is too new for it.
    pub(super) fn unbounded() -> Self {
        let attempt = Self::default();
        attempt.set_snapshot(Stamp::MAX);
        attempt
    }

    #[inline]
    fn set_snapshot(&self, snapshot: Stamp) {
        self.snapshot.set(snapshot);
        self.limit.set(Limit::new(snapshot));
    }

    /// The caller is pinned, and stays so until `reset` (R7).
    #[inline]
    pub(super) fn begin(&self, shared: &Shared) {
        self.set_snapshot(shared.clock.snapshot());
    }

    /// Begins an attempt that only reads.
    pub(crate) fn begin_snapshot(&self, shared: &Shared) {
        self.begin(shared);
        self.horizon.set(Horizon::Stale);
    }

    #[inline]
    pub(crate) fn version(&self) -> Version {
        self.version.get()
    }

    #[inline]
    pub(super) fn bump_version(&self) {
        self.version.set(Version(self.version.get().0 + 1));
    }

    pub(crate) fn id(&self) -> AttemptId {
        per_thread! { static LAST_ID: Local<u64> = Local::new(0); }
        let id =
            self.id.get().unwrap_or_else(|| AttemptId(LAST_ID.with(|last| last.replace(last.get() + 1))));
        self.id.set(Some(id));
        id
    }

    pub(super) fn snapshot(&self) -> Stamp {
        self.snapshot.get()
    }

    #[inline]
    pub(super) fn is_stale(&self) -> bool {
        self.horizon.get() == Horizon::Stale
    }

    /// What the attempt sees in `cell`, apart from its own additions.
    #[inline(always)]
    pub(crate) fn load(&self, shared: &Shared, cell: &Cell) -> Word {
        match cell.load_within(self.limit.get()) {
            Some(word) if !self.writes.may_hold(cell) => word,
            _ => self.load_slowly(shared, cell),
        }
    }

    #[cold]
    #[inline(never)]
    fn load_slowly(&self, shared: &Shared, cell: &Cell) -> Word {
        let word = cell.load();
        if word.meta == self.private.get().0 {
            return word;
        }
        if let Some(write) = self.writes.get(cell).filter(|write| !write.is_addition()) {
            return Word { value: write.applied_to(0), meta: Read::OWN };
        }
        loop {
            let word = settled(cell);
            if word.is_settled_by(self.snapshot.get()) {
                return word;
            }
            if !self.move_snapshot(shared) {
                // SAFETY: the attempt is pinned (R7), and a snapshot that has failed to move stays.
                return unsafe {
                    self.history.borrow_mut().word_at(cell, self.snapshot.get(), &shared.slots)
                };
            }
        }
    }

    fn move_snapshot(&self, shared: &Shared) -> bool {
        if self.horizon.get() != Horizon::Moving {
            return false;
        }
        let (reads, writes) = (self.reads.borrow(), self.writes.all());
        let size = reads.len() + writes.len();
        self.rechecked.set(self.rechecked.get() + size + RECHECK_OVERHEAD);
        if self.rechecked.get() > RECHECK_FACTOR * size + RECHECK_ALLOWANCE {
            self.horizon.set(Horizon::Fixed);
            return false;
        }
        let now = shared.clock.snapshot();
        let mut depended = reads.iter().copied().chain(writes.iter().filter_map(Write::expected));
        // SAFETY: the attempt has been pinned since it loaded these cells (R7).
        if let Some(changed) = depended.find(|&read| !unsafe { holds(read) }) {
            self.stale_cell.set(changed.cell);
            self.horizon.set(Horizon::Stale);
            return false;
        }
        self.set_snapshot(now);
        self.bump_version();
        true
    }

    /// Whether each load would return the same again, all at one version.
    ///
    /// # Safety
    /// The attempt made these loads.
    #[cold]
    pub(crate) unsafe fn still_sees(&self, shared: &Shared, reads: &[Read], writes: &[Write]) -> bool {
        loop {
            let version = self.version();
            let mut loads = reads.iter().copied().chain(writes.iter().filter_map(Write::expected));
            // SAFETY: the attempt has been pinned since it loaded these cells (R7).
            if !loads.all(|read| self.load(shared, unsafe { &*read.cell }) == read.word) {
                return false;
            }
            if self.version() == version {
                return true;
            }
        }
    }

    /// Makes the commit depend on a load, which must be what the attempt sees now.
    #[inline(always)]
    pub(crate) fn depend(&self, read: Read) {
        // What an own write replaced is in the write set.
        if !read.is_own() && read.word.meta != self.private.get().0 && !self.is_stale() {
            self.reads.borrow_mut().push(read);
        }
    }

    /// # Safety
    /// Each CAS expects what the attempt sees in its cell now.
    #[inline(always)]
    pub(crate) unsafe fn write(&self, shared: &Shared, writes: &[Write], addition: Option<Write>) {
        // SAFETY: only this attempt's nodes have its private stamp, and it is pinned.
        let buffered = unsafe { self.writes.extend(writes, addition, self.private.get().0) };
        if buffered >= PRIVATE_FROM_WRITES && self.birth() == Stamp::BIRTH {
            self.private.set(Private(shared.clock.reserve().bits()));
        }
        self.bump_version();
    }

    /// The stamp for a cell of a new node.
    #[inline(always)]
    pub(crate) fn birth(&self) -> Stamp {
        let Private(meta) = self.private.get();
        if meta == Private::NONE.0 { Stamp::BIRTH } else { Stamp::floor(meta) }
    }

    /// The sum of the attempt's additions to `cell`.
    pub(crate) fn added_to(&self, cell: &Cell) -> i64 {
        self.writes.get(cell).map_or(0, |write| write.applied_to(0).cast_signed())
    }

    #[inline(always)]
    pub(crate) fn adopt(
        &self,
        born: impl IntoIterator<Item = Garbage>,
        retired: impl IntoIterator<Item = Garbage>,
    ) {
        let effects = &mut *self.effects.borrow_mut();
        born.into_iter().for_each(|node| effects.born.push(node));
        retired.into_iter().for_each(|node| effects.retired.push(node));
    }

    /// Runs an operation, which may hold pointers to anything that the attempt has seen.
    #[inline(always)]
    pub(crate) fn lend<R>(&self, operation: impl FnOnce() -> R) -> R {
        struct Restore<'a>(&'a Local<bool>, bool);

        impl Drop for Restore<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }

        let _restore = Restore(&self.lent, self.lent.replace(true));
        operation()
    }

    /// Frees plain nodes that the attempt has both made and replaced, if there are many and no operation is
    /// under way. An iterator keeps a pointer to such a node too, but does not follow it after a write.
    #[inline(always)]
    pub(crate) fn prune(&self) {
        let effects = &mut *self.effects.borrow_mut();
        if effects.may_be_cluttered() && !self.lent.get() {
            // SAFETY: just checked.
            unsafe { effects.prune() };
        }
    }

    pub(crate) fn add_payloads(&self, bytes: &[u8], fault: Option<Fault>) {
        let effects = &mut *self.effects.borrow_mut();
        effects.payloads.extend_from_slice(bytes);
        effects.fault = effects.fault.take().or(fault);
    }

    pub(crate) fn on_commit(&self, work: Box<dyn FnOnce()>) {
        self.effects.borrow_mut().hooks.push(Hook { work, cancelled: false });
    }

    /// Forgets everything, for the thread's next attempt.
    #[inline]
    pub(crate) fn reset(&self) {
        if self.horizon.replace(Horizon::Moving) != Horizon::Moving {
            self.history.borrow_mut().clear();
        }
        self.rechecked.set(0);
        self.private.set(Private::NONE);
        self.id.set(None);
        self.writes.clear();
        recycle(&mut self.reads.borrow_mut());
        self.took_contest.set(false);
        self.effects.borrow_mut().clear();
    }

    #[inline(always)]
    pub(super) fn take_hooks(&self) -> Option<Vec<Hook>> {
        let hooks = &mut self.effects.borrow_mut().hooks;
        (!hooks.is_empty()).then(|| std::mem::take(hooks))
    }

    /// Drops the hooks of an attempt that did not commit. The thread is outside the attempt.
    #[inline]
    pub(super) fn drop_hooks(&self) {
        if let Some(hooks) = self.take_hooks() {
            hooks.into_iter().for_each(|hook| shielded(|| drop(hook)));
        }
    }
}
