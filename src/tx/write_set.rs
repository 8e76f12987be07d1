//! An attempt's buffered writes, with savepoints.

use std::cell::{Cell as Local, Ref, RefCell};
use std::collections::HashMap;

use foldhash::fast::FixedState;

use crate::mwcas::{Cell, Word};
use crate::sync::prefetch_to_write;

/// Up to this many writes, scanning them is faster than keeping an index.
const SCAN_LIMIT: usize = 96;

/// Every load consults the filter, which must be sparse for a typical transaction and stay in L1.
const FILTER_FLAGS: usize = 4096;

/// Buffers that a large transaction has grown past this many items are not kept.
const KEPT_ITEMS: usize = 4096;

/// Empties a buffer that the thread's next attempt reuses.
#[inline]
pub(super) fn recycle<T>(buffer: &mut Vec<T>) {
    buffer.clear();
    if buffer.capacity() * size_of::<T>() > KEPT_ITEMS * size_of::<Write>() {
        *buffer = Vec::new();
    }
}

/// A cell, and the word that a load returned for it.
#[derive(Clone, Copy)]
pub(crate) struct Read {
    pub(crate) cell: *const Cell,
    pub(crate) word: Word,
}

impl Read {
    /// The meta word of a load that returned the attempt's own write. It is odd, so no stamp equals it.
    pub(super) const OWN: u64 = 1;

    #[inline]
    pub(crate) fn is_own(&self) -> bool {
        self.word.meta == Self::OWN
    }
}

/// A change to one cell: a CAS, or an addition to whatever the cell holds at commit.
#[derive(Clone, Copy)]
pub(crate) struct Write {
    pub(super) cell: *const Cell,
    old: Word,
    new: u64,
}

impl Write {
    /// The `old` of an addition. It is odd, so no settled word equals it.
    const ANY: Word = Word { value: 0, meta: 3 };

    #[inline]
    pub(crate) fn swap(seen: Read, new: u64) -> Self {
        Self { cell: seen.cell, old: seen.word, new }
    }

    /// Additions commute, so two transactions that add to one cell do not conflict.
    #[inline]
    pub(crate) fn add(cell: *const Cell, amount: i64) -> Self {
        Self { cell, old: Self::ANY, new: amount.cast_unsigned() }
    }

    #[inline]
    pub(super) fn is_addition(&self) -> bool {
        self.old.meta == Self::ANY.meta
    }

    /// What a CAS expects.
    #[inline]
    pub(crate) fn expected(&self) -> Option<Read> {
        (!self.is_addition()).then_some(Read { cell: self.cell, word: self.old })
    }

    /// What the cell gets if it holds `current`.
    #[inline]
    pub(super) fn applied_to(&self, current: u64) -> u64 {
        if self.is_addition() { current.wrapping_add(self.new) } else { self.new }
    }
}

/// How far to roll back.
pub(super) struct Mark {
    writes: usize,
    undo: usize,
    overwritten: usize,
    outer_floor: usize,
}

#[derive(Default)]
struct Writes {
    /// One for each cell, in the order of its first write.
    list: Vec<Write>,
    /// Positions of `list[..index.len()]`. It catches up only when a look-up needs it.
    index: HashMap<*const Cell, usize, FixedState>,
    /// Where the last addition probably is. Most are to the same counter as the one before.
    last_addition: usize,
    /// Writes below this position are older than the innermost savepoint.
    floor: usize,
    /// Earlier contents of such writes.
    undo: Vec<(usize, u64)>,
    /// Earlier contents of private cells that were written after a savepoint.
    overwritten: Vec<Read>,
    /// A rollback has left flags in the filter that no write accounts for.
    stray_flags: bool,
}

impl Writes {
    fn position(&mut self, cell: *const Cell) -> Option<usize> {
        if self.list.len() <= SCAN_LIMIT {
            return self.list.iter().rposition(|write| write.cell == cell);
        }
        for position in self.index.len()..self.list.len() {
            self.index.insert(self.list[position].cell, position);
        }
        self.index.get(&cell).copied()
    }
}

pub(super) struct WriteSet {
    /// A superset of the written cells.
    filter: [Local<bool>; FILTER_FLAGS],
    writes: RefCell<Writes>,
}

impl Default for WriteSet {
    fn default() -> Self {
        Self { filter: [const { Local::new(false) }; _], writes: RefCell::default() }
    }
}

impl WriteSet {
    #[inline(always)]
    fn flag(&self, cell: *const Cell) -> &Local<bool> {
        &self.filter[cell.addr() / 16 % FILTER_FLAGS]
    }

    #[inline(always)]
    pub(super) fn may_hold(&self, cell: *const Cell) -> bool {
        self.flag(cell).get()
    }

