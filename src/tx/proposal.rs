//! A call's open record as a descriptor of [`crate::mwcas`]: its stamp, and the validation of its reads.

use std::ops::Range;

use super::log::{Entry, Record};
use super::medium::{Memory, entry_of, released};
use super::{Journal, Mode, Pending, Read, Slot};
use crate::freeze::{self, Point};
use crate::mwcas::{self, Cell, Descriptor, Medium, Stamp, Status, Word};
use crate::sync::Ordering::SeqCst;

/// The call's own descriptor: the open record of its log.
pub(super) struct Proposal<'a, const USUAL: bool> {
    pub(super) slot: &'a Slot,
    pub(super) record: *const Record,
    pub(super) len: usize,
    pub(super) mode: Mode,
    pub(super) journal: Option<&'a dyn Journal>,
}

impl Slot {
    /// Takes the commit's stamp (R8).
    #[inline]
    fn take_stamp(&self, mode: Mode) -> Stamp {
        // Under a shared stamp a cell can change and change back unseen. One read is checked at one instant
        // anyway; several need the clock to move.
        let (clock, shares) = (&self.shared().clock, mode == Mode::Lone && self.sight.reads.len() <= 1);
        let stamp = if shares { clock.share() } else { clock.advance() };
        freeze::at(Point::Stamped);
        stamp
    }

    /// If the epoch has closed meanwhile, the record is aborted as a rival would abort it.
    #[inline(never)]
    fn take_stamp_with_care(&self, record: &Record, journal: Option<&dyn Journal>) -> Stamp {
        journal.inspect(|journal| journal.enter(self.id(), Pending::of(record)));
        if record.unstamped.load(SeqCst) {
            record.unstamped.store(false, SeqCst);
        }
        let stamp = self.take_stamp(self.mode());
        if journal.is_some_and(|journal| !journal.confirm(self.id())) {
            record.decide(Status::Aborted);
        }
        stamp
    }

    /// Whether a read cell that did not hold `read.word` at first sight is unchanged all the same.
    #[cold]
    #[inline(never)]
    fn holds_after_all(&self, read: Read, word: Word) -> bool {
        let record = self.writes.log.open();
        let own = self.writes.entry(0).cast_const()..self.writes.entry(self.writes.len());
        // SAFETY: the open record is being committed, and an entry of it that a cell refers to is written.
        let holds = word.is_held()
            && unsafe {
                if own.contains(&entry_of(word)) {
                    (*entry_of(word)).old == read.word
                } else {
                    let is_undecided = || (*record).status() == Status::Undecided;
                    mwcas::settle(&Memory::<false> { own: record }, read.cell, word, is_undecided)
                        == Ok(read.word)
                }
            };
        if !holds {
            self.struggle.blame(read.cell);
        }
        holds
    }
}

impl<const USUAL: bool> Proposal<'_, USUAL> {
    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: the record is in the log's current chunk.
        unsafe { &*self.record }
    }

    #[inline]
    fn entry(&self, entry: *mut Entry) -> &Entry {
        // SAFETY: the protocol names only the record's entries.
        unsafe { &*entry }
    }
}

impl<const USUAL: bool> Descriptor<Memory<USUAL>> for Proposal<'_, USUAL> {
    type Entry = *mut Entry;

    #[inline]
    fn entries(&self) -> Range<*mut Entry> {
        Record::entries(self.record)..Record::entries(self.record).wrapping_add(self.len)
    }

    #[inline]
    fn after(entry: *mut Entry) -> *mut Entry {
        entry.wrapping_add(1)
    }

    #[inline]
    fn place(&self, entry: *mut Entry) -> *const Cell {
        self.entry(entry).cell
    }

    #[inline]
    fn owns(&self, held: Word) -> bool {
        self.entries().contains(&entry_of(held).cast_mut())
    }

    #[inline]
    fn expected(&self, entry: *mut Entry) -> Option<Word> {
        self.entry(entry).expected().map(|read| read.word)
    }

    #[inline]
    fn propose(&mut self, _: &Memory<USUAL>, entry: *mut Entry, current: Word) -> Option<Word> {
        if self.entry(entry).is_addition() {
            // SAFETY: nobody reads the entry before it is installed.
            unsafe { (*entry).old = current };
        } else if current != self.entry(entry).old {
            self.slot.struggle.blame(self.place(entry));
            return None;
        }
        Some(self.held(entry))
    }

    #[inline]
    fn held(&self, entry: *mut Entry) -> Word {
        Word { value: self.entry(entry).new_value(), meta: entry.expose_provenance() as u64 + 1 }
    }

    #[inline]
    fn released(&self, entry: *mut Entry, decision: Status) -> Word {
        released(self.entry(entry), decision)
    }

    #[inline(always)]
    fn validate(&mut self, memory: &Memory<USUAL>) -> Option<Stamp> {
        let slot = self.slot;
        let stamp = if USUAL {
            slot.take_stamp(self.mode)
        } else {
            slot.take_stamp_with_care(self.record(), self.journal)
        };
        let holds = |read: Read| {
            let word = memory.load(read.cell);
            word == read.word || slot.holds_after_all(read, word)
        };
        for (read, _) in slot.sight.reads.iter_from(0) {
            if !holds(read) {
                return None;
            }
        }
        Some(stamp)
    }

    #[inline]
    fn watch(&self, _: &Memory<USUAL>) -> impl Fn() -> bool {
        let record = self.record();
        move || record.status() == Status::Undecided
    }

    #[inline]
    fn decide(&mut self, _: &Memory<USUAL>, status: Status) -> bool {
        self.record().decide(status)
    }
}
