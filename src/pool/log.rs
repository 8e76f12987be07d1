//! Descriptors as they lie in the file, the marks that refer to them, and who may write which.

use std::cell::Cell;
use std::sync::{Mutex, MutexGuard, TryLockError};

use smallvec::SmallVec;

use super::layout::{DESCRIPTOR_BYTES, DESCRIPTORS, HEADER_BYTES, LINE_BYTES, checksum};
use super::memory::Memory;
use crate::mwcas::{Stamp, Word};
use crate::sync::Padded;

/// How many threads can be inside a commit at once. Each slot has two descriptors, used in turn.
pub(super) const SLOTS: usize = DESCRIPTORS / 2;

const ENTRY_BYTES: usize = 16;
/// The status and the checksum take the room of one entry.
pub(super) const MAX_ENTRIES: usize = DESCRIPTOR_BYTES / ENTRY_BYTES - 1;

/// A meta word, and a status, keep their low bits for a mark or a state. The rest is the stamp.
pub(super) const STAMP_STEP: u64 = 1 << 10;

/// The stamp of a word, whether settled or held.
#[inline]
pub(super) fn stamp_of(word: Word) -> Stamp {
    Stamp::floor(word.meta & !(STAMP_STEP - 1))
}

/// The stamp after `stamp`, if there is one.
#[inline]
pub(super) fn after(stamp: Stamp) -> Option<Stamp> {
    stamp.bits().checked_add(STAMP_STEP).map(Stamp::floor)
}

/// What a held word becomes if its value is to stay. The stamp moves on, so the mark never recurs (P2).
#[inline]
pub(super) fn unmarked(held: Word) -> Word {
    Word::settled(held.value, Stamp::floor(stamp_of(held).bits().wrapping_add(STAMP_STEP)))
}

/// Why a word is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    /// A descriptor means to change it. The word still has its old value and stamp.
    By(Record),
    /// A one-word swap has changed it, and the new value may not be durable yet.
    Unflushed,
}

impl Mark {
    const UNFLUSHED: u64 = STAMP_STEP / 2 - 1;

    #[inline]
    pub(super) fn of(held: Word) -> Self {
        match (held.meta % STAMP_STEP / 2) as usize {
            index if index < DESCRIPTORS => Self::By(Record(index)),
            _ => Self::Unflushed,
        }
    }

