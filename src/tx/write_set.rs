//! An attempt's writes: the entries of the log's open record, and a hash table of chains through them.

use std::cell::Cell as Local;
use std::ptr::{self, NonNull};

use super::log::{Entry, Log, Record};
use super::{Aspect, Read, Slot};
use crate::mwcas::{Cell, Stamp, Word};
use crate::reclaim::Block;
use crate::sync::{MODELLED, hashable};

/// Each load consults the table, so it is sparse while it fits in the first cache, and denser beyond that.
const MIN_HEADS: usize = if MODELLED { 2 } else { 256 };
const SPARSE_UP_TO_HEADS: usize = if MODELLED { 4 } else { 4096 };
const SPARSE_HEADS_PER_ENTRY: usize = 32;
const DENSE_HEADS_PER_ENTRY: usize = 2;

/// Sequence numbers start again at the next chunk after this one.
const LAST_BASE: u32 = 1 << 30;

/// What a write adds to a cell's value, and the aspect that it changes.
type Change = (u64, Aspect);

#[repr(C)]
pub(super) struct WriteSet {
    len: Local<usize>,
    /// For each hash, the sequence number of the last entry that has it. It dangles while the log has no chunk.
    heads: Local<NonNull<[u32]>>,
    mask: Local<usize>,
    /// The sequence number before the open record's first. A commit empties the table by raising it.
    base: Local<u32>,
    pub(super) log: Log,
}

impl Default for WriteSet {
    fn default() -> Self {
        let (len, mask, base, log) = Default::default();
        Self { len, heads: Local::new(NonNull::from(Box::leak(Box::<[u32]>::default()))), mask, base, log }
    }
}

impl Drop for WriteSet {
    fn drop(&mut self) {
        if let Some(chunk) = self.forget() {
            // SAFETY: the manager is gone, so nothing reads the log.
            unsafe { chunk.free() };
        }
    }
}

impl WriteSet {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.get()
    }

    /// Valid if the log has a chunk.
    #[inline]
    fn head(&self, cell: *const Cell) -> *mut u32 {
        self.heads.get().as_ptr().cast::<u32>().wrapping_add((hashable(cell.addr()) / 16) & self.mask.get())
    }

    #[inline]
    pub(super) fn may_hold(&self, cell: *const Cell) -> bool {
        // SAFETY: a log with an entry has a chunk.
        self.len() > 0 && unsafe { *self.head(cell) } > self.base.get()
    }

    /// Valid below the length, until the next write.
    #[inline]
    pub(super) fn entry(&self, position: usize) -> *mut Entry {
        Record::entries(self.log.open()).wrapping_add(position)
    }

    /// Copies of the entries from `first` on.
    pub(super) fn iter_from(&self, first: usize) -> impl Iterator<Item = Entry> + Clone {
        // SAFETY: just checked.
        (first..).map_while(|position| (position < self.len()).then(|| unsafe { *self.entry(position) }))
    }

    /// The position of the cell's entry, and a copy of it.
    #[inline]
    pub(super) fn find(&self, cell: *const Cell) -> Option<(usize, Entry)> {
        // SAFETY: a log with an entry has a chunk, and the numbers above the base are those of its entries.
        unsafe {
            let mut sequence = (self.len() > 0).then(|| *self.head(cell))?;
            loop {
                let position = sequence.checked_sub(self.base.get() + 1)? as usize;
                let entry = *self.entry(position);
                if entry.cell == cell {
                    return Some((position, entry));
                }
                sequence = entry.earlier;
            }
        }
    }

    /// # Safety
    /// The log has room.
    #[inline]
    unsafe fn push(&self, cell: *const Cell, old: Word, change: Change, is_addition: bool) {
        let at = self.len.replace(self.len() + 1);
        // SAFETY: the caller's promise, so it has a chunk too.
        unsafe {
            let earlier = self.head(cell).replace(self.base.get() + at as u32 + 1);
            let position = 2 * at as u32 + u32::from(is_addition);
            self.entry(at).write(Entry { cell, old, change: change.0, earlier, position, aspect: change.1 });
        }
    }

    #[inline]
    pub(super) fn truncate(&self, len: usize) {
        for position in (len..self.len()).rev() {
            // SAFETY: the entry exists, and is the last of its chain.
            unsafe { *self.head((*self.entry(position)).cell) = (*self.entry(position)).earlier };
        }
        self.len.set(len.min(self.len()));
    }

    /// Leaves a record that has committed to history.
    ///
    /// # Safety
    /// That is the open record, and the length of the set, which is not empty.
    #[inline]
    pub(super) unsafe fn committed(&self, (record, len): (*const Record, usize), stamp: Stamp) {
        self.len.set(0);
        self.base.set(self.base.get() + len as u32);
        // SAFETY: the caller's promise.
        unsafe { self.log.advance(record, len, Some(stamp)) };
    }

    /// Gives the entries at `from` to the open record. Returns a chunk to retire, if the log has left one.
    ///
    /// # Safety
    /// The set's entries are at `from`, in the log's chunk, and before the open record or in it.
    unsafe fn carry_over(&self, from: *const Entry, spare: usize) -> Option<Block> {
        let len = self.len();
        let left = if self.log.has_room(len + spare) { None } else { self.log.move_on(len + spare) };
        if len > 0 {
            // SAFETY: the record has room, and the old chunk is not retired yet.
            unsafe { ptr::copy(from, self.entry(0), len) };
        }
        let sparse = (SPARSE_HEADS_PER_ENTRY * len).clamp(MIN_HEADS, SPARSE_UP_TO_HEADS);
        let heads = sparse.max(DENSE_HEADS_PER_ENTRY * len).next_power_of_two();
        if heads > self.heads.get().len() || self.base.get() > LAST_BASE {
            self.rehash(heads);
        }
        left
    }

    fn rehash(&self, heads: usize) {
        let new = NonNull::from(Box::leak(vec![0; heads].into_boxed_slice()));
        // SAFETY: the old table was made in the same way.
        drop(unsafe { Box::from_raw(self.heads.replace(new).as_ptr()) });
        self.mask.set(heads.saturating_sub(1));
        self.base.set(0);
        for position in 0..self.len.replace(0) {
            // SAFETY: each entry goes back where it was.
            unsafe {
                let entry = *self.entry(position);
                self.push(entry.cell, entry.old, (entry.change, entry.aspect), entry.is_addition());
            }
        }
    }

    /// Empties the log of an empty set. Returns its chunk, to be retired.
    pub(super) fn forget(&self) -> Option<Block> {
        self.rehash(0);
        self.log.forget()
    }
}

