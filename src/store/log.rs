//! The chain of segments of an open store, and appending to its last.

use std::sync::{Arc, Mutex};

use super::disk::{Dir, File};
use super::draft::Draft;
use super::error::{Error, Result, Trouble};
use super::format::{Batch, Growth, HEADER_BYTES, Header, MARKER, SegmentName, State, StoreId, VERSION};
use super::lock;
use super::options::Options;
use super::recovery::{Depth, Extent, Holding, Image, Layout, Segment};
use super::reserve::{Need, Reserve};

/// How many zeros are written ahead of small batches. A sync that changes no length and allocates no block has
/// only data to write, and no metadata.
const PADDING_BYTES: u64 = 64 << 10;
/// Zeros double the bytes written, so they must pay for that by serving at least this many batches.
const MIN_BATCHES_PER_PADDING: u64 = 4;

/// After fatal trouble the log must not be written again: what the disk then holds is unknown.
pub(super) struct Log {
    dir: Dir,
    segment_bytes: u64,
    /// Every segment but the last.
    full: Vec<Extent>,
    tail: Extent,
    /// The tail's file, until the log is closed.
    file: Option<File>,
    /// The length of the tail's file. Past the tail's own, it holds zeros.
    padded_len: u64,
    /// The marker's format version.
    pub version: u32,
    /// The marker's file while that is an earlier one, so that a flush never needs a descriptor.
    old_marker: Option<File>,
    /// The weight of the live payloads.
    pub live_bytes: u64,
    /// At least their number.
    live_entries: u64,
    reserve: Reserve,
    /// While compaction has the reserve, the error that made it take that. Nothing is appended meanwhile.
    lent_for: Option<Error>,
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
    /// A log that can only be read.
    pub fn of(dir: &Dir, version: u32, image: &Image, options: &Options) -> Self {
        let mut chain: Vec<_> = image.segments.iter().map(|segment| segment.extent).collect();
        let tail = chain
            .pop()
            .unwrap_or_else(|| Extent::pristine(Header::new(StoreId::random(), SegmentName::FIRST)));
        let log = Self {
            dir: dir.clone(),
            segment_bytes: options.segment_bytes,
            full: chain,
            tail,
            file: None,
            padded_len: tail.len,
            version,
            old_marker: None,
            live_bytes: image.live_bytes(),
            live_entries: image.live_entries(),
            reserve: Reserve::new(dir),
            lent_for: None,
            since_compaction: Change::None,
            size: Arc::default(),
        };
        log.publish_size();
        log
    }

    /// Reads a store that the caller has locked, and tidies up after a crash. A damaged store is not changed.
    pub fn recover(dir: &Dir, options: &Options) -> Result<(Self, Image)> {
        let (mut layout, workers) = (Layout::read(dir)?, options.workers());
        let segments = layout.scan(dir, Depth::Checksums, Holding::Whole, workers)?;
        layout.fault.take().map_or(Ok(()), Err)?;
        let mut image = Image::new(segments, workers)?;

        // A killed process can leave names that this one sees and that power loss would undo.
        dir.sync()?;
        if !layout.leftovers.is_empty() {
            layout.leftovers.iter().try_for_each(|file| dir.remove(file))?;
            dir.sync()?;
        }
        let mut log = Self::of(dir, layout.version(), &image, options);
        let tail = log.tail;
        log.file = Some(match image.segments.is_empty() {
            true => create_segment(dir, tail.header)?,
            false => dir.open(&tail.header.name.to_string())?,
        });
        log.old_marker = (log.version < VERSION).then(|| dir.open(MARKER)).transpose()?;
        if tail.is_pristine() {
            log.confirm_tail()?;
        }
        if let Some(last) = image.segments.last_mut().filter(|_| tail.header.state == State::Open) {
            last.unmapped(|unsynced| log.repair_tail(unsynced))?;
        }
        Ok((log, image))
    }