    #[inline]
    pub(super) fn on(self, value: u64, stamp: Stamp) -> Word {
        let index = match self {
            Self::By(Record(index)) => index as u64,
            Self::Unflushed => Self::UNFLUSHED,
        };
        Word { value, meta: stamp.bits() | index << 1 | 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Empty = 0,
    Undecided = 1,
    Aborted = 2,
    Committed = 3,
}

/// A descriptor's first word: its state, how many entries it has and, once committed, its stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Head(u64);

impl Head {
    pub(super) const EMPTY: Self = Self(0);

    #[inline]
    pub(super) fn new(state: State, entries: usize, stamp: Stamp) -> Self {
        Self(stamp.bits() | (entries as u64) << 2 | state as u64)
    }

    #[inline]
    pub(super) fn state(self) -> State {
        [State::Empty, State::Undecided, State::Aborted, State::Committed][self.0 as usize % 4]
    }

    #[inline]
    pub(super) fn entries(self) -> usize {
        (self.0 >> 2) as usize % (MAX_ENTRIES + 1)
    }

    #[inline]
    pub(super) fn stamp(self) -> Stamp {
        Stamp::floor(self.0 & !(STAMP_STEP - 1))
    }
}

/// One word of a descriptor, and the value that a commit gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub(super) offset: usize,
    pub(super) desired: u64,
}

/// One of the file's descriptors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Record(usize);

impl Record {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..DESCRIPTORS).map(Self)
    }

    pub(super) fn index(self) -> usize {
        self.0
    }

    #[inline]
    pub(super) fn slot_index(self) -> usize {
        self.0 / 2
    }

    #[inline]
    pub(super) fn offset(self) -> usize {
        HEADER_BYTES + self.0 * DESCRIPTOR_BYTES
    }

    #[inline]
    pub(super) fn head(self, memory: &Memory) -> Head {
        Head(memory.load(self.offset()))
    }

    #[inline]
    pub(super) fn set_head(self, memory: &Memory, head: Head) {
        memory.store(self.offset(), head.0);
    }

    #[inline]
    pub(super) fn swap_head(self, memory: &Memory, old: Head, new: Head) -> bool {
        memory.cas(self.offset(), old.0, new.0).is_ok()
    }

    pub(super) fn entries(self, memory: &Memory, head: Head) -> impl Iterator<Item = Entry> {
        let starts = (1..=head.entries()).map(move |index| self.offset() + index * ENTRY_BYTES);
        starts.map(|start| Entry { offset: memory.load(start) as usize, desired: memory.load(start + 8) })
    }

    #[inline]
    pub(super) fn set_entry(self, memory: &Memory, index: usize, entry: Entry) {
        let start = self.offset() + (index + 1) * ENTRY_BYTES;
        memory.store(start, entry.offset as u64);
        memory.store(start + 8, entry.desired);
    }

    /// Writes the checksum that the descriptor will have once its head is `head`.
    #[inline]
    pub(super) fn seal(self, memory: &Memory, head: Head, entries: impl Iterator<Item = Entry>) {
        memory.store(self.offset() + 8, Self::checksum(head, entries));
    }

    /// Whether the descriptor is committed, and all of its lines are from that commit.
    pub(super) fn is_sealed(self, memory: &Memory, head: Head) -> bool {
        head.state() == State::Committed
            && memory.load(self.offset() + 8) == Self::checksum(head, self.entries(memory, head))
    }

    #[inline]
    fn checksum(head: Head, entries: impl Iterator<Item = Entry>) -> u64 {
        checksum(entries.flat_map(|entry| [entry.offset as u64, entry.desired]).chain([head.0]))
    }

    /// The offsets of the lines in use.
    #[inline]
    pub(super) fn lines(self, head: Head) -> impl Iterator<Item = usize> {
        let lines = ((head.entries() + 1) * ENTRY_BYTES).div_ceil(LINE_BYTES);
        (0..lines).map(move |line| self.offset() + line * LINE_BYTES)
    }

    #[inline]
    pub(super) fn write_back(self, memory: &Memory, head: Head) {
        for line in self.lines(head) {
            memory.write_back(line);
        }
    }
}

/// The right to write two descriptors.
pub(super) struct Slot {
    /// The one that may be overwritten (P4).
    pub(super) spare: Record,
    /// A word in each line of the other one's commit. They may be durable only through that descriptor.
    pub(super) unflushed: SmallVec<[usize; 8]>,
}

impl Slot {
    pub(super) fn new(index: usize) -> Self {
        Self { spare: Record(2 * index), unflushed: SmallVec::new() }
    }

    /// Records a commit of `words`, which are in order, in the spare descriptor, whose barrier covered `unflushed`.
    #[inline]
    pub(super) fn turn(&mut self, words: impl Iterator<Item = usize>) {
        self.spare.0 ^= 1;
        self.unflushed.clear();
        self.unflushed.extend(words);
        self.unflushed.dedup_by_key(|word| *word / LINE_BYTES);
    }
}

/// Slots are only ever taken with `try_lock`. A thread frozen in a commit keeps its own and no other.
pub(super) struct Slots(Box<[Padded<Mutex<Slot>>]>);

thread_local! {
    /// A thread moves on when it finds its slot taken, so running threads soon have one each.
    static PREFERRED: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn preferred_slot() -> usize {
    PREFERRED.get()
}

impl Slots {
    pub(super) fn new() -> Self {
        Self((0..SLOTS).map(|index| Padded(Mutex::new(Slot::new(index)))).collect())
    }

    #[inline]
    pub(super) fn take(&self) -> MutexGuard<'_, Slot> {
        let first = PREFERRED.get();
        loop {
            match self.0[PREFERRED.get()].try_lock() {
                Ok(slot) => return slot,
                // A commit runs no user code. One that panicked may have left marks, so its slot stays unused.
                Err(TryLockError::WouldBlock | TryLockError::Poisoned(_)) => {
                    PREFERRED.set((PREFERRED.get() + 1) % SLOTS);
                    if PREFERRED.get() == first {
                        std::thread::yield_now();
                    }
                }
            }
        }
    }
}
