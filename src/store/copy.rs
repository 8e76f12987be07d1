//! Writes segments into a new store, for backup and salvage.

use std::io;
use std::path::Path;

use super::disk::Dir;
use super::draft::Draft;
use super::error::{Error, Result};
use super::format::{
    CollectionId, Header, MARKER, Payload, SegmentName, Serial, State, StoreId, UNFINISHED_COPY, VERSION,
};
use super::options::SEGMENT_BYTES;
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

/// Makes the empty directory `to` a closed store that holds `segments`, which must have been scanned. It keeps the
/// source's `version`, so that a release that opens the source opens the copy.
pub(super) fn copy(segments: &[Segment], version: u32, to: Dir, observer: Observer<'_>) -> Result<()> {
    let copy = NewStore::begin(to)?;
    let meter = Meter::new(observer, Phase::Copying, segments.iter().map(|segment| segment.extent.len).sum());
    let last = segments.last().map_or(0, |segment| segment.extent.header.name.last);
    for segment in segments {
        // What salvage saves can end before a horizon.
        let horizon = segment.extent.header.horizon.min(last);
        let header = Header { store: copy.store, horizon, ..segment.extent.header };
        let mut draft = Draft::new(&copy.dir, header)?;
        segment.each_block(|block| {
            draft.batch.copy(&block);
            if block.ends_batch {
                draft.spill()?;
            }
            Ok(())
        })?;
        draft.finish(header.name.last, State::Continued)?;
        draft.publish()?;
        meter.advance(segment.extent.len);
    }
    copy.finish(last, version)
}

/// A store that is being filled. Until it is whole and durable, it cannot be opened.
pub(super) struct NewStore {
    dir: Dir,
    store: StoreId,
    /// How many segments [`Self::add`] has begun, and the last of them until it is full.
    added: (u64, Option<Draft>),
    serial: Serial,
}

impl NewStore {
    /// `dir` must be empty.
    pub fn begin(dir: Dir) -> Result<Self> {
        if dir.list()?.iter().any(|file| file != "lost+found") {
            return Err(Error::DestinationExists { path: dir.path().into() });
        }
        dir.create(UNFINISHED_COPY)?;
        dir.sync()?;
        Ok(Self { dir, store: StoreId::random(), added: (0, None), serial: Serial(0) })
    }

    pub fn add(&mut self, collection: CollectionId, body: &[u8]) -> Result<()> {
        let (count, draft) = &mut self.added;
        let draft = match draft {
            Some(draft) => draft,
            None => {
                *count += 1;
                draft.insert(Draft::new(&self.dir, Header::new(self.store, SegmentName::single(*count)))?)
            }
        };
        self.serial.0 += 1;
        draft.batch.add(Payload { collection, serial: self.serial, body });
        if draft.len() >= SEGMENT_BYTES { self.end_segment() } else { Ok(draft.spill()?) }
    }

    fn end_segment(&mut self) -> Result<()> {
        if let Some(mut draft) = self.added.1.take() {
            draft.finish(self.added.0, State::Continued)?;
            draft.publish()?;
        }
        Ok(())
    }

    pub fn finish_added(mut self) -> Result<()> {
        self.end_segment()?;
        self.finish(self.added.0, VERSION)
    }

    /// `last` is the number of the last segment so far.
    fn finish(&self, last: u64, version: u32) -> Result<()> {
        let Self { dir, store, .. } = self;
        let mut tail =
            Draft::new(dir, Header { version, ..Header::new(*store, SegmentName::single(last + 1)) })?;
        tail.finish(last + 1, State::Sealed)?;
        tail.publish()?;

        let mut marker = dir.create(MARKER)?;
        marker.write_at(0, &store.to_marker(version))?;
        marker.sync()?;
        dir.sync()?;
        dir.remove(UNFINISHED_COPY)?;
        dir.sync()
    }
}
