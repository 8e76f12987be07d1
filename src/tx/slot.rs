//! The state of one call at a time.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::sync::atomic::AtomicUsize;

use foldhash::fast::RandomState;

use super::boost::Boosts;
use super::commit::usual_entries;
use super::effects::Effects;
use super::help::Help;
use super::savepoint::Savepoints;
use super::sight::Sight;
use super::stats::Tally;
use super::struggle::Struggle;
use super::tidy::Chores;
use super::write_set::WriteSet;
use super::{Mode, Shared, SlotId};
use crate::reclaim::{Bin, Member, Presence};
use crate::sync::MODELLED;

/// Its *holder* is the thread that took its presence. Only the holder calls its methods, and no method holds a borrow
/// of a field across user code, which may re-enter.
///
/// An idle slot is ready for a lone operation: it has no reads, writes or effects, and sees the latest state.
#[repr(C, align(128))]
pub(crate) struct Slot {
    pub(super) presence: Presence,
    shared: *const Shared,
    id: SlotId,
    random: Cell<u64>,
    pub(super) usual_entries: usize,
    pub(super) tally: Tally,
    pub(super) chores: Chores,
    pub(super) sight: Sight,
    pub(super) savepoints: Savepoints,
    pub(super) effects: Effects,
    pub(super) bin: Bin,
    pub(super) struggle: Struggle,
    pub(super) help: Help,
    pub(super) boosts: Boosts,
    pub(super) writes: WriteSet,
    /// How many collectors wait for it. It only steers searches, so it is std's in the models too.
    pub(super) wanted: AtomicUsize,
}

// SAFETY: other threads than the holder use only the presence, the id, the tally, `wanted` and the log's latest record.
unsafe impl Sync for Slot {}
// SAFETY: only hooks, follow-ups and inverses are tied to a thread, and a slot is given back without any.
unsafe impl Send for Slot {}

impl Slot {
    pub(super) fn new(shared: &Shared, id: SlotId, mode: Mode) -> Self {
        // Unpredictable, so that no order of keys makes a skip list or tree deep.
        let seed = if MODELLED { id.index() as u64 } else { RandomState::default().hash_one(id.index()) };
        Self {
            presence: Presence::new(),
            shared,
            id,
            random: Cell::new(seed),
            usual_entries: usual_entries(),
            tally: Tally::default(),
            chores: Chores::default(),
            sight: Sight::new(mode),
            savepoints: Savepoints::default(),
            effects: Effects::default(),
            bin: Bin::default(),
            struggle: Struggle::default(),
            help: Help::default(),
            boosts: Boosts::default(),
            writes: WriteSet::default(),
            wanted: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(crate) fn shared(&self) -> &Shared {
        // SAFETY: it owns the slot, and never moves.
        unsafe { &*self.shared }
    }

    #[inline]
    pub(crate) fn id(&self) -> SlotId {
        self.id
    }

    /// The next number of a wyrand sequence.
    #[inline]
    pub(crate) fn random(&self) -> u64 {
        let state = self.random.get().wrapping_add(0xa076_1d64_78bd_642f);
        self.random.set(state);
        let product = u128::from(state) * u128::from(state ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }
}

impl Member for Slot {
    fn id(&self) -> SlotId {
        self.id
    }

    fn presence(&self) -> &Presence {
        &self.presence
    }
}
