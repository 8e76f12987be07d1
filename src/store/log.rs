//! The chain of segments of an open store, and appending to its last.

use std::sync::{Arc, Mutex};

use super::disk::{Dir, File};
use super::draft::Draft;
use super::error::{Error, Result};
use super::format::{Batch, HEADER_BYTES, Header, MARKER, SegmentName, State, StoreId, VERSION};
use super::lock;
use super::recovery::{Depth, Extent, Image, Layout, Segment, Workers};

/// How many zeros are written ahead of small batches. A sync that changes no length and allocates no block has
/// only data to write, and no metadata.
const PADDING_BYTES: u64 = 64 << 10;
/// Zeros double the bytes written, so they must pay for that by serving at least this many batches.
const MIN_BATCHES_PER_PADDING: u64 = 4;

/// After any error the log must not be written again: what the disk then holds is unknown.
pub(super) struct Log {
    dir: Dir,
    /// Every segment but the last.
    full: Vec<Extent>,
    tail: Extent,
    /// The tail's file, until the log is closed.
    file: Option<File>,
    /// The length of the tail's file. Past the tail's own, it holds zeros.
    padded_len: u64,
    /// The marker's format version.
    pub version: u32,
    /// The weight of the live payloads.
    pub live_bytes: u64,
    pub since_compaction: Change,
    /// As of the last `publish_size`. Its lock is never held across a call to the disk, as the log's own is.
    pub size: Arc<Mutex<Size>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Size {
    pub disk_bytes: u64,
    pub live_bytes: u64,
    pub segments: usize,
}

/// The most that has happened to a log since it was opened, or compaction last began.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    None,
    Appended,
    /// The collection's payloads still count as live: only compaction finds out their weight.
    CollectionDeleted,
}

impl Log {
    /// Reads a store that the caller has locked, and tidies up after a crash. A damaged store is not changed.
    pub fn recover(dir: &Dir, workers: Workers<'_>) -> Result<(Self, Image)> {
        let mut layout = Layout::read(dir)?;
        let segments = layout.scan(dir, Depth::Checksums, workers)?;
        layout.fault.take().map_or(Ok(()), Err)?;
        let mut image = Image::new(segments, workers)?;

        // A killed process can leave names that this one sees and that power loss would undo.
        dir.sync()?;
        if !layout.leftovers.is_empty() {
            layout.leftovers.iter().try_for_each(|file| dir.remove(file))?;
            dir.sync()?;
        }
        let mut full: Vec<_> = image.segments.iter().map(|segment| segment.extent).collect();
        let tail = match full.pop() {
            Some(tail) => tail,
            None => create_segment(dir, Header::new(StoreId::random(), SegmentName::FIRST))?,
        };
        let file = dir.open(&tail.header.name.to_string())?;
        let mut log = Self {
            dir: dir.clone(),
            full,
            tail,
            file: Some(file),
            padded_len: tail.len,
            version: layout.version(),
            live_bytes: image.live_bytes(),
            since_compaction: Change::None,
            size: Arc::default(),
        };
        if tail.is_pristine() {
            log.confirm_tail()?;
        }
        if let Some(last) = image.segments.last_mut().filter(|_| tail.header.state == State::Open) {
            last.unmapped(|unsynced| log.repair_tail(unsynced))?;
        }
        log.publish_size();
        Ok((log, image))
    }

    /// Lets go of the files and the directory. Windows could not move or remove them otherwise.
    pub fn close(&mut self) {
        self.file = None;
        self.dir.close();
    }

    /// Writes what vouches for a new, empty tail: the marker, or the header of the segment before it.
    fn confirm_tail(&mut self) -> Result<()> {
        match self.full.last() {
            Some(previous) => {
                self.dir.overwrite(&previous.header.name.to_string(), &previous.header.to_bytes())
            }
            None => self.dir.overwrite(MARKER, &self.tail.header.store.to_marker(VERSION)),
        }
    }

