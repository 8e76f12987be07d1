//! Multi-word compare-and-swap: install, decide, release. Written once, over any [`Medium`].
//!
//! Safety notes elsewhere cite these rules; `docs/design.md` argues that they suffice.
//!
//! - **R1** A cell is *settled* (a value and an even stamp) or *held* (its meta word is an odd reference
//!   to an entry of a descriptor). Once other threads can reach it, it only changes by a 128-bit CAS.
//! - **R2** Only a descriptor's owner installs it, each entry over the settled word that the entry records.
//! - **R3** A status changes once: from undecided to committed (by the owner, after every install and its
//!   validation) or to aborted (by anyone).
//! - **R4** A held cell is released only after the decision: to the entry's new value if it is committed,
//!   and otherwise to its old value.
//! - **R5** Nobody reads through an undecided descriptor that may have taken its stamp. Whoever meets one waits a
//!   bounded time, aborts it, and releases only the cell that it met.
//! - **R6** When [`execute`] returns, no cell refers to the descriptor.

mod medium;
mod protocol;
mod word;

pub(crate) use medium::{Descriptor, Medium, Rival};
pub(crate) use protocol::{Failure, execute, read, settle};
pub(crate) use word::{Cell, Limit, Stamp, Status, Word};
