//! The bytes on disk. `docs/store-format.md` describes them; a change here needs a new [`VERSION`].

mod batch;
mod block;
mod header;
mod record;

pub(super) use self::batch::{Batch, Growth, MAX_REMOVAL_BLOCK_BYTES};
pub(super) use self::block::{Block, BlockKind, Blocks};
pub(super) use self::header::{
    HEADER_BYTES, Header, MARKER, MARKER_BYTES, Marker, SegmentName, State, StoreId,
};
pub(super) use self::record::{CollectionId, Highest, Payload, PayloadId, Payloads, Serial};

/// The format version of every new file. Files of each earlier one are read too.
pub(super) const VERSION: u32 = 2;
/// Ends the name of a segment that is still being made.
pub(super) const TEMPORARY_SUFFIX: &str = ".tmp";
/// An empty file that is present while a backup or salvage fills the directory.
pub(super) const UNFINISHED_COPY: &str = "unfinished-copy";
/// Holds nothing but disk space, where the marker cannot have that past its end.
pub(super) const RESERVE: &str = "reserve";
