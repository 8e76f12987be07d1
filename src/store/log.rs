//! The chain of segments of an open store, and appending to its last.

use super::disk::{Dir, File};
use super::draft::Draft;
use super::error::Result;
use super::format::{Batch, HEADER_BYTES, Header, MARKER, SegmentName, State, StoreId};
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
    file: File,
    /// The length of the tail's file. Past the tail's own, it holds zeros.
    padded_len: u64,
    /// The weight of the live payloads.
    pub live_bytes: u64,
    pub since_compaction: Change,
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
        layout.fault.map_or(Ok(()), Err)?;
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
            file,
            padded_len: tail.len,
            live_bytes: image.live_bytes(),
            since_compaction: Change::None,
        };
        if tail.is_pristine() {
            log.confirm_tail()?;
        }
        if let Some(last) = image.segments.last_mut().filter(|_| tail.header.state == State::Open) {
            last.unmapped(|unsynced| log.repair_tail(unsynced))?;
        }
        Ok((log, image))
    }

    /// Writes what vouches for a new, empty tail: the marker, or the header of the segment before it.
    fn confirm_tail(&mut self) -> Result<()> {
        let (name, bytes) = match self.full.last() {
            Some(previous) => (previous.header.name.to_string(), previous.header.to_bytes()),
            None => (MARKER.to_owned(), self.tail.header.store.to_marker()),
        };
        let mut file = self.dir.open(&name)?;
        file.write_at(0, &bytes)?;
        file.sync()
    }

    /// Cuts off padding and a torn batch, and makes durable the whole ones past the durable point. They are
    /// written again because after a failed sync the system may hold them in its cache and never write them.
    fn repair_tail(&mut self, unsynced: &[u8]) -> Result<()> {
        self.file.write_at(0, &self.tail.header.to_bytes())?;
        self.file.write_at(self.tail.header.durable_len, unsynced)?;
        self.file.truncate(self.tail.len)?;
        self.file.sync()
    }

    /// Makes `batch` durable, with one flush.
    pub fn append(&mut self, batch: &mut Batch, segment_bytes: u64) -> Result<()> {
        if self.tail.header.state == State::Sealed {
            // Bytes after a seal are damage, so the seal must be durably gone first.
            self.mark(State::Open)?;
        }
        let bytes = batch.finish(&self.tail.header, self.tail.len);
        let (end, padding) = (self.tail.len + bytes.len() as u64, PADDING_BYTES.min(segment_bytes / 2));
        if end > self.padded_len && bytes.len() as u64 <= padding / MIN_BATCHES_PER_PADDING {
            self.file.write_at(end, &vec![0; padding as usize])?;
            self.padded_len = end + padding;
        }
        self.file.write_at(self.tail.len, bytes)?;
        self.mark(State::Open)?;
        (self.tail.len, self.padded_len) = (end, self.padded_len.max(end));
        self.live_bytes = self.live_bytes.saturating_add_signed(batch.growth());
        self.since_compaction = self.since_compaction.max(Change::Appended);
        Ok(())
    }

    /// Records in the tail's header that all of it, up to the batch being appended, is durable; and syncs.
    fn mark(&mut self, state: State) -> Result<()> {
        self.tail.header = Header { state, durable_len: self.tail.len, ..self.tail.header };
        self.file.write_at(0, &self.tail.header.to_bytes())?;
        self.file.sync()
    }

    /// Marks the tail as sealed or continued. Bytes after its end are then damage, so they must be durably gone.
    fn end_tail(&mut self, state: State) -> Result<()> {
        if self.padded_len > self.tail.len {
            self.file.truncate(self.tail.len)?;
            self.file.sync()?;
            self.padded_len = self.tail.len;
        }
        self.mark(state)
    }

    /// Starts a new segment, if the last has reached `min_bytes` and is not empty.
    pub fn roll(&mut self, min_bytes: u64) -> Result<()> {
        if self.tail.len < min_bytes || self.tail.len == HEADER_BYTES {
            return Ok(());
        }
        let next =
            create_segment(&self.dir, Header::new(self.tail.header.store, self.tail.header.name.next()))?;
        self.end_tail(State::Continued)?;
        self.file = self.dir.open(&next.header.name.to_string())?;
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

    /// Puts a finished draft in the place of the full segments that it covers, and returns those.
    pub fn replace(&mut self, draft: Draft, merged: Extent) -> Result<Vec<Extent>> {
        draft.publish()?;
        let start = self.full.partition_point(|old| old.header.name.first < merged.header.name.first);
        let end = self.full.partition_point(|old| old.header.name.last <= merged.header.name.last);
        Ok(self.full.splice(start..end, [merged]).collect())
    }

    /// Maps all that is durable. The mappings stay valid whatever is appended or compacted later.
    pub fn snapshot(&self) -> Result<Vec<Segment>> {
        let tail = Extent { header: Header { durable_len: self.tail.len, ..self.tail.header }, ..self.tail };
        self.full.iter().chain([&tail]).map(|&extent| Segment::map(&self.dir, extent)).collect()
    }

    pub fn disk_bytes(&self) -> u64 {
        self.full.iter().map(|extent| extent.len).sum::<u64>() + self.tail.len
    }

    pub fn segment_count(&self) -> usize {
        self.full.len() + 1
    }
}

fn create_segment(dir: &Dir, header: Header) -> Result<Extent> {
    let mut draft = Draft::new(dir, header)?;
    let extent = draft.finish(header.name.last, State::Open)?;
    draft.publish()?;
    dir.sync()?;
    Ok(extent)
}
