//! Carries each commit's changes from its thread to the flusher, without either waiting for the other.
//!
//! A thread copies its [`changes`] into its [`lane`], which is a [`pipe`] of bytes. The [`epoch`] protocol
//! tells the flusher how far to read each pipe.

pub(super) mod changes;
mod epoch;
mod lane;
mod pipe;

#[cfg(all(test, not(any(loom, shuttle))))]
pub(super) use self::epoch::planted;
pub(super) use self::epoch::{Clock, Epoch};
pub(super) use self::lane::{Lanes, OwnLane};
