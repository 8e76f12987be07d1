//! Writes segments into a new store, for backup and salvage.

use std::io;
use std::path::Path;

use super::disk::Dir;
use super::draft::Draft;
use super::error::{Error, Result};
use super::format::{Header, MARKER, SegmentName, State, StoreId, UNFINISHED_COPY};
use super::progress::{Meter, Observer, Phase};
use super::recovery::Segment;

/// The directory at `path`, made if it is absent, for a copy of the store in `source`.
pub(super) fn destination(path: &Path, source: &Dir) -> Result<Dir> {
    if source.contains(path)? {
        let cause = io::Error::new(io::ErrorKind::InvalidInput, "it is inside the store being copied");
        return Err(Error::io("copy to", path, cause));
    }
    Dir::existing_or_new(path).map_err(|error| match error {
        Error::NotAStore { path, .. } => Error::DestinationExists { path },
        other => other,
    })
}

/// Makes the empty directory `to` a closed store that holds `segments`, which must have been scanned.
/// Until it is whole and durable, it cannot be opened. It keeps the source's `version`, so that a release that opens
/// the source opens the copy.
pub(super) fn copy(segments: &[Segment], version: u32, to: &Dir, observer: Observer<'_>) -> Result<()> {
    if to.list()?.iter().any(|file| file != "lost+found") {
        return Err(Error::DestinationExists { path: to.path().into() });
    }
    to.create(UNFINISHED_COPY)?;
    to.sync()?;

    let store = StoreId::random();
    let meter = Meter::new(observer, Phase::Copying, segments.iter().map(|segment| segment.extent.len).sum());
    let last = segments.last().map_or(0, |segment| segment.extent.header.name.last);
    for segment in segments {
        // What salvage saves can end before a horizon.
        let header =
            Header { store, horizon: segment.extent.header.horizon.min(last), ..segment.extent.header };
        let mut draft = Draft::new(to, header)?;
        for block in segment.blocks() {
            draft.batch.copy(&block);
            if block.ends_batch {
                draft.spill()?;
            }
        }
        draft.finish(header.name.last, State::Continued)?;
        draft.publish()?;
        meter.advance(segment.extent.len);
    }
    let mut tail = Draft::new(to, Header { version, ..Header::new(store, SegmentName::single(last + 1)) })?;
    tail.finish(last + 1, State::Sealed)?;
    tail.publish()?;

    let mut marker = to.create(MARKER)?;
    marker.write_at(0, &store.to_marker(version))?;
    marker.sync()?;
    to.sync()?;
    to.remove(UNFINISHED_COPY)?;
    to.sync()
}
