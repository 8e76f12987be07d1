//! A queue of things that wait for an epoch to end, and that any thread may take: Michael and Scott's.
//!
//! Those who use it are not pinned, since they are the ones who free. So crossbeam-epoch guards its nodes. A thread
//! joins that collector for one push or pop, which keeps idle threads out of its list.

use std::mem::MaybeUninit;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::{Atomic, Collector, Guard, Owned, Shared};

use super::Epoch;
use crate::sync::AtomicUsize;

fn guard() -> Guard {
    static COLLECTOR: LazyLock<Collector> = LazyLock::new(Collector::new);
    COLLECTOR.register().pin()
}

struct Node<T> {
    since: Epoch,
    /// Gone from the first node, which is a dummy.
    item: MaybeUninit<T>,
    next: Atomic<Self>,
}

pub(crate) struct Backlog<T> {
    head: Atomic<Node<T>>,
    tail: Atomic<Node<T>>,
    /// Counts an item from before it is linked until after it is taken.
    len: AtomicUsize,
}

// SAFETY: an item is only ever moved, to the one thread that pops it.
unsafe impl<T: Send> Send for Backlog<T> {}
// SAFETY: as above.
unsafe impl<T: Send> Sync for Backlog<T> {}

impl<T> Backlog<T> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(SeqCst)
    }

    /// Adds an item that has been out of reach since the epoch `since`.
    pub(crate) fn push(&self, since: Epoch, item: T) {
        self.len.fetch_add(1, SeqCst);
        let guard = &guard();
        let new =
            Owned::new(Node { since, item: MaybeUninit::new(item), next: Atomic::null() }).into_shared(guard);
        loop {
            let tail = self.tail.load(SeqCst, guard);
            // SAFETY: the tail is never null, and a node is retired only after the tail has left it.
            let linked =
                unsafe { tail.deref() }.next.compare_exchange(Shared::null(), new, SeqCst, SeqCst, guard);
            let last = linked.as_ref().map_or_else(|lost| lost.current, |_| new);
            let _ = self.tail.compare_exchange(tail, last, SeqCst, SeqCst, guard);
            if linked.is_ok() {
                return;
            }
        }
    }

    /// Takes the first item, if its epoch is before `horizon`.
    pub(crate) fn pop(&self, horizon: Epoch) -> Option<T> {
        let guard = &(self.len() > 0).then(guard)?;
        loop {
            let head = self.head.load(SeqCst, guard);
            // SAFETY: the head is never null, and the guard keeps it and its successor. The exchange gives the
            // item and the old dummy to this thread alone, and the tail is off the dummy by then.
            unsafe {
                let next = head.deref().next.load(SeqCst, guard);
                let node = next.as_ref().filter(|node| node.since < horizon)?;
                let _ = self.tail.compare_exchange(head, next, SeqCst, SeqCst, guard);
                if self.head.compare_exchange(head, next, SeqCst, SeqCst, guard).is_ok() {
                    guard.defer_destroy(head);
                    self.len.fetch_sub(1, SeqCst);
                    return Some(node.item.assume_init_read());
                }
            }
        }
    }
}

impl<T> Default for Backlog<T> {
    fn default() -> Self {
        let head =
            Atomic::new(Node { since: Epoch::default(), item: MaybeUninit::uninit(), next: Atomic::null() });
        Self { tail: head.clone(), head, len: AtomicUsize::new(0) }
    }
}

impl<T> Drop for Backlog<T> {
    fn drop(&mut self) {
        // SAFETY: no other thread is left, and every node but the first has its item.
        unsafe {
            let mut node = std::mem::take(&mut self.head).into_owned();
            while let Some(next) = std::mem::take(&mut node.next).try_into_owned() {
                node = next;
                node.item.assume_init_drop();
            }
        }
    }
}