    pub(super) fn get(&self, cell: *const Cell) -> Option<Write> {
        if !self.may_hold(cell) {
            return None;
        }
        let mut writes = self.writes.borrow_mut();
        writes.position(cell).map(|position| writes.list[position])
    }

    /// Each CAS must expect what the attempt sees in its cell now. One that expects the meta word `private`
    /// is stored in place. Returns how many writes are buffered.
    ///
    /// # Safety
    /// Cells with that meta word are alive, and out of other threads' reach.
    #[inline(always)]
    pub(super) unsafe fn extend(&self, batch: &[Write], addition: Option<Write>, private: u64) -> usize {
        let writes = &mut *self.writes.borrow_mut();
        for write in batch {
            // A CAS that expects a committed word is the first on its cell.
            if write.old.meta != private && !write.old.is_held() {
                self.flag(write.cell).set(true);
                prefetch_to_write(write.cell);
                writes.list.push(*write);
            } else {
                // SAFETY: passed on to the caller.
                unsafe { self.merge(writes, *write, private) };
            }
        }
        if let Some(addition) = addition {
            let last = writes.last_addition;
            match writes.list.get_mut(last) {
                Some(earlier) if earlier.cell == addition.cell && last >= writes.floor => {
                    earlier.new = addition.applied_to(earlier.new);
                }
                // SAFETY: as above.
                _ => unsafe { self.merge(writes, addition, private) },
            }
        }
        writes.list.len()
    }

    /// Makes a write that may not be the first on its cell.
    ///
    /// # Safety
    /// As for [`Self::extend`].
    #[inline(never)]
    unsafe fn merge(&self, writes: &mut Writes, write: Write, private: u64) {
        if write.old.meta == private {
            if writes.floor > 0 {
                writes.overwritten.extend(write.expected());
            }
            // SAFETY: the caller's promise.
            return unsafe { (*write.cell).initialize(Word { value: write.new, meta: private }) };
        }
        let position = if self.flag(write.cell).replace(true) { writes.position(write.cell) } else { None };
        if write.is_addition() {
            writes.last_addition = position.unwrap_or(writes.list.len());
        }
        let Some(position) = position else { return writes.list.push(write) };
        let earlier = &mut writes.list[position].new;
        if position < writes.floor {
            writes.undo.push((position, *earlier));
        }
        *earlier = write.applied_to(*earlier);
    }

    #[inline]
    pub(super) fn all(&self) -> Ref<'_, [Write]> {
        Ref::map(self.writes.borrow(), |writes| writes.list.as_slice())
    }

    #[inline]
    pub(super) fn mark(&self) -> Mark {
        let writes = &mut *self.writes.borrow_mut();
        let outer_floor = std::mem::replace(&mut writes.floor, writes.list.len());
        Mark {
            writes: writes.list.len(),
            undo: writes.undo.len(),
            overwritten: writes.overwritten.len(),
            outer_floor,
        }
    }

    #[inline]
    pub(super) fn keep(&self, mark: &Mark) {
        let writes = &mut *self.writes.borrow_mut();
        writes.floor = mark.outer_floor;
        if writes.floor == 0 {
            writes.undo.clear();
            writes.overwritten.clear();
        }
    }

    /// Undoes the writes since `mark`. What they expected goes to `reads`: the outer closure acts on the
    /// result of the work that made them.
    pub(super) fn roll_back(&self, mark: &Mark, reads: &mut Vec<Read>) {
        let writes = &mut *self.writes.borrow_mut();
        for (position, earlier) in writes.undo.drain(mark.undo..).rev() {
            writes.list[position].new = earlier;
        }
        for earlier in writes.overwritten.drain(mark.overwritten..).rev() {
            // SAFETY: the cell is still private, and the attempt's pin keeps it alive.
            unsafe { (*earlier.cell).initialize(earlier.word) };
        }
        writes.stray_flags |= writes.list.len() > mark.writes;
        for write in writes.list.drain(mark.writes..) {
            writes.index.remove(&write.cell);
            reads.extend(write.expected());
        }
        writes.floor = mark.outer_floor;
    }

    #[inline]
    pub(super) fn clear(&self) {
        let writes = &mut *self.writes.borrow_mut();
        if writes.stray_flags || writes.list.len() > SCAN_LIMIT {
            self.filter.iter().for_each(|flag| flag.set(false));
            recycle(&mut writes.list);
            recycle(&mut writes.undo);
            recycle(&mut writes.overwritten);
            if writes.index.capacity() > KEPT_ITEMS {
                writes.index = HashMap::default();
            }
            writes.index.clear();
            writes.stray_flags = false;
        }
        writes.list.iter().for_each(|write| self.flag(write.cell).set(false));
        writes.list.clear();
    }
}
