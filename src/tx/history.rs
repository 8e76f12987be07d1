//! Old values for an attempt whose snapshot cannot move (R9).

use std::collections::HashMap;
use std::ptr;

use foldhash::fast::FixedState;

use super::Slot;
use super::log::{Log, Record};
use crate::mwcas::{Cell, Stamp, Status, Word};
use crate::reclaim::Roster;

/// Clearing a table costs its capacity, so one that a long reader has grown is not kept.
const KEPT_CAPACITY: usize = 512;

/// An index over every slot's commits since one snapshot. It grows only when a look-up misses, and reads
/// each commit once.
#[derive(Default)]
pub(super) struct History {
    /// What each changed cell held at the snapshot.
    words: HashMap<*const Cell, Word, FixedState>,
    /// For each slot, its newest indexed record.
    indexed: Vec<*const Record>,
}

impl History {
    /// What `cell`, now settled with a stamp after `snapshot`, held at `snapshot`.
    ///
    /// # Safety
    /// The caller has been pinned since before it took `snapshot`, which is the same since the last `clear`.
    pub(super) unsafe fn word_at(&mut self, cell: &Cell, snapshot: Stamp, slots: &Roster<Slot>) -> Word {
        let cell = ptr::from_ref(cell);
        if let Some(&word) = self.words.get(&cell) {
            return word;
        }
        for slot in slots.iter() {
            // SAFETY: passed on to the caller.
            unsafe { self.catch_up(slot.id().index(), &slot.writes.log, snapshot) };
        }
        *self.words.get(&cell).expect("the first commit to a cell after a snapshot is in a log")
    }

    /// # Safety
    /// As for [`Self::word_at`].
    unsafe fn catch_up(&mut self, slot: usize, log: &Log, snapshot: Stamp) {
        if self.indexed.len() <= slot {
            self.indexed.resize(slot + 1, ptr::null());
        }
        let stop = self.indexed[slot];
        let mut newest = None;
        let mut next = Some(log.latest()).filter(|latest| !latest.is_null());
        while let Some(address) = next.filter(|&address| address != stop) {
            // SAFETY: `Log::latest` and `Record::previous` give records that are live for this caller.
            let record = unsafe { &*address };
            if matches!(record.status(), Status::Committed(stamp) if stamp > snapshot) {
                newest.get_or_insert(address);
                // SAFETY: just checked.
                let entries = unsafe { Record::written(address) };
                let first_changes = entries.iter().filter(|entry| entry.old.is_settled_by(snapshot));
                self.words.extend(first_changes.map(|entry| (entry.cell, entry.old)));
            }
            next = record.previous(snapshot);
        }
        self.indexed[slot] = newest.unwrap_or(stop);
    }

    pub(super) fn clear(&mut self) {
        self.indexed.clear();
        if self.words.capacity() > KEPT_CAPACITY {
            self.words = HashMap::default();
        }
        self.words.clear();
    }
}
