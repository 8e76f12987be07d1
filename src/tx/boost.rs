//! Boosting: the locks that an attempt holds on keys, and the inverses of what it has done under them.
//!
//! - **R13** An attempt holds a key's lock until it has committed, or has run its inverses. It uses the key only if its
//!   snapshot covers every commit from before the lock's last release, so the object and the cells agree.
//! - **R14** A thread has locks in one attempt at most. With a lock, it waits only for a younger call. So no wait is part
//!   of a cycle. A call keeps its age when it is rerun, and so comes to be the oldest.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ptr;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use foldhash::fast::FixedState;

use super::thread::Thread;
use super::ticket::Seniority;
use super::{Slot, outside};
use crate::mwcas::Stamp;
use crate::reclaim::shielded;
use crate::sync::{Moment, Padded};

const SHARDS: usize = 32;

/// The hash of a key. Keys that have the same one share a lock.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct KeyHash(pub(crate) u64);

#[derive(Default)]
struct Holders {
    by_key: HashMap<KeyHash, Seniority, FixedState>,
    /// It covers every commit from before the last release.
    released: Stamp,
    waiters: usize,
}

#[derive(Default)]
struct Shard {
    holders: Mutex<Holders>,
    freed: Condvar,
}

impl Shard {
    /// No user code runs under the mutex.
    fn holders(&self) -> MutexGuard<'_, Holders> {
        self.holders.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The locks of one object's keys.
#[derive(Default)]
pub(crate) struct Locks([Padded<Shard>; SHARDS]);

#[derive(Clone)]
struct Lock(Arc<Locks>, KeyHash);

impl Lock {
    fn shard(&self) -> &Shard {
        &self.0.0[self.1.0 as usize % SHARDS]
    }

    fn release(self, now: Stamp) {
        let mut holders = self.shard().holders();
        holders.by_key.remove(&self.1);
        holders.released = holders.released.max(now);
        if holders.waiters > 0 {
            self.shard().freed.notify_all();
        }
    }
}

#[derive(Default)]
pub(super) struct Boosts {
    locks: RefCell<Vec<Lock>>,
    inverses: RefCell<Vec<Box<dyn FnOnce()>>>,
    seniority: Cell<Option<Seniority>>,
    /// The locks at which the call's attempts were doomed, the latest last. Each further attempt begins with them, or else
    /// the writers of a busy key could doom it for ever.
    wanted: RefCell<Vec<Lock>>,
    /// Whether the last of those was an older call's.
    pub(super) has_yielded: Cell<bool>,
}

enum Taken {
    /// With the stamp of the last release.
    Now(Stamp),
    Already,
    ByElder,
}

impl Boosts {
    pub(super) fn mark(&self) -> usize {
        self.inverses.borrow().len()
    }

    /// Runs the inverses since a mark, the newest first.
    pub(super) fn undo(&self, mark: usize) {
        if self.mark() > mark {
            let inverses = self.inverses.borrow_mut().split_off(mark);
            outside(|| inverses.into_iter().rev().for_each(shielded));
        }
    }
}

impl Slot {
    /// Locks a key for the rest of the attempt, or else dooms the attempt and returns `false`.
    ///
    /// # Panics
    /// If the thread has locks in another attempt.
    pub(crate) fn lock(&self, locks: &Arc<Locks>, key: KeyHash) -> bool {
        let locking = Thread::own().locking.get();
        assert!(
            locking.is_null() || ptr::eq(locking, self),
            "txmedley: a boosted object was used outside a transaction of this thread that has locks, which could \
             deadlock; use it in that transaction, or after it"
        );
        if self.is_doomed() {
            return false;
        }
        self.chores.note();
        let lock = Lock(Arc::clone(locks), key);
        match self.take_lock(&lock) {
            Taken::Already => return true,
            Taken::Now(released) if self.catch_up(released) => return true,
            Taken::Now(_) => {}
            Taken::ByElder => self.boosts.has_yielded.set(true),
        }
        self.boosts.wanted.borrow_mut().push(lock);
        self.doom();
        false
    }

    /// R14.
    fn take_lock(&self, lock: &Lock) -> Taken {
        let own = self.boosts.seniority.get().unwrap_or_else(|| Seniority(Moment::now(), self.id().index()));
        self.boosts.seniority.set(Some(own));
        let (shard, mut locks) = (lock.shard(), self.boosts.locks.borrow_mut());
        let mut holders = shard.holders();
        while let Some(&holder) = holders.by_key.get(&lock.1) {
            if holder <= own && !locks.is_empty() {
                return if holder == own { Taken::Already } else { Taken::ByElder };
            }
            // The holder's commit could be waiting for it.
            self.give_up_ticket();
            holders.waiters += 1;
            holders = shard.freed.wait(holders).unwrap_or_else(PoisonError::into_inner);
            holders.waiters -= 1;
        }
        holders.by_key.insert(lock.1, own);
        locks.push(lock.clone());
        Thread::own().locking.set(self);
        Taken::Now(holders.released)
    }

    /// Takes the locks that earlier attempts have wanted. It comes before the snapshot, which therefore covers them.
    pub(super) fn take_wanted_locks(&self) {
        let mut wanted = self.boosts.wanted.borrow_mut();
        while let Some(elders) =
            wanted.iter().rposition(|lock| matches!(self.take_lock(lock), Taken::ByElder))
        {
            self.unlock();
            wanted[elders..].rotate_left(1);
        }
    }

    /// Runs `inverse` if the attempt, or its innermost savepoint, is rolled back. The attempt has a lock.
    pub(crate) fn on_rollback(&self, inverse: Box<dyn FnOnce()>) {
        self.prepare();
        self.boosts.inverses.borrow_mut().push(inverse);
    }

    /// Ends an attempt's boosting. What has not been undone stands. The thread is in no transaction.
    pub(super) fn unlock(&self) {
        if self.boosts.locks.borrow().is_empty() {
            return;
        }
        let now = self.shared().now();
        self.boosts.locks.take().into_iter().for_each(|lock| lock.release(now));
        Thread::own().locking.set(ptr::null());
        self.boosts.inverses.take().into_iter().for_each(|inverse| shielded(|| drop(inverse)));
    }

    /// Ends a call's boosting.
    #[inline]
    pub(super) fn end_boosting(&self) {
        if self.boosts.seniority.take().is_some() {
            self.boosts.wanted.take();
            self.boosts.has_yielded.take();
            self.unlock();
        }
    }
}
