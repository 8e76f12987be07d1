//! Node memory, and freeing it once no thread can be looking at it.
//!
//! A thread puts what it retires in its [`Bin`], in batches that the manager owns. crossbeam-epoch only says
//! when a batch is safe to free ([`Grace`]): its own bags cannot be flushed from an idle thread, and it runs
//! destructors wherever a thread happens to pin.

mod bin;
mod garbage;
mod grace;
pub(crate) mod memory;

pub(crate) use bin::Bin;
pub(crate) use garbage::{Garbage, shielded};
pub(crate) use grace::{Grace, Pin, Pinner, Registrar};
