//! Writes a new segment under a temporary name, so that it appears whole or not at all.

use super::disk::{Dir, File};
use super::error::Result;
use super::format::{Batch, HEADER_BYTES, Header, Highest, SegmentName, State, TEMPORARY_SUFFIX};
use super::recovery::Extent;

/// How much a draft gathers before it writes.
const WRITE_BYTES: usize = 1 << 20;

pub(super) struct Draft {
    dir: Dir,
    temporary: String,
    file: File,
    extent: Extent,
    pub batch: Batch,
    published: bool,
}

impl Draft {
    pub fn new(dir: &Dir, header: Header) -> Result<Self> {
        let temporary = format!("{}{TEMPORARY_SUFFIX}", header.name);
        let file = dir.create(&temporary)?;
        let extent = Extent { header, len: HEADER_BYTES };
        Ok(Self { dir: dir.clone(), temporary, file, extent, batch: Batch::default(), published: false })
    }

    pub fn len(&self) -> u64 {
        self.extent.len + self.batch.len() as u64
    }

    pub fn raise_highest(&mut self, highest: Highest) {
        self.extent.header.highest.raise(highest);
    }

    /// Writes the batch out if it is large.
    pub fn spill(&mut self) -> Result<()> {
        if self.batch.len() >= WRITE_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn write_batch(&mut self) -> Result<()> {
        if !self.batch.is_empty() {
            let bytes = self.batch.finish(&self.extent.header, self.extent.len);
            self.file.write_at(self.extent.len, bytes)?;
            self.extent.len += bytes.len() as u64;
            self.batch.clear(2 * WRITE_BYTES);
        }
        Ok(())
    }

    /// Makes the contents durable, as the segments up to number `last`.
    pub fn finish(&mut self, last: u64, state: State) -> Result<Extent> {
        self.write_batch()?;
        let Extent { header, len } = &mut self.extent;
        *header = Header { name: SegmentName { last, ..header.name }, state, durable_len: *len, ..*header };
        self.file.write_at(0, &header.to_bytes())?;
        self.file.sync()?;
        Ok(self.extent)
    }

    /// Gives a finished draft its name. The caller syncs the directory.
    pub fn publish(mut self) -> Result<()> {
        self.dir.rename(&self.temporary, &self.extent.header.name.to_string())?;
        self.published = true;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.published {
            // This only gives the space back sooner: the next recovery removes temporary files too.
            let _ = self.dir.remove(&self.temporary);
        }
    }
}