    /// Lets go of the files and the directory. Windows could not move or remove them otherwise.
    pub fn close(&mut self) {
        (self.file, self.old_marker) = (None, None);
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
        if let Some(mut marker) = self.old_marker.take() {
            self.version = VERSION;
            marker.write_at(0, &self.tail.header.store.to_marker(VERSION))?;
            marker.sync()?;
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

    /// Makes `batch` durable, with one flush. Only one that mostly removes may use up the reserve.
    pub fn append(&mut self, batch: &mut Batch) -> Result<(), Trouble> {
        self.lent_for.clone().map_or(Ok(()), |error| Err(Trouble::Passing(error)))?;
        let (growth, need) = (batch.growth(), self.need(self.tail.len + batch.len() as u64, batch.growth()));
        let frees = -2 * growth.weight >= batch.len() as i64;
        if !frees {
            self.reserve.fill(need).map_err(Trouble::Passing)?;
        }
        self.upgrade()?;
        if self.tail.header.state == State::Sealed {
            // Bytes after a seal are damage, so the seal must be durably gone first.
            self.mark(State::Open)?;
        }
        let bytes = batch.finish(&self.tail.header, self.tail.len);
        match self.write_past_end(bytes, PADDING_BYTES.min(self.segment_bytes / 2)) {
            Err(Trouble::Passing(_)) => {
                if frees {
                    self.reserve.release_for_removals(self.need(0, growth));
                }
                self.write_past_end(bytes, 0)?;
            }
            written => written?,
        }
        self.mark(State::Open)?;
        self.tail.len += bytes.len() as u64;
        self.live_bytes = self.live_bytes.saturating_add_signed(growth.weight);
        self.live_entries = self.live_entries.saturating_add_signed(growth.entries);
        self.since_compaction = self.since_compaction.max(Change::Appended);
        Ok(())
    }

    /// If the disk is full, this durably takes back what it has written.
    fn write_past_end(&mut self, bytes: &[u8], padding: u64) -> Result<(), Trouble> {
        let (file, start) = (self.file.as_mut().ok_or(Error::Closed)?, self.tail.len);
        let end = start + bytes.len() as u64;
        let pads = end > self.padded_len && bytes.len() as u64 <= padding / MIN_BATCHES_PER_PADDING;
        let padded = if pads { file.write_at(end, &vec![0; padding as usize]) } else { Ok(()) };
        let written = padded.and_then(|()| file.write_at(start, bytes)).map_err(Trouble::unless_full);
        self.padded_len = self.padded_len.max(if pads { end + padding } else { end });
        match written {
            Err(Trouble::Passing(lack)) if self.cut_padding().is_err() => Err(Trouble::Fatal(lack)),
            written => written,
        }
    }

    fn largest_segment_bytes(&self) -> u64 {
        self.full.iter().map(|extent| extent.len).fold(self.tail.len, u64::max)
    }

    /// What the reserve should be with a segment of this size, after this growth.
    fn need(&self, segment_bytes: u64, growth: Growth) -> Need {
        Need::new(
            self.largest_segment_bytes().max(segment_bytes),
            self.live_bytes.saturating_add_signed(growth.weight),
            self.live_entries.saturating_add_signed(growth.entries),
            PADDING_BYTES.min(self.segment_bytes),
        )
    }

    /// How large a compaction may make a segment. The reserve must be enough to rewrite that one day.
    pub fn room_to_merge(&mut self) -> u64 {
        let (largest, merged) =
            (self.largest_segment_bytes(), self.largest_segment_bytes() + self.segment_bytes);
        let need = self.need(merged, Growth::default());
        if self.reserve.fill(need).is_ok() { merged } else { largest }
    }

    /// Gives the reserve to a compaction that has met `lack`, and returns how large that may make a segment.
    pub fn lend_reserve(&mut self, lack: Error) -> u64 {
        self.lent_for = Some(lack);
        self.largest_segment_bytes().min(self.reserve.release() / 2)
    }

    /// Follows a compaction.
    pub fn renew_reserve(&mut self) {
        self.lent_for = None;
        self.reserve.fit(self.need(0, Growth::default()));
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
        self.cut_padding()?;
        self.mark(state)
    }

    fn cut_padding(&mut self) -> Result<()> {
        if self.padded_len > self.tail.len {
            let file = self.file.as_mut().ok_or(Error::Closed)?;
            file.truncate(self.tail.len)?;
            file.sync()?;
            self.padded_len = self.tail.len;
        }
        Ok(())
    }

    /// Starts a new segment, if the last has reached `min_bytes` and is not empty.
    pub fn roll(&mut self, min_bytes: u64) -> Result<(), Trouble> {
        self.upgrade()?;
        if self.tail.len < min_bytes || self.tail.len == HEADER_BYTES {
            return Ok(());
        }
        let next = Extent::pristine(Header::new(self.tail.header.store, self.tail.header.name.next()));
        let file = create_segment(&self.dir, next.header)?;
        self.end_tail(State::Continued)?;
        (self.file, self.padded_len) = (Some(file), next.len);
        self.full.push(std::mem::replace(&mut self.tail, next));
        Ok(())
    }

    /// The number of the segment that the next batch goes to.
    pub fn last_number(&self) -> u64 {
        self.tail.header.name.last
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
    pub fn replace(&mut self, draft: Draft, merged: Extent) -> Result<Vec<Extent>, Trouble> {
        draft.publish()?;
        let start = self.full.partition_point(|old| old.header.name.first < merged.header.name.first);
        let end = self.full.partition_point(|old| old.header.name.last <= merged.header.name.last);
        let replaced = self.full.splice(start..end, [merged]).collect();
        self.publish_size();
        Ok(replaced)
    }

    /// Maps all that is durable, from segment number `since` on. The mappings stay valid whatever is appended or
    /// compacted later.
    pub fn snapshot(&self, since: u64) -> Result<Vec<Segment>> {
        let tail = Extent { header: Header { durable_len: self.tail.len, ..self.tail.header }, ..self.tail };
        let extents = self.full.iter().chain([&tail]).filter(|extent| extent.header.name.last >= since);
        extents.map(|&extent| Segment::open(&self.dir, extent, Holding::Whole)).collect()
    }

    /// Brings `size` up to date.
    pub fn publish_size(&self) {
        let disk_bytes = self.full.iter().map(|extent| extent.len).sum::<u64>() + self.tail.len;
        *lock(&self.size) = Size { disk_bytes, live_bytes: self.live_bytes, segments: self.full.len() + 1 };
    }
}

fn create_segment(dir: &Dir, header: Header) -> Result<File, Trouble> {
    let mut draft = Draft::new(dir, header)?;
    draft.finish(header.name.last, State::Open)?;
    let file = draft.publish()?;
    dir.sync()?;
    Ok(file)
}
