//! Writes segments into a new store, for backup and salvage.

use std::io;
use std::path::Path;

use super::disk::Dir;
use super::draft::Draft;
use super::error::{Error, Result};
use super::format::{Header, MARKER, SegmentName, State, StoreId, UNFINISHED_COPY};
use super::progress::{Meter, Observer, Phase};
use super::recovery::Segment;

/// The directory at `path`, made if it is absent, for a copy of the store at `source`.
pub(super) fn destination(path: &Path, source: &Path) -> Result<Dir> {
    let nearest = std::path::absolute(path)
        .ok()
        .and_then(|path| path.ancestors().find_map(|up| up.canonicalize().ok()));
    if nearest.zip(source.canonicalize().ok()).is_some_and(|(to, from)| to.starts_with(from)) {
        let cause = io::Error::new(io::ErrorKind::InvalidInput, "it is inside the store being copied");
        return Err(Error::io("copy to", path, cause));
    }
    Dir::existing_or_new(path).map_err(|error| match error {
        Error::NotAStore { path, .. } => Error::DestinationExists { path },
        other => other,
    })
}

/// Makes the empty directory `to` a closed store that holds `segments`, which must have been scanned.
/// Until it is whole and durable, it cannot be opened.
pub(super) fn copy(segments: &[Segment], to: &Dir, observer: Observer<'_>) -> Result<()> {
    if to.list()?.keys().any(|file| file != "lost+found") {
        return Err(Error::DestinationExists { path: to.path().into() });
    }
    to.create(UNFINISHED_COPY)?;
    to.sync()?;

    let store = StoreId::random();
    let meter = Meter::new(observer, Phase::Copying, segments.iter().map(|segment| segment.extent.len).sum());
    let mut next = SegmentName::FIRST;
    for segment in segments {
        let header = Header { store, ..segment.extent.header };
        let mut draft = Draft::new(to, header)?;
        for block in segment.blocks() {
            draft.batch.copy(&block);
            if block.ends_batch {
                draft.spill()?;
            }
        }
        draft.finish(header.name.last, State::Continued)?;
        draft.publish()?;
        next = header.name.next();
        meter.advance(segment.extent.len);
    }
    let mut tail = Draft::new(to, Header::new(store, next))?;
    tail.finish(next.last, State::Sealed)?;
    tail.publish()?;

    let mut marker = to.create(MARKER)?;
    marker.write_at(0, &store.to_marker())?;
    marker.sync()?;
    to.sync()?;
    to.remove(UNFINISHED_COPY)?;
    to.sync()
}
