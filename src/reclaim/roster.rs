//! A manager's slots. There are about as many as it has had calls at one time, and only the *open* ones are on
//! anybody's path.

use super::{Backlog, Epoch, Epochs, Presence};
use crate::freeze::{self, Point};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, MODELLED, Ordering::SeqCst, Shelf};

const ROW_SLOTS: usize = if MODELLED { 4 } else { u64::BITS as usize };

/// How many open slots a call tries before it opens another.
const PROBES: usize = 8;

/// Slots are numbered from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SlotId(usize);

impl SlotId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0
    }
}

/// A slot.
pub(crate) trait Member: Sync {
    fn id(&self) -> SlotId;

    fn presence(&self) -> &Presence;
}

struct Row<T> {
    /// A bit for each open slot. Only a slot's holder changes its bit.
    open: AtomicU64,
    slots: [AtomicPtr<T>; ROW_SLOTS],
}

impl<T> Row<T> {
    fn get(&self, place: usize) -> Option<&T> {
        // SAFETY: a slot lives as long as its row.
        unsafe { self.slots[place].load(SeqCst).as_ref() }
    }

    /// The open slots among those that `mask` has a bit for.
    fn open(&self, mask: u64) -> impl Iterator<Item = &T> {
        let mut bits = self.open.load(SeqCst) & mask;
        std::iter::from_fn(move || {
            let place = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            freeze::at(Point::SlotVisited);
            self.get(place)
        })
    }
}

impl<T> Default for Row<T> {
    fn default() -> Self {
        Self { open: AtomicU64::new(0), slots: std::array::from_fn(|_| AtomicPtr::default()) }
    }
}

impl<T> Drop for Row<T> {
    fn drop(&mut self) {
        for slot in self.slots.iter().map(|slot| slot.load(SeqCst)).filter(|slot| !slot.is_null()) {
            // SAFETY: it is the box that `Roster::open` made, and no borrow of the roster is left.
            drop(unsafe { Box::from_raw(slot) });
        }
    }
}

pub(crate) struct Roster<T> {
    rows: Shelf<Row<T>>,
    made: AtomicUsize,
    closed: Backlog<SlotId>,
    /// Where the next search for an idle slot begins.
    cursor: AtomicUsize,
}

impl<T: Member> Roster<T> {
    pub(crate) fn get(&self, SlotId(index): SlotId) -> Option<&T> {
        self.rows.get(index / ROW_SLOTS)?.get(index % ROW_SLOTS)
    }

    pub(crate) fn open_count(&self) -> usize {
        self.made.load(SeqCst).saturating_sub(self.closed.len())
    }

    pub(crate) fn is_open(&self, slot: &T) -> bool {
        let SlotId(index) = slot.id();
        self.rows.get_or_make(index / ROW_SLOTS).open.load(SeqCst) & 1 << (index % ROW_SLOTS) != 0
    }

    /// Every slot that is open throughout the walk, and perhaps others.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.iter_from(0)
    }

    fn iter_from(&self, first: usize) -> impl Iterator<Item = &T> {
        let rows = first / ROW_SLOTS..self.made.load(SeqCst).div_ceil(ROW_SLOTS);
        rows.filter_map(|row| Some((row, self.rows.get(row)?)))
            .flat_map(move |(index, row)| row.open(u64::MAX << first.saturating_sub(index * ROW_SLOTS)))
    }

    /// The closed slots too.
    pub(crate) fn all(&self) -> impl Iterator<Item = &T> {
        (0..self.made.load(SeqCst)).filter_map(|index| self.get(SlotId(index)))
    }

    /// The earliest epoch in which a slot is pinned.
    pub(crate) fn oldest_pin(&self) -> Epoch {
        self.iter().map(|slot| slot.presence().pinned_in()).min().unwrap_or(Epoch::LAST)
    }

    /// The first of a few open slots that `take` gets.
    pub(crate) fn take_idle(&self, take: impl Fn(&&T) -> bool) -> Option<&T> {
        let first = self.cursor.load(SeqCst);
        let before = self.iter().take_while(|slot| slot.id().0 < first);
        let mut last = first;
        let mut tried = self.iter_from(first).chain(before).take(PROBES).inspect(|slot| last = slot.id().0);
        let taken = tried.find(take);
        drop(tried);
        self.cursor.store(last + 1, SeqCst);
        taken
    }

    /// Takes and pins a closed slot, or a new one from `make`.
    pub(crate) fn open(&self, epochs: &Epochs, make: impl FnOnce(SlotId) -> T) -> &T {
        let reused = self.closed.pop(Epoch::LAST);
        let id @ SlotId(index) = reused.unwrap_or_else(|| SlotId(self.made.fetch_add(1, SeqCst)));
        let (row, place) = (self.rows.get_or_make(index / ROW_SLOTS), index % ROW_SLOTS);
        if reused.is_none() {
            row.slots[place].store(Box::into_raw(Box::new(make(id))), SeqCst);
        }
        let slot = row.get(place).expect("the slot has been made");
        row.open.fetch_or(1 << place, SeqCst);
        slot.presence().pin(epochs);
        slot
    }

    /// Gives up a slot that the caller holds and has not pinned.
    pub(crate) fn close(&self, slot: &T) {
        let SlotId(index) = slot.id();
        self.rows.get_or_make(index / ROW_SLOTS).open.fetch_and(!(1 << (index % ROW_SLOTS)), SeqCst);
        self.closed.push(Epoch::default(), slot.id());
    }
}

impl<T> Default for Roster<T> {
    fn default() -> Self {
        let (made, cursor) = Default::default();
        Self { rows: Shelf::default(), made, closed: Backlog::default(), cursor }
    }
}
