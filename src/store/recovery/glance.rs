//! Reads a store that a writer may be changing.
//!
//! The files are opened one after another, so they can be of different moments. The rules that tell a sound copy from a
//! mixed one tell that too, and the reader then tries again.

use std::io::ErrorKind::{NotFound, UnexpectedEof};
use std::time::Duration;

use super::layout::find_marker;
use super::{Depth, Holding, Image, Layout, Workers};
use crate::store::disk::Dir;
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{HEADER_BYTES, MARKER, SegmentName};

/// A fault is real if it is found this many more times, among the same files.
const CONFIRMATIONS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(2);
const MAX_TRIES: u32 = 10_000;

/// One state of the store, which includes all that was synced before the call.
pub fn glance(dir: &Dir, depth: Depth, holding: Holding, workers: Workers<'_>) -> Result<(Layout, Image)> {
    let (mut last, mut confirmations, mut tries) = (None, 0, 1);
    loop {
        let error = match try_once(dir, depth, holding, workers) {
            Err(error) if may_be_a_race(&error) && tries < MAX_TRIES => error,
            outcome => return outcome,
        };
        let found = Some((error.to_string(), dir.list()?));
        confirmations = if found == last { confirmations + 1 } else { 0 };
        if confirmations == CONFIRMATIONS {
            return Err(error);
        }
        std::thread::sleep(PAUSE * confirmations);
        (last, tries) = (found, tries + 1);
    }
}

/// A writer changes headers, lengths and names. It changes no block that a header vouches for.
fn may_be_a_race(error: &Error) -> bool {
    match error {
        Error::Damaged { offset, damage, .. } => *offset == 0 || *damage == Damage::Overlong,
        _ => matches!(error.io_kind(), Some(NotFound | UnexpectedEof)),
    }
}

fn try_once(dir: &Dir, depth: Depth, holding: Holding, workers: Workers<'_>) -> Result<(Layout, Image)> {
    let still = dir.still(|file| file == MARKER || SegmentName::parse(file).is_some(), HEADER_BYTES)?;
    find_marker(&still, false)?;
    let mut layout = Layout::read(&still)?;
    // Version 1 has no such rules. Its files are of one moment if all are still there.
    for extent in layout.chain.iter().rev().skip(1).filter(|_| layout.version() == 1) {
        let file = extent.header.name.to_string();
        if dir.len(&file)? != extent.len {
            return Err(dir.damaged(&file, 0, Damage::Stale));
        }
    }
    let segments = layout.scan(&still, depth, holding, workers)?;
    layout.fault.take().map_or(Ok(()), Err)?;
    let image = Image::new(segments, workers)?;
    if holding == Holding::Whole {
        still.close();
    }
    Ok((layout, image))
}
