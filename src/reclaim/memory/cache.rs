//! Each thread's free blocks. In the steady state, allocating and freeing touch nothing else.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::class::{CLASSES, Class};
use super::depot;
use super::segment::{PAGE_BYTES, Stock};

/// The most that a thread caches of one class. Garbage is freed a few batches at a time, which must fit.
const MAX_BLOCKS: usize = 2048;
const MAX_BYTES: usize = 512 << 10;

struct List {
    /// A chain through the first word of each block.
    first: Cell<*mut u8>,
    /// How many more blocks the chain may take. It stays 0 from an overflow until the next allocation: a
    /// thread that only frees must not sit on blocks that would each keep a page resident.
    room: Cell<usize>,
    /// A page that the thread took whole, and how many of its blocks it has not used yet.
    page: Cell<*mut u8>,
    unused: Cell<usize>,
}

/// Flushes the lists when the thread ends.
struct Flusher;

impl Drop for Flusher {
    fn drop(&mut self) {
        Class::all().for_each(|class| with_list(class, |list| list.close(class)));
    }
}

thread_local! {
    // The lists have no destructor, so they cost no check and work inside other destructors.
    static LISTS: [List; CLASSES] = const {
        const NULL: *mut u8 = ptr::null_mut();
        [const { List { first: Cell::new(NULL), room: Cell::new(0), page: Cell::new(NULL), unused: Cell::new(0) } };
            CLASSES]
    };
    static FLUSHER: Flusher = const { Flusher };
}

#[inline]
fn with_list<R>(class: Class, work: impl FnOnce(&List) -> R) -> R {
    let list = LISTS.with(|lists| lists.as_ptr().wrapping_add(class.index()));
    // SAFETY: each class has a list, which lasts as long as the thread. The pointer only keeps `work` out of `with`, which the
    // compiler would then not inline.
    work(unsafe { &*list })
}

#[inline]
pub(super) fn take(class: Class) -> Option<NonNull<u8>> {
    with_list(class, |list| list.pop().and_then(NonNull::new))
}

/// Null if the system is out of memory.
#[inline]
pub(super) fn allocate(class: Class) -> *mut u8 {
    with_list(class, |list| list.pop().unwrap_or_else(|| list.refill(class)))
}

/// # Safety
/// `block` is a block of this class that the caller owns.
#[inline]
pub(super) unsafe fn deallocate(class: Class, block: *mut u8) {
    with_list(class, |list| {
        // SAFETY: the block is the caller's to give, and holds at least a pointer.
        unsafe {
            if list.room.get() == 0 {
                return list.overflow(class, block);
            }
            block.cast::<*mut u8>().write(list.first.replace(block));
        }
        list.room.set(list.room.get() - 1);
    });
}

/// Gives this thread's chained blocks back to their pages.
pub(super) fn flush() {
    Class::all().for_each(|class| with_list(class, |list| list.flush(class)));
}

impl List {
    #[inline]
    fn pop(&self) -> Option<*mut u8> {
        let block = self.first.get();
        if block.is_null() {
            return None;
        }
        // SAFETY: a chained block is ours and starts with a pointer.
        let next = unsafe { block.cast::<*mut u8>().read() };
        crate::sync::prefetch_to_write(next);
        self.first.set(next);
        self.room.set(self.room.get() + 1);
        Some(block)
    }

    /// Allocates when the chain is empty.
    #[inline(never)]
    fn refill(&self, class: Class) -> *mut u8 {
        let limit = MAX_BLOCKS.min(MAX_BYTES / class.bytes());
        self.room.set(limit);
        if self.unused.get() == 0 {
            match depot::take(class) {
                None => return ptr::null_mut(),
                Some(Stock::Page { start, .. }) => {
                    self.page.set(start);
                    self.unused.set(class.blocks_in_page());
                }
                Some(Stock::Chain { first, count }) => {
                    self.first.set(first);
                    self.room.set(limit.saturating_sub(count));
                }
            }
        }
        let block = self.pop().unwrap_or_else(|| self.carve(class));
        if FLUSHER.try_with(|_| ()).is_err() {
            // The thread is ending, and nobody would flush what is cached now.
            self.close(class);
        }
        block
    }

    /// The page's next unused block, of which it has one.
    ///
    /// Each page begins at another block, and wraps round. Otherwise the first blocks of many threads would all fall
    /// in one set of the caches.
    #[inline]
    fn carve(&self, class: Class) -> *mut u8 {
        let (page, blocks) = (self.page.get(), class.blocks_in_page());
        let used = blocks - self.unused.replace(self.unused.get() - 1);
        page.wrapping_add((page.addr() / PAGE_BYTES + used) % blocks * class.bytes())
    }

    /// # Safety
    /// As for [`deallocate`].
    #[inline(never)]
    unsafe fn overflow(&self, class: Class, block: *mut u8) {
        self.flush(class);
        // SAFETY: the caller's promise.
        unsafe { depot::give_back(class, block) };
    }

    fn flush(&self, class: Class) {
        while let Some(block) = self.pop() {
            // SAFETY: a chained block is ours.
            unsafe { depot::give_back(class, block) };
        }
        self.room.set(0);
    }

    fn close(&self, class: Class) {
        self.flush(class);
        while self.unused.get() > 0 {
            // SAFETY: the unused part of the page is ours.
            unsafe { depot::give_back(class, self.carve(class)) };
        }
    }
}
