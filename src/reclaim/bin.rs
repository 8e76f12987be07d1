//! One thread's garbage, in batches that any thread can free.

use std::alloc::Layout;
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::grace::Period;
use super::{Garbage, Grace, Pin, memory};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, MODELLED};

/// With its header, a batch fills one [`memory::BUFFER_BYTES`] block.
const BATCH_ITEMS: usize = if MODELLED { 4 } else { 254 };

/// How many items ahead freeing asks for their memory, which has usually left the cache.
const LOOK_AHEAD: usize = 8;

#[repr(C)]
struct Batch {
    /// Items below this are initialised.
    len: AtomicUsize,
    /// Items below this have been moved to another bin.
    stolen: AtomicUsize,
    /// Once sealed: the period whose end makes the batch safe to free.
    ripe_after: AtomicU64,
    next: AtomicPtr<Batch>,
    items: [UnsafeCell<MaybeUninit<Garbage>>; BATCH_ITEMS],
}

impl Batch {
    const LAYOUT: Layout = memory::buffer_layout::<Self>();

    fn allocate() -> *mut Self {
        let batch = memory::allocate(Self::LAYOUT).cast::<Self>().as_ptr();
        // SAFETY: the block is ours and fits a batch, whose items may stay uninitialised.
        unsafe {
            (&raw mut (*batch).len).write(AtomicUsize::new(0));
            (&raw mut (*batch).stolen).write(AtomicUsize::new(0));
            (&raw mut (*batch).ripe_after).write(AtomicU64::new(0));
            (&raw mut (*batch).next).write(AtomicPtr::new(ptr::null_mut()));
        }
        batch
    }

    /// Destroys the items and frees the batch.
    ///
    /// # Safety
    /// No other thread can reach the batch, or anything in it.
    unsafe fn destroy(batch: NonNull<Self>) {
        // SAFETY: the batch is the caller's alone; the items from `stolen` to `len` are initialised, and no
        // other batch holds them.
        unsafe {
            let this = batch.as_ref();
            let items = &this.items[this.stolen.load(SeqCst)..this.len.load(SeqCst)];
            for (at, item) in items.iter().enumerate() {
                if let Some(ahead) = items.get(at + LOOK_AHEAD) {
                    (*ahead.get()).assume_init().prefetch();
                }
                (*item.get()).assume_init().destroy();
            }
            memory::deallocate(batch.cast(), Self::LAYOUT);
        }
    }
}

/// One thread at a time, the *owner*, adds to a bin. Any thread may empty it.
#[derive(Default)]
pub(crate) struct Bin {
    open: AtomicPtr<Batch>,
    /// A stack that is only ever taken whole, so it has no ABA problem.
    sealed: AtomicPtr<Batch>,
    /// The last period that had ended at a sweep. Until another ends, a second sweep would free nothing.
    swept_at: AtomicU64,
    /// Items in sealed batches.
    sealed_items: AtomicUsize,
}

impl Bin {
    /// Adds an item, and returns whether that filled and sealed a batch.
    ///
    /// # Safety
    /// The caller owns the bin. The item is live, retired once, and unreachable to whoever pins from now on.
    #[inline]
    pub(crate) unsafe fn add(&self, item: Garbage, grace: &Grace) -> bool {
        // Relaxed here and for `len`: only the owner stores them, and a slot changes owners through `SeqCst`.
        let mut open = self.open.load(Relaxed);
        if open.is_null() {
            open = Batch::allocate();
            self.open.store(open, SeqCst);
        }
        // SAFETY: an open batch lives until its owner seals it, and nobody reads the item at `len` yet.
        let len = unsafe {
            let len = (*open).len.load(Relaxed);
            (*(*open).items[len].get()).write(item);
            // Release: pairs with the load in `steal_from`, which then reads the item.
            (*open).len.store(len + 1, Release);
            len + 1
        };
        if len == BATCH_ITEMS {
            // SAFETY: the caller owns the bin.
            unsafe { self.seal(grace) };
        }
        len == BATCH_ITEMS
    }

    /// Starts the wait for the open batch, if there is one.
    ///
    /// # Safety
    /// The caller owns the bin.
    pub(crate) unsafe fn seal(&self, grace: &Grace) {
        let Some(batch) = NonNull::new(self.open.swap(ptr::null_mut(), SeqCst)) else { return };
        // SAFETY: the batch is not on the stack yet, so nobody frees it. The period is read after the swap,
        // so it also outlasts any thief that has loaded the batch.
        unsafe {
            batch.as_ref().ripe_after.store(grace.next().0, SeqCst);
            self.sealed_items.fetch_add(batch.as_ref().len.load(SeqCst), SeqCst);
            self.push(batch, batch);
        }
    }

