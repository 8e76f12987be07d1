//! The kit for making a nonblocking structure of your own transactional. The built-in collections are made
//! with it, and what you make commits together with them.
//!
//! | In Medley (NBTC) | Here |
//! |---|---|
//! | `Composable` | [`Anchor`] |
//! | `CASObj` | [`CasObj`], [`Link`] |
//! | `OpStarter` | [`Anchor::operate`] |
//! | `nbtcLoad` | [`Op::load`] |
//! | `addToReadSet` | [`Op::confirm`], [`Step::require`] |
//! | `nbtcCAS` | [`Step::cas`], in [`Op::step`] if it publishes or decides, and otherwise in [`Op::help`] |
//! | `tNew` | [`Op::alloc`], [`Step::alloc`] |
//! | `tRetire` | [`Step::retire`] |
//! | `addToCleanups` | [`Op::follow_up`], [`Op::clean_up`] |
//! | Payloads | [`Pile`] |
//! | Boosting | [`Boosted`] |
//!
//! [`Cells`] is a plain multi-word CAS, which needs no `unsafe`.
//!
#![doc = include_str!("../../docs/kit.md")]

mod anchor;
mod boosted;
mod cas_obj;
mod cells;
mod counter;
mod edit;
mod help;
mod link_array;
mod op;
mod payload;
mod pile;
mod ptr;
mod scope;
mod step;
mod tower;
mod view;

pub use anchor::Anchor;
pub use boosted::{Boosted, Inverses};
pub use cas_obj::{CasObj, Content, Link, Seen, To};
pub use cells::{Cells, Swap};
pub use counter::Counter;
pub(crate) use edit::Edit;
pub use link_array::LinkArray;
pub use op::{Conflict, Op};
pub(crate) use payload::{Journalled, PayloadId, Payloads, Recorder};
pub(crate) use pile::Backing;
pub use pile::{Payload, Pile};
pub(crate) use ptr::HINT_BITS;
pub use ptr::Ptr;
pub(crate) use scope::Scope;
pub use step::Step;
pub(crate) use view::Kept;
pub use view::View;

pub(crate) use crate::freeze;
pub(crate) use crate::reclaim::{Block, Garbage, shielded};
pub(crate) use crate::sync::{MODELLED, Padded, Shelf, prefetch, prefetch_to_write};
pub use crate::tx::Version;
pub(crate) use crate::tx::{Aspect, Fault, Savepoint, SlotId, Topic};
