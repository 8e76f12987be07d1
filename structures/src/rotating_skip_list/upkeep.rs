//! The background thread: when it runs, and what one round does.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
#[cfg(not(shuttle))]
use std::{thread, thread_local};

#[cfg(shuttle)]
use shuttle::{thread, thread_local};
use txmedley::nbtc::{Anchor, Op};

use super::index::Passed;
use super::node::{List, Node, WHEEL};
use crate::{Item, MODELLED};

/// One change in this many is counted, so that writers seldom touch the count's cache line.
const SAMPLE: u64 = if MODELLED { 1 } else { 16 };
/// A round is due after this many changes, or after half as many as there are keys. So it costs each a few nodes.
const FEWEST_CHANGES: usize = if MODELLED { 2 } else { 32 };
/// The index is lowered while it keeps more than this many removed nodes for each key.
const REMOVED_PER_KEY: usize = 2;
/// About how many nodes one operation passes, so that a round holds back no garbage for long.
const STRETCH: usize = if MODELLED { 3 } else { 1024 };

/// What the writers and the thread share. No result depends on it.
#[derive(Default)]
pub(super) struct Pace {
    changes_until_due: AtomicIsize,
    is_stopped: AtomicBool,
    thread: OnceLock<thread::Thread>,
}

impl Pace {
    /// Follows an insertion or a removal.
    pub(super) fn count_change(self: &Arc<Self>, op: &Op<'_>) {
        if op.random().is_multiple_of(SAMPLE) {
            let pace = Arc::clone(self);
            op.clean_up(move || {
                if (1..=SAMPLE as isize).contains(&pace.changes_until_due.fetch_sub(SAMPLE as isize, SeqCst))
                {
                    pace.thread.get().inspect(|thread| thread.unpark());
                }
            });
        }
    }
}

#[derive(Default)]
struct Census {
    present: usize,
    removed: usize,
}

/// A node of the index at which a stretch has ended. Only this thread takes nodes out of the index, so the key leads back to it.
struct Bookmark<K> {
    key: K,
    address: usize,
}

impl<K: Item + Ord, V: Item> List<K, V> {
    /// Tends a stretch of a level from a bookmark, or from the head. Returns where to go on, if anywhere.
    fn tend_stretch<'op>(
        &'op self,
        op: &Op<'op>,
        level: u64,
        from: Option<&Bookmark<K>>,
        census: &mut Census,
    ) -> ControlFlow<(), Option<Bookmark<K>>> {
        let (zero, mut nodes) = (op.load(&self.zero), 0);
        let address = |node: &Node<K, V>| std::ptr::from_ref(node).addr();
        let above = self.descend(op, (zero, level), |key| from.is_some_and(|from| *key <= from.key));
        // An inconsistent `Ord` would lead round in a circle.
        if above.get().map(address) != from.map(|from| from.address) {
            return ControlFlow::Break(());
        }
        let last = self.tend(op, (zero, level), above, |node, passed| {
            if level == 0 {
                let is_removed = op.load(&node.value).value().is_null();
                *if is_removed { &mut census.removed } else { &mut census.present } += 1;
            }
            nodes += 1;
            if nodes >= STRETCH && passed != Passed::Level {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        last.map_or(ControlFlow::Break(()), |last| {
            ControlFlow::Continue(
                last.get().map(|node| Bookmark { key: node.key.clone(), address: address(node) }),
            )
        })
    }
}

/// Tends each level from the bottom up, or else lowers the index and begins again. Returns the number of keys.
fn round<K: Item + Ord, V: Item>(list: &Anchor<List<K, V>>) -> usize {
    let (mut level, mut census) = (0, Census::default());
    while level < WHEEL && list.operate(|op, list| level <= list.head.height(op, op.load(&list.zero))) {
        let mut from = None;
        while !list.root().pace.is_stopped.load(SeqCst)
            && let ControlFlow::Continue(next) =
                list.operate(|op, list| list.tend_stretch(op, level, from.as_ref(), &mut census))
        {
            from = next;
        }
        if census.removed > REMOVED_PER_KEY * census.present && list.operate(|op, list| list.lower(op)) {
            (level, census) = (0, Census::default());
        } else {
            level += 1;
        }
    }
    census.present
}

thread_local! {
    static IS_UPKEEP: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Stops the thread when it is dropped.
pub(super) struct Upkeep {
    pace: Arc<Pace>,
    thread: Option<thread::JoinHandle<()>>,
}

// The handle is used only by `Drop`.
impl std::panic::RefUnwindSafe for Upkeep {}

impl Upkeep {
    pub(super) fn start<K: Item + Ord, V: Item>(list: Anchor<List<K, V>>) -> Self {
        let pace = Arc::clone(&list.root().pace);
        pace.changes_until_due.store(FEWEST_CHANGES as isize, SeqCst);
        let work = move || {
            IS_UPKEEP.with(|is_upkeep| is_upkeep.set(true));
            let Pace { changes_until_due, is_stopped, .. } = &*list.root().pace;
            while !is_stopped.load(SeqCst) {
                if changes_until_due.load(SeqCst) > 0 {
                    thread::park();
                    continue;
                }
                changes_until_due.store(0, SeqCst);
                // A key's `Ord` or `Clone` can panic, which ends only this round.
                let keys = catch_unwind(AssertUnwindSafe(|| round(&list))).unwrap_or(0);
                changes_until_due.fetch_add(FEWEST_CHANGES.max(keys / 2) as isize, SeqCst);
            }
        };
        let thread = thread::Builder::new().name("txmedley-rotate".into()).spawn(work);
        let thread = thread.expect("txmedley: the thread of a RotatingSkipList could not be started");
        pace.thread.get_or_init(|| thread.thread().clone());
        Self { pace, thread: Some(thread) }
    }
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        self.pace.is_stopped.store(true, SeqCst);
        let Some(thread) = self.thread.take() else { return };
        thread.thread().unpark();
        // Such a thread frees values, which can hold the last handle of its own list, or of one whose thread waits for it.
        if !IS_UPKEEP.try_with(std::cell::Cell::get).unwrap_or(false) {
            let _ = thread.join();
        }
    }
}