    /// # Safety
    /// `first` to `last` is a chain of sealed batches that the caller holds alone.
    unsafe fn push(&self, first: NonNull<Batch>, last: NonNull<Batch>) {
        let _ = self.sealed.fetch_update(SeqCst, SeqCst, |top| {
            // SAFETY: the chain is the caller's until the exchange succeeds.
            unsafe { last.as_ref().next.store(top, SeqCst) };
            Some(first.as_ptr())
        });
    }

    /// Moves the unsealed items of `other`, whose owner may be idle, busy or gone, into this bin.
    ///
    /// # Safety
    /// The caller owns `self`. Both bins and the pin belong to `grace`.
    pub(crate) unsafe fn steal_from(&self, other: &Self, grace: &Grace, _pin: &Pin) {
        // SAFETY: a batch is freed a grace period after it stops being open, and the caller is pinned.
        let Some(batch) = (unsafe { other.open.load(SeqCst).as_ref() }) else { return };
        // Acquire: pairs with the store in `add`.
        let len = batch.len.load(Acquire);
        let from = batch.stolen.fetch_max(len, SeqCst);
        for item in batch.items.get(from..len).unwrap_or_default() {
            // SAFETY: the item is below `len`, and `fetch_max` gave it to this thread alone.
            unsafe { self.add((*item.get()).assume_init(), grace) };
        }
    }

    /// Frees the sealed batches whose period has ended. Runs users' destructors.
    pub(crate) fn sweep(&self, grace: &Grace) {
        let Period(ended) = grace.ended();
        if self.sealed.load(SeqCst).is_null() || self.swept_at.swap(ended, SeqCst) == ended {
            return;
        }
        let mut rest = self.sealed.swap(ptr::null_mut(), SeqCst);
        let (mut ripe, mut waiting, mut last_waiting) = (ptr::null_mut(), ptr::null_mut(), None);
        // SAFETY: the swap made the chain this thread's alone. A batch whose period has ended holds only
        // what no pinned thread can reach.
        unsafe {
            while let Some(batch) = NonNull::new(rest) {
                let list = if batch.as_ref().ripe_after.load(SeqCst) <= ended {
                    &mut ripe
                } else {
                    last_waiting.get_or_insert(batch);
                    &mut waiting
                };
                rest = batch.as_ref().next.swap(*list, SeqCst);
                *list = batch.as_ptr();
            }
            if let Some((first, last)) = NonNull::new(waiting).zip(last_waiting) {
                self.push(first, last);
                if grace.ended() != Period(ended) {
                    // A sweep for the later period may have missed these while they were off the stack.
                    self.swept_at.store(ended, SeqCst);
                }
            }
            while let Some(batch) = NonNull::new(ripe) {
                ripe = batch.as_ref().next.load(SeqCst);
                self.sealed_items.fetch_sub(batch.as_ref().len.load(SeqCst), SeqCst);
                Batch::destroy(batch);
            }
        }
    }

    /// Whether the bin has not been swept for `periods` grace periods, as when its owner is idle.
    pub(crate) fn is_neglected(&self, grace: &Grace, periods: u64) -> bool {
        self.swept_at.load(SeqCst) + periods <= grace.ended().0
    }

    pub(crate) fn sealed_items(&self) -> usize {
        self.sealed_items.load(SeqCst)
    }

    pub(crate) fn has_open(&self) -> bool {
        !self.open.load(SeqCst).is_null()
    }

    pub(crate) fn has_sealed(&self) -> bool {
        !self.sealed.load(SeqCst).is_null()
    }

    /// About how many items wait.
    ///
    /// # Safety
    /// The pin belongs to the bin's manager.
    pub(crate) unsafe fn waiting(&self, _pin: &Pin) -> usize {
        // SAFETY: as in `steal_from`.
        let open = unsafe { self.open.load(SeqCst).as_ref() };
        let unsealed =
            open.map_or(0, |batch| batch.len.load(SeqCst).saturating_sub(batch.stolen.load(SeqCst)));
        self.sealed_items.load(SeqCst) + unsealed
    }

    /// Frees everything at once.
    ///
    /// # Safety
    /// No thread uses the bin, or can reach anything in it.
    pub(crate) unsafe fn destroy_all(&self) {
        for list in [&self.open, &self.sealed] {
            let mut rest = list.swap(ptr::null_mut(), SeqCst);
            while let Some(batch) = NonNull::new(rest) {
                // SAFETY: the caller's promise.
                unsafe {
                    rest = batch.as_ref().next.load(SeqCst);
                    Batch::destroy(batch);
                }
            }
        }
    }
}
