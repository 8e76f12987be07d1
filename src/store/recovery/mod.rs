//! Reads a store's files. Nothing here writes, or knows a user's types.
//!
//! [`Layout`] finds the chain of segments, [`Segment`] checks one, and [`Image`] works out what is live. [`glance`]
//! does all that beside a writer.

mod glance;
mod image;
mod layout;
mod parallel;
mod segment;
mod serials;

pub(super) use self::glance::glance;
pub(super) use self::image::{Image, Run, Visitor};
pub(super) use self::layout::{Layout, lock_store, sort_files};
pub(super) use self::parallel::Workers;
pub(super) use self::segment::{Depth, Extent, Holding, Segment, is_well_formed};
pub(super) use self::serials::SerialSet;
