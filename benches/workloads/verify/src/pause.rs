//! Keys and values that now and then give up the processor. The library calls their `Ord`, `Hash` and
//! `Clone` in the middle of its operations, so a few cores reach the interleavings of many.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::thread;
use std::time::Duration;

use rand::distr::Bernoulli;
use rand::prelude::*;
use serde::{Deserialize, Serialize};

thread_local! {
    static PAUSES: RefCell<Option<(Bernoulli, SmallRng)>> = const { RefCell::new(None) };
}

/// Makes this share of the calling thread's calls to [`perhaps`] pause.
pub fn enable(share: f64, rng: SmallRng) {
    PAUSES.set(Some((Bernoulli::new(share).expect("a share is from 0 to 1"), rng)));
}

pub fn perhaps() {
    PAUSES.with_borrow_mut(|pauses| {
        if let Some((share, rng)) = pauses
            && rng.sample(*share)
        {
            // A sleeper wakes on a timer and may preempt another thread anywhere, even in a commit.
            if rng.random_ratio(1, 8) { thread::sleep(Duration::from_micros(1)) } else { thread::yield_now() }
        }
    });
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pausing<T>(pub T);

impl<T: Clone> Clone for Pausing<T> {
    fn clone(&self) -> Self {
        perhaps();
        Pausing(self.0.clone())
    }
}

impl<T: Hash> Hash for Pausing<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        perhaps();
        self.0.hash(state);
    }
}

impl<T: Ord> Ord for Pausing<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        perhaps();
        self.0.cmp(&other.0)
    }
}

impl<T: Ord> PartialOrd for Pausing<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
