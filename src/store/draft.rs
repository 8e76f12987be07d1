//! Writes a new segment under a temporary name, so that it appears whole or not at all.

use std::io::ErrorKind;

use super::disk::{Dir, File};
use super::error::{Result, Trouble};
use super::format::{Batch, HEADER_BYTES, Header, Highest, SegmentName, State, TEMPORARY_SUFFIX};
use super::recovery::Extent;

/// How much a draft gathers before it writes.
const WRITE_BYTES: usize = 1 << 20;

pub(super) struct Draft {
    file: File,
    temporary: Temporary,
    extent: Extent,
    pub batch: Batch,
}

/// A file that is removed unless its name is taken.
struct Temporary(Dir, Option<String>);

impl Draft {
    pub fn new(dir: &Dir, header: Header) -> Result<Self, Trouble> {
        let name = format!("{}{TEMPORARY_SUFFIX}", header.name);
        let file = match dir.create(&name) {
            // An earlier draft could not be removed.
            Err(error) if error.io_kind() == Some(ErrorKind::AlreadyExists) => {
                dir.remove(&name).and_then(|()| dir.create(&name))
            }
            created => created,
        };
        let (file, extent) = (file.map_err(Trouble::aside)?, Extent { header, len: HEADER_BYTES });
        Ok(Self { file, temporary: Temporary(dir.clone(), Some(name)), extent, batch: Batch::default() })
    }

    pub fn len(&self) -> u64 {
        self.extent.len + self.batch.len() as u64
    }

    pub fn raise_highest(&mut self, highest: Highest) {
        self.extent.header.highest.raise(highest);
    }

    /// Writes the batch out if it is large.
    pub fn spill(&mut self) -> Result<(), Trouble> {
        if self.batch.len() >= WRITE_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn write_batch(&mut self) -> Result<(), Trouble> {
        if !self.batch.is_empty() {
            let bytes = self.batch.finish(&self.extent.header, self.extent.len);
            self.file.write_at(self.extent.len, bytes).map_err(Trouble::aside)?;
            self.extent.len += bytes.len() as u64;
            self.batch.clear(2 * WRITE_BYTES);
        }
        Ok(())
    }

    /// Makes the contents durable, as the segments up to number `last`.
    pub fn finish(&mut self, last: u64, state: State) -> Result<Extent, Trouble> {
        self.write_batch()?;
        let Extent { header, len } = &mut self.extent;
        *header = Header { name: SegmentName { last, ..header.name }, state, durable_len: *len, ..*header };
        self.file.write_at(0, &header.to_bytes()).map_err(Trouble::aside)?;
        self.file.sync().map_err(Trouble::unless_full)?;
        Ok(self.extent)
    }

    /// Gives a finished draft its name. The caller syncs the directory.
    pub fn publish(self) -> Result<File, Trouble> {
        let Self { file, mut temporary, extent, .. } = self;
        let name = extent.header.name.to_string();
        let Temporary(dir, old) = &mut temporary;
        // Windows may refuse to replace a file that a reader has open.
        let trouble = if cfg!(windows) { Trouble::aside } else { Trouble::unless_full };
        old.iter().try_for_each(|old| dir.rename(old, &name)).map_err(trouble)?;
        *old = None;
        Ok(file.renamed(&name))
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        // This only gives the space back sooner: the next compaction or recovery removes temporary files too.
        let _ = self.1.as_ref().map(|name| self.0.remove(name));
    }
}
