//! Node memory, and freeing it once no thread can be looking at it.
//!
//! Nothing here belongs to a thread. A call takes a *slot* from its manager's [`Roster`] with one CAS, which also
//! pins it in the current [`Epoch`], and gives it back with one store. What the call retires stays in the slot's
//! [`Bin`]. So any thread can empty an idle slot, and a thread that is idle or has ended holds nothing.

mod backlog;
mod bin;
mod garbage;
pub(crate) mod memory;
mod presence;
mod roster;

pub(crate) use backlog::Backlog;
pub(crate) use bin::{BATCH_ITEMS, Batch, Bin};
pub(crate) use garbage::{Block, Garbage, shielded};
pub(crate) use presence::{Epoch, Epochs, Idle, Presence};
pub(crate) use roster::{Member, Roster, SlotId};
