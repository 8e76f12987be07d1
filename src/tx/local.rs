//! One thread's private state for one manager, made on first use.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::hash::BuildHasher;
use std::ptr;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use foldhash::fast::{FixedState, RandomState};

use super::contention::{Deadline, Losses};
use super::slot::Slot;
use super::tidy::Chores;
use super::{Attempt, Event, Shared, SlotId};
use crate::reclaim::{Pin, Pinner};
use crate::sync::{MODELLED, per_thread};

/// Enough for the iterators that a loop usually has open at once.
const SPARE_PINNERS: usize = 4;

pub(crate) struct Local {
    /// Keeps the manager's address, by which this is found, from being reused.
    manager: Weak<Shared>,
    pub(super) slot: Arc<Slot>,
    pub(super) pinner: Pinner,
    pub(super) chores: Chores,
    /// The term of the ticket, if this thread has taken it.
    pub(super) ticket: Cell<Option<Deadline>>,
    pub(crate) losses: Losses,
    random: Cell<u64>,
    spare_attempt: Cell<Option<Box<Attempt>>>,
    spare_pinners: RefCell<Vec<Pinner>>,
    /// A buffer in which a step encodes its payloads.
    pub(crate) spare_bytes: Cell<Vec<u8>>,
    pub(crate) lone: Attempt,
}

/// This thread's state for each manager that it has used.
struct Registry {
    locals: HashMap<*const Shared, Rc<Local>, FixedState>,
    /// At this size, the state for managers that other threads have dropped is cleared out.
    purge_at: usize,
}

per_thread! {
    /// The manager that this thread used last, and its entry in the registry.
    static RECENT: Cell<(*const Shared, *const Local)> = Cell::new((ptr::null(), ptr::null()));
}
per_thread! {
    static REGISTRY: RefCell<Registry> =
        RefCell::new(Registry { locals: HashMap::with_hasher(FixedState::with_seed(0)), purge_at: 0 });
}

fn clear_recent() {
    let _ = RECENT.try_with(|recent| recent.set((ptr::null(), ptr::null())));
}

impl Drop for Registry {
    fn drop(&mut self) {
        clear_recent();
    }
}

/// A thread's [`Local`], for the length of one call.
pub(crate) struct Borrowed {
    local: *const Local,
    _keeper: Option<Rc<Local>>,
}

impl std::ops::Deref for Borrowed {
    type Target = Local;

    #[inline(always)]
    fn deref(&self) -> &Local {
        // SAFETY: the registry drops an entry only when its manager is gone, which the caller of `borrow`
        // holds, or when the thread ends, which cannot be in the middle of a call.
        unsafe { &*self.local }
    }
}

impl Local {
    fn new(shared: &Arc<Shared>) -> Self {
        let slot = shared.slots.take();
        // Unpredictable, so that no order of keys makes a skip list or tree deep.
        let seed =
            if MODELLED { slot.id.index() as u64 } else { RandomState::default().hash_one(slot.id.index()) };
        Self {
            manager: Arc::downgrade(shared),
            pinner: shared.grace.register(),
            chores: Chores::new(&slot),
            slot,
            ticket: Cell::new(None),
            losses: Losses::default(),
            random: Cell::new(seed),
            spare_attempt: Cell::new(None),
            spare_pinners: RefCell::default(),
            spare_bytes: Cell::default(),
            lone: Attempt::unbounded(),
        }
    }

    /// The result must not outlive the calling function, nor the borrow of `shared`.
    #[inline(always)]
    pub(crate) fn borrow(shared: &Arc<Shared>) -> Borrowed {
        if let Ok((manager, local)) = RECENT.try_with(Cell::get)
            && manager == Arc::as_ptr(shared)
        {
            return Borrowed { local, _keeper: None };
        }
        let local = Self::find(shared);
        Borrowed { local: Rc::as_ptr(&local), _keeper: Some(local) }
    }

    /// While the thread is ending, the registry may be gone; each call then gets state of its own.
    #[cold]
    pub(crate) fn find(shared: &Arc<Shared>) -> Rc<Self> {
        let registered = REGISTRY.try_with(|registry| {
            let Registry { locals, purge_at } = &mut *registry.borrow_mut();
            if locals.len() >= *purge_at {
                locals.retain(|_, local| local.manager.strong_count() > 0);
                *purge_at = 2 * locals.len() + 4;
            }
            let local = locals.entry(Arc::as_ptr(shared)).or_insert_with(|| Rc::new(Self::new(shared)));
            let _ = RECENT.try_with(|recent| recent.set((Arc::as_ptr(shared), Rc::as_ptr(local))));
            Rc::clone(local)
        });
        registered.unwrap_or_else(|_| Rc::new(Self::new(shared)))
    }

    /// Drops this thread's state for a manager that is gone.
    pub(super) fn forget(shared: &Shared) {
        clear_recent();
        let _ = REGISTRY.try_with(|registry| registry.borrow_mut().locals.remove(&ptr::from_ref(shared)));
    }

    #[inline(always)]
    pub(crate) fn pin(&self) -> Pin {
        self.pinner.pin()
    }

    /// A pinner for a snapshot that outlasts the call. A nested pin keeps the outer one's epoch, so on the
    /// thread's own pinner a chain of overlapping snapshots would hold back garbage for ever.
    pub(crate) fn take_pinner(&self, shared: &Shared) -> Pinner {
        self.spare_pinners.borrow_mut().pop().unwrap_or_else(|| shared.grace.register())
    }

    /// `pinner` is not pinned.
    pub(crate) fn return_pinner(&self, pinner: Pinner) {
        let mut spares = self.spare_pinners.borrow_mut();
        if spares.len() < SPARE_PINNERS {
            spares.push(pinner);
        }
    }

    #[inline]
    pub(crate) fn slot_id(&self) -> SlotId {
        self.slot.id
    }

    #[inline]
    pub(crate) fn count(&self, event: Event) {
        self.slot.tally.count(event);
    }

    /// The next number of a wyrand sequence.
    #[inline]
    pub(crate) fn random(&self) -> u64 {
        let state = self.random.get().wrapping_add(0xa076_1d64_78bd_642f);
        self.random.set(state);
        let product = u128::from(state) * u128::from(state ^ 0xe703_7ed1_a0b4_28db);
        (product >> 64) as u64 ^ product as u64
    }

    /// An attempt with nothing in it, whose buffers are usually those of the last.
    #[inline]
    pub(crate) fn take_attempt(&self) -> Box<Attempt> {
        self.spare_attempt.take().unwrap_or_default()
    }

    /// `attempt` has been reset.
    #[inline]
    pub(crate) fn return_attempt(&self, attempt: Box<Attempt>) {
        self.spare_attempt.set(Some(attempt));
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.slot.vacate();
    }
}
