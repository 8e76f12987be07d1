//! How a call finds a slot. A thread keeps coming back to one, so that the slot stays in its cache, but owns none.

use std::cell::Cell;
use std::ptr;

use super::thread::{Meanwhile, Thread};
use super::{Mode, Shared, Slot, SlotId};
use crate::reclaim::{Member, Roster};
use crate::sync::{AtomicPtr, AtomicUsize, MODELLED, Ordering::SeqCst, cores};

const SEATS: usize = if MODELLED { 4 } else { 1 << u8::BITS };

/// A thread that has found its slot taken this many times moves to another.
const MISSES_PER_MOVE: u8 = if MODELLED { 2 } else { 8 };

/// Below this many slots for each core, a thread opens a slot rather than take one that is another's habit.
const ROOMY_SLOTS_PER_CORE: usize = 4;

/// A thread's place in every manager's [`Seats`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Seat(u8);

impl Seat {
    /// It never has a slot.
    const NONE: Self = Self(0);
}

/// The slots that a thread has last had to look for, the latest first.
type Recent = Cell<[Option<SlotId>; 4]>;

pub(super) struct Habits {
    seat: Cell<Seat>,
    misses: Cell<u8>,
    calls: Recent,
    snapshots: Recent,
}

impl Habits {
    pub(super) const fn new() -> Self {
        let (seat, misses) = (Cell::new(Seat::NONE), Cell::new(0));
        Self { seat, misses, calls: Cell::new([None; _]), snapshots: Cell::new([None; _]) }
    }

    /// Sends the thread's calls through [`Shared::find_slot`].
    pub(super) fn leave_seat(&self) -> Meanwhile<'_, Seat> {
        Meanwhile::set(&self.seat, Seat::NONE)
    }
}

/// For each seat, null or the slot to try first.
pub(super) struct Seats {
    slots: [AtomicPtr<Slot>; SEATS],
    drawn: AtomicUsize,
}

impl Seats {
    #[inline]
    fn slot(&self, seat: Seat) -> Option<&Slot> {
        // SAFETY: a slot lives as long as its manager.
        unsafe { self.slots[usize::from(seat.0)].load(SeqCst).as_ref() }
    }

    /// Sends those who would try the slot first through [`Shared::find_slot`].
    pub(super) fn forget(&self, slot: &Slot) {
        let seats = self.slots.iter().filter(|seat| ptr::eq(seat.load(SeqCst), slot));
        seats.for_each(|seat| seat.store(ptr::null_mut(), SeqCst));
    }

    fn draw(&self) -> Seat {
        Seat((1 + self.drawn.fetch_add(1, SeqCst) % (SEATS - 1)) as u8)
    }
}

impl Default for Seats {
    fn default() -> Self {
        Self { slots: std::array::from_fn(|_| AtomicPtr::default()), drawn: AtomicUsize::new(0) }
    }
}

impl Shared {
    /// Takes and pins a slot for a call.
    #[inline]
    pub(super) fn take_slot(&self) -> &Slot {
        match self.seats.slot(Thread::own().habits.seat.get()) {
            Some(slot) if slot.presence.take(&self.epochs) => slot,
            _ => self.find_slot(),
        }
    }

    #[cold]
    #[inline(never)]
    fn find_slot(&self) -> &Slot {
        let thread = Thread::own();
        let Habits { seat, misses, calls, .. } = &thread.habits;
        let missed = self.seats.slot(seat.get());
        let is_sweeping = !thread.sweeping.get().is_null();
        let slot = self.search(&self.calls, calls, missed.map(Member::id), Mode::Lone);
        if is_sweeping {
            thread.stirred.set(true);
            return slot;
        }
        misses.set((misses.get() + u8::from(missed.is_some())) % MISSES_PER_MOVE);
        // Another thread may have the same seat, so a move is to a new one.
        let moves = seat.get() == Seat::NONE || (missed.is_some() && misses.get() == 0);
        if moves {
            seat.set(self.seats.draw());
        }
        if moves || missed.is_none() {
            self.seats.slots[usize::from(seat.get().0)].store(ptr::from_ref(slot).cast_mut(), SeqCst);
        }
        slot
    }

    /// Takes and pins a slot that will write nothing, and may be held for long.
    pub(super) fn take_snapshot_slot(&self) -> &Slot {
        self.search(&self.snapshots, &Thread::own().habits.snapshots, None, Mode::Snapshot)
    }

    fn search<'a>(
        &'a self,
        roster: &'a Roster<Slot>,
        recent: &Recent,
        missed: Option<SlotId>,
        mode: Mode,
    ) -> &'a Slot {
        let mut ids = recent.get();
        let others = ids.into_iter().flatten().filter(|&id| Some(id) != missed);
        let take = |slot: &&Slot| slot.wanted.load(SeqCst) == 0 && slot.presence.take(&self.epochs);
        if let Some(slot) = others.filter_map(|id| roster.get(id)).find(take) {
            return slot;
        }
        let shares = missed.is_none() || roster.open_count() >= ROOMY_SLOTS_PER_CORE * cores();
        let idle = shares.then(|| roster.take_idle(take)).flatten();
        let slot = idle.unwrap_or_else(|| roster.open(&self.epochs, |id| Slot::new(self, id, mode)));
        ids.rotate_right(1);
        ids[0] = Some(slot.id());
        recent.set(ids);
        slot
    }
}
