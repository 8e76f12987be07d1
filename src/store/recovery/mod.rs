//! Reads a store's files. Nothing here writes, or knows a user's types.
//!
//! [`Layout`] finds the chain of segments, [`Segment`] checks one, and [`Image`] works out what is live.

mod image;
mod layout;
mod parallel;
mod segment;
mod serials;

pub(super) use self::image::{Image, Visitor};
pub(super) use self::layout::{Layout, lock_store};
pub(super) use self::parallel::Workers;
pub(super) use self::segment::{Depth, Extent, Segment};
pub(super) use self::serials::SerialSet;
