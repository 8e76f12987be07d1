//! Ordinary memory as a medium of [`crate::mwcas`]: its cells, and other calls' records in them.

use std::ptr;

use super::log::{Entry, Record};
use super::patience::Patience;
use crate::mwcas::{self, Cell, Medium, Rival, Status, Word};
use crate::sync::{MODELLED, Ordering::SeqCst};

/// The committed word of a cell. The caller is pinned.
#[inline]
pub(super) fn settled(cell: &Cell) -> Word {
    mwcas::read(&Memory::<false> { own: ptr::null() }, cell).expect("memory has nothing to persist")
}

/// Ordinary memory, to a pinned thread. Its places are live cells (R7). `USUAL` vouches for [`glances_are_atomic`](crate::sync::glances_are_atomic).
pub(super) struct Memory<const USUAL: bool> {
    /// The descriptor that the thread is committing, or null.
    pub(super) own: *const Record,
}

/// The entry that a held word refers to.
#[inline]
pub(super) fn entry_of(held: Word) -> *const Entry {
    ptr::with_exposed_provenance(held.meta as usize - 1)
}

impl<const USUAL: bool> Medium for Memory<USUAL> {
    type Place = *const Cell;
    type Rival = Met;

    const GRACE_SPINS: u32 = if MODELLED { 0 } else { 16 };

    #[inline]
    fn load(&self, place: *const Cell) -> Word {
        // SAFETY: places are live.
        let cell = unsafe { &*place };
        if USUAL { cell.glance() } else { cell.load() }
    }

    #[inline]
    fn compare_exchange(&self, place: *const Cell, old: Word, new: Word) -> Result<(), Word> {
        // SAFETY: places are live, and the type vouches for the rest.
        unsafe {
            if USUAL {
                (*place).compare_exchange_quickly(old, new)
            } else {
                (*place).compare_exchange(old, new)
            }
        }
    }

    fn rival(&self, _: *const Cell, held: Word) -> Option<Met> {
        // SAFETY: this pinned thread saw the entry installed, and its chunk is retired only after the
        // release (R6, R7). An installed entry never changes. `own` is in this call's current chunk.
        let (entry, record, own) =
            unsafe { (*entry_of(held), &*Entry::record(entry_of(held)), self.own.as_ref()) };
        Some(Met { record, entry, patience: Patience::new(record, own) })
    }
}

/// Lives only inside [`mwcas`], while the thread is pinned.
pub(super) struct Met {
    record: *const Record,
    entry: Entry,
    patience: Patience,
}

impl Met {
    fn record(&self) -> &Record {
        // SAFETY: see `Memory::rival`.
        unsafe { &*self.record }
    }
}

#[inline]
pub(super) fn released(entry: &Entry, decision: Status) -> Word {
    if let Status::Committed(stamp) = decision { Word::settled(entry.new_value(), stamp) } else { entry.old }
}

impl<const USUAL: bool> Rival<Memory<USUAL>> for Met {
    fn status(&self, _: &Memory<USUAL>) -> Option<Status> {
        Some(self.record().status())
    }

    fn pass(&self) -> Option<Word> {
        self.record().unstamped.load(SeqCst).then_some(self.entry.old)
    }

    fn wait(&mut self, _: &Memory<USUAL>) -> bool {
        self.patience.wait()
    }

    fn abort(&self, _: &Memory<USUAL>) {
        self.record().decide(Status::Aborted);
    }

    fn released(&self, decision: Status) -> Word {
        released(&self.entry, decision)
    }
}
