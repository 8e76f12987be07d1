//! Disk space that is set aside, so that a store on a full disk can still remove data and compact.

use std::ops::RangeInclusive;

use super::disk::{Dir, File};
use super::error::{Error, Result};
use super::format::{MARKER, MARKER_BYTES, RESERVE};

/// So many removals fit, unless the store has fewer entries.
const MAX_REMOVALS: u64 = 2 << 20;
const REMOVAL_BYTES: u64 = 8;

/// How much is to be set aside.
#[derive(Clone, Copy)]
pub(super) struct Need {
    for_compaction: u64,
    for_removals: u64,
}

impl Need {
    /// `margin_bytes` is for headers, and for the disk's rounding to whole blocks.
    pub fn new(largest_segment_bytes: u64, live_bytes: u64, entries: u64, margin_bytes: u64) -> Self {
        // Live bytes are an estimate, which is at least half of the truth.
        let most = 2 * live_bytes;
        Self {
            for_compaction: largest_segment_bytes.min(most) + margin_bytes,
            for_removals: (entries.min(MAX_REMOVALS) * REMOVAL_BYTES).min(most) + margin_bytes,
        }
    }

    /// In steps of up to an eighth, so that the reserve seldom changes.
    fn total(self) -> u64 {
        let bytes = self.for_compaction + self.for_removals;
        bytes.next_multiple_of((bytes.next_power_of_two() / 16).max(1))
    }
}

/// Only a lack of space is its error. After any other, the store goes on with the reserve that it has.
pub(super) struct Reserve {
    dir: Dir,
    /// How much the file has, once that has been asked.
    held_bytes: Option<u64>,
    /// The last size that it could not be given, though there was no lack of space.
    futile_bytes: u64,
}

impl Reserve {
    pub fn new(dir: &Dir) -> Self {
        Self { dir: dir.clone(), held_bytes: None, futile_bytes: 0 }
    }

    /// The file that has it, and how much of that is contents.
    fn open(&self) -> Result<(File, u64)> {
        if self.dir.allocates_past_end() {
            return Ok((self.dir.open(MARKER)?, MARKER_BYTES));
        }
        let open = if self.dir.len(RESERVE).is_ok() { Dir::open } else { Dir::create };
        Ok((open(&self.dir, RESERVE)?, 0))
    }

    /// Brings it within `bytes`, or else leaves it as it was.
    fn resize(&mut self, bytes: RangeInclusive<u64>) -> Result<()> {
        if self.held_bytes.is_some_and(|held| bytes.contains(&held))
            || (1..=self.futile_bytes).contains(bytes.start())
        {
            return Ok(());
        }
        let resized = self.open().and_then(|(mut file, contents)| {
            let reset = |file: &mut File, bytes| {
                file.truncate(contents).and_then(|()| file.allocate(contents.max(bytes)))
            };
            let held = file.space()?;
            let resized = match held {
                held if held < *bytes.start() => file.allocate(*bytes.start()),
                held if held > *bytes.end() => reset(&mut file, *bytes.end()),
                _ => Ok(()),
            };
            // A failure may have taken all that was free, or given up what the file had.
            if resized.is_err() && file.space()? != held {
                let _ = reset(&mut file, held.min(*bytes.end()));
            }
            let is_short = *self.held_bytes.insert(file.space()?) < *bytes.start();
            if is_short && !resized.as_ref().is_err_and(Error::is_lack_of_space) {
                self.futile_bytes = *bytes.start();
            }
            resized
        });
        resized.or_else(|error| if error.is_lack_of_space() { Err(error) } else { Ok(()) })
    }

    pub fn fill(&mut self, need: Need) -> Result<()> {
        self.resize(need.total()..=u64::MAX)
    }

    /// Makes it not much larger than is needed, and as much of that as it can be.
    pub fn fit(&mut self, need: Need) {
        let (total, mut short_bytes) = (need.total(), 0);
        while short_bytes < total && self.resize(total - short_bytes..=2 * total).is_err() {
            short_bytes = (2 * short_bytes).max(total / 256 + 1);
        }
    }

    pub fn release_for_removals(&mut self, need: Need) {
        let _ = self.resize(0..=need.for_compaction);
    }

    /// Returns how much it had.
    pub fn release(&mut self) -> u64 {
        let held = self.open().and_then(|(file, _)| file.space());
        let _ = self.resize(0..=0);
        held.unwrap_or(0)
    }
}