    /// Keeps earlier releases out of a store of their version, before its first change.
    fn upgrade(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.version, VERSION) < VERSION {
            self.dir.overwrite(MARKER, &self.tail.header.store.to_marker(VERSION))?;
        }
        Ok(())
    }

    /// Cuts off padding and a torn batch, and makes durable the whole ones past the durable point. They are
    /// written again because after a failed sync the system may hold them in its cache and never write them.
    fn repair_tail(&mut self, unsynced: &[u8]) -> Result<()> {
        let file = self.file.as_mut().ok_or(Error::Closed)?;
        file.write_at(0, &self.tail.header.to_bytes())?;
        file.write_at(self.tail.header.durable_len, unsynced)?;
        file.truncate(self.tail.len)?;
        file.sync()
    }

    /// Makes `batch` durable, with one flush.
    pub fn append(&mut self, batch: &mut Batch, segment_bytes: u64) -> Result<()> {
        self.upgrade()?;
        if self.tail.header.state == State::Sealed {
            // Bytes after a seal are damage, so the seal must be durably gone first.
            self.mark(State::Open)?;
        }
        let file = self.file.as_mut().ok_or(Error::Closed)?;
        let bytes = batch.finish(&self.tail.header, self.tail.len);
        let (end, padding) = (self.tail.len + bytes.len() as u64, PADDING_BYTES.min(segment_bytes / 2));
        if end > self.padded_len && bytes.len() as u64 <= padding / MIN_BATCHES_PER_PADDING {
            file.write_at(end, &vec![0; padding as usize])?;
            self.padded_len = end + padding;
        }
        file.write_at(self.tail.len, bytes)?;
        self.mark(State::Open)?;
        (self.tail.len, self.padded_len) = (end, self.padded_len.max(end));
        self.live_bytes = self.live_bytes.saturating_add_signed(batch.growth());
        self.since_compaction = self.since_compaction.max(Change::Appended);
        Ok(())
    }

    /// Records in the tail's header that all of it, up to the batch being appended, is durable; and syncs.
    fn mark(&mut self, state: State) -> Result<()> {
        self.tail.header = Header { state, durable_len: self.tail.len, ..self.tail.header };
        let file = self.file.as_mut().ok_or(Error::Closed)?;
        file.write_at(0, &self.tail.header.to_bytes())?;
        file.sync()
    }

    /// Marks the tail as sealed or continued. Bytes after its end are then damage, so they must be durably gone.
    fn end_tail(&mut self, state: State) -> Result<()> {
        if self.padded_len > self.tail.len {
            let file = self.file.as_mut().ok_or(Error::Closed)?;
            file.truncate(self.tail.len)?;
            file.sync()?;
            self.padded_len = self.tail.len;
        }
        self.mark(state)
    }

    /// Starts a new segment, if the last has reached `min_bytes` and is not empty.
    pub fn roll(&mut self, min_bytes: u64) -> Result<()> {
        self.upgrade()?;
        if self.tail.len < min_bytes || self.tail.len == HEADER_BYTES {
            return Ok(());
        }
        let next =
            create_segment(&self.dir, Header::new(self.tail.header.store, self.tail.header.name.next()))?;
        self.end_tail(State::Continued)?;
        self.file = Some(self.dir.open(&next.header.name.to_string())?);
        self.padded_len = next.len;
        self.full.push(std::mem::replace(&mut self.tail, next));
        Ok(())
    }

    /// Records that the log ends here, so that the loss of any of it shows.
    pub fn seal(&mut self) -> Result<()> {
        if self.tail.header.state == State::Sealed { Ok(()) } else { self.end_tail(State::Sealed) }
    }

    pub fn full_segments(&self) -> &[Extent] {
        &self.full
    }

    /// Notes that the header of a full segment has been rewritten.
    pub fn restate(&mut self, header: Header) {
        let index = self.full.partition_point(|old| old.header.name.first < header.name.first);
        self.full[index].header = header;
    }

    /// Puts a finished draft in the place of the full segments that it covers, and returns those.
    pub fn replace(&mut self, draft: Draft, merged: Extent) -> Result<Vec<Extent>> {
        draft.publish()?;
        let start = self.full.partition_point(|old| old.header.name.first < merged.header.name.first);
        let end = self.full.partition_point(|old| old.header.name.last <= merged.header.name.last);
        let replaced = self.full.splice(start..end, [merged]).collect();
        self.publish_size();
        Ok(replaced)
    }

    /// Maps all that is durable. The mappings stay valid whatever is appended or compacted later.
    pub fn snapshot(&self) -> Result<Vec<Segment>> {
        let tail = Extent { header: Header { durable_len: self.tail.len, ..self.tail.header }, ..self.tail };
        self.full.iter().chain([&tail]).map(|&extent| Segment::map(&self.dir, extent)).collect()
    }

    /// Brings `size` up to date.
    pub fn publish_size(&self) {
        let disk_bytes = self.full.iter().map(|extent| extent.len).sum::<u64>() + self.tail.len;
        *lock(&self.size) = Size { disk_bytes, live_bytes: self.live_bytes, segments: self.full.len() + 1 };
    }
}

fn create_segment(dir: &Dir, header: Header) -> Result<Extent> {
    let mut draft = Draft::new(dir, header)?;
    let extent = draft.finish(header.name.last, State::Open)?;
    draft.publish()?;
    dir.sync()?;
    Ok(extent)
}