impl Slot {
    /// Changes a cell from what the attempt sees in it now, which is `seen`.
    ///
    /// # Safety
    /// The cell is live until the call ends, and [`Self::prepare`] has been called since user code last ran.
    #[inline]
    pub(crate) unsafe fn cas(&self, seen: Read, new: u64, aspect: Aspect) {
        let change = (new.wrapping_sub(seen.word.value), aspect);
        if seen.is_own() {
            // SAFETY: the caller's promise.
            return unsafe { self.rewrite(seen.cell, seen.word, change) };
        }
        self.append(seen.cell, seen.word, change, false);
    }

    /// Adds to whatever the cell holds at the commit. Additions commute, so they do not conflict.
    ///
    /// # Safety
    /// As for [`Self::cas`]. Nothing but additions changes the cell.
    #[inline(always)]
    pub(crate) unsafe fn add(&self, cell: *const Cell, amount: i64) {
        let change = (amount.cast_unsigned(), Aspect::WHOLE);
        match self.writes.find(cell) {
            // A removal and then an insertion leave a map's count as it was. The set does not become empty.
            Some((position @ 1.., entry))
                if entry.change.wrapping_add_signed(amount) == 0
                    && position + 1 == self.writes.len()
                    && !self.savepoints.covers(position) =>
            {
                self.writes.truncate(position);
            }
            Some((position, _)) => self.amend(position, change),
            None => self.append(cell, Word::settled(0, Stamp::BIRTH), change, true),
        }
    }

    /// The sum of the attempt's additions to `cell`.
    pub(crate) fn added_to(&self, cell: &Cell) -> i64 {
        self.writes.find(cell).map_or(0, |(_, entry)| entry.change.cast_signed())
    }

    #[inline(always)]
    fn append(&self, cell: *const Cell, old: Word, change: Change, is_addition: bool) {
        if !self.writes.log.has_room(self.writes.len() + 1) {
            self.make_room();
        }
        // SAFETY: there is room now.
        unsafe { self.writes.push(cell, old, change, is_addition) };
    }

    /// # Safety
    /// As for [`Self::cas`], and the attempt has written the cell.
    #[cold]
    #[inline(never)]
    unsafe fn rewrite(&self, cell: *const Cell, word: Word, change: Change) {
        let seen = Read { cell, word };
        match self.writes.find(seen.cell) {
            Some((position, _)) => self.amend(position, change),
            None => {
                self.savepoints.note_overwrite(seen);
                // SAFETY: an own cell with no entry is in a private node, which no other thread can reach.
                unsafe {
                    (*seen.cell)
                        .initialize(Word::settled(seen.word.value.wrapping_add(change.0), self.birth()));
                }
            }
        }
    }

    #[inline]
    fn amend(&self, position: usize, (change, aspect): Change) {
        // SAFETY: `find` gave the position, and the record is not installed.
        let entry = unsafe { &mut *self.writes.entry(position) };
        self.savepoints.note_amendment(position, entry.change);
        (entry.change, entry.aspect) = (entry.change.wrapping_add(change), entry.aspect.and(aspect));
    }

    #[cold]
    #[inline(never)]
    fn make_room(&self) {
        // SAFETY: the entries are in the open record.
        unsafe { self.carry_writes_over(self.writes.entry(0), 1) };
        self.consider_going_private();
    }

    /// Leaves an aborted record to the rivals that may still be reading it, and goes on with a copy.
    ///
    /// # Safety
    /// The set is not empty.
    pub(super) unsafe fn reopen(&self) {
        let from = self.writes.entry(0);
        // SAFETY: the caller's promise, and the entries are before the new record.
        unsafe {
            self.writes.log.advance(self.writes.log.open(), self.writes.len(), None);
            self.carry_writes_over(from, 0);
        }
    }

    /// # Safety
    /// As for [`WriteSet::carry_over`].
    unsafe fn carry_writes_over(&self, from: *const Entry, spare: usize) {
        // SAFETY: the caller's promise. The log has left the chunk, and no cell refers to it (R6).
        unsafe {
            if let Some(chunk) = self.writes.carry_over(from, spare) {
                self.abandon(chunk.into());
            }
        }
        if self.writes.log.is_oversized() {
            self.chores.note();
        }
    }

    /// Lets go of what a large transaction has left in an empty set.
    pub(super) fn trim_writes(&self) {
        if self.writes.log.is_oversized() {
            // SAFETY: as above.
            self.writes.log.move_on(0).into_iter().for_each(|chunk| unsafe { self.abandon(chunk.into()) });
            self.writes.rehash(MIN_HEADS);
        }
    }
}
