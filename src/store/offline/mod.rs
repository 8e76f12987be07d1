//! Examines and copies a store without opening it. The `txmedley` tool is built on these functions.
//!
//! None of them changes a byte of its source, or needs the types of its collections. All but the two that salvage take
//! no lock, so they work on a store that is in use, and see all that it had synced before the call. Each calls `progress`
//! as it goes, from any thread; pass `|_| {}` to ignore that.
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path();
//! use txmedley::store::offline;
//!
//! let store = txmedley::Store::open(path)?;
//! txmedley::Queue::open(&store, "orders")?.push(17_u32);
//! store.close()?;
//!
//! let report = offline::check(path, |_| {})?;
//! assert_eq!((report.sealed, report.collections[0].entries), (true, 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(super) mod dump;
mod remains;
pub(super) mod rescue;

use std::io::Write;
use std::path::Path;

pub use self::remains::Hole;
pub use self::rescue::{Rescue, RescuedCollection};
use super::catalog::CollectionInfo;
use super::copy::{copy, destination};
use super::disk::{Access, Dir, Lock};
use super::error::{Damage, Error, Result};
use super::format::State;
use super::progress::{Observer, Progress};
use super::recovery::{Depth, Holding, Image, Layout, Workers, glance, lock_store};

/// What a store holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The version of the file format.
    pub format_version: u32,
    /// Whether the store was closed. If not, it is open, or its last owner crashed.
    pub sealed: bool,
    /// The number of segment files.
    pub segments: usize,
    /// The size of their sound parts.
    pub disk_bytes: u64,
    /// About how much of that is live.
    pub live_bytes: u64,
    /// The size of a half-written last batch, which the next open drops.
    pub torn_bytes: u64,
    /// The collections, in order of name.
    pub collections: Vec<CollectionReport>,
}

/// What one collection holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CollectionReport {
    /// Its name, kind and types.
    pub info: CollectionInfo,
    /// The number of entries.
    pub entries: u64,
    /// About how many bytes they take on disk.
    pub live_bytes: u64,
}

/// What [`salvage`] saved, and what it could not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvage {
    /// What was copied.
    pub saved: Report,
    /// The damage that the source has, if any.
    pub damage: Option<Error>,
    /// The size of what is still in the source's segments after the damage, and was not copied.
    pub lost_bytes: u64,
    /// Whether the copy is a state that the store once had. It is not if the damage lies in a part that had
    /// been compacted: then the copy's entries are all genuine, but any entry may be missing.
    pub consistent: bool,
}

/// Reports on the store at `path`.
///
/// # Errors
///
/// Those of opening the store: it is absent, damaged, or of another version.
pub fn stat(path: impl AsRef<Path>, progress: impl Fn(Progress) + Sync) -> Result<Report> {
    Ok(Survey::sound(&Dir::existing(path.as_ref())?, Depth::Checksums, &progress)?.report())
}

/// As [`stat`], and also checks that every key and value is well formed, and that no two payloads share an id.
///
/// # Errors
///
/// As for [`stat`].
pub fn check(path: impl AsRef<Path>, progress: impl Fn(Progress) + Sync) -> Result<Report> {
    check_dir(&Dir::existing(path.as_ref())?, &progress)
}

/// Copies the store at `from` to `to`, which must be absent or an empty directory.
///
/// # Errors
///
/// As for [`stat`]; or the copy cannot be written.
pub fn backup(
    from: impl AsRef<Path>,
    to: impl AsRef<Path>,
    progress: impl Fn(Progress) + Sync,
) -> Result<Report> {
    let from = Dir::existing(from.as_ref())?;
    let survey = Survey::sound(&from, Depth::Checksums, &progress)?;
    copy(&survey.image.segments, survey.layout.version(), destination(to.as_ref(), &from)?, &progress)?;
    Ok(survey.report())
}

/// Copies the longest sound prefix of the store at `from` to `to`, which must be absent or an empty directory.
///
/// # Errors
///
/// The source is absent, in use, unreadable or of another version; or the copy cannot be written.
pub fn salvage(
    from: impl AsRef<Path>,
    to: impl AsRef<Path>,
    progress: impl Fn(Progress) + Sync,
) -> Result<Salvage> {
    let from = Dir::existing(from.as_ref())?;
    Survey::prefix(&from, Depth::Values, &progress)?.salvage(|| destination(to.as_ref(), &from), &progress)
}

/// Like [`salvage`], but copies every sound entry, also those after the damage. The copy need not be a state that the
/// store ever had: the result says which collections may lack entries, or hold stale ones.
///
/// # Errors
///
/// As for [`salvage`]; or neither the marker nor any header is sound.
pub fn salvage_all(
    from: impl AsRef<Path>,
    to: impl AsRef<Path>,
    progress: impl Fn(Progress) + Sync,
) -> Result<Rescue> {
    let from = Dir::existing(from.as_ref())?;
    let _lock = lock_to_salvage(&from)?;
    // This refuses another version.
    Layout::read(&from)?;
    rescue::rescue(&from, || destination(to.as_ref(), &from), &progress)
}

/// Writes the entries of the store at `path`, or of just one collection, to `out`: a line of JSON each. The manual's
/// page on durability gives the form.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// let store = txmedley::Store::open(dir.path())?;
/// txmedley::HashMap::open(&store, "ages")?.set("ada".to_owned(), 36_u8);
/// store.sync()?;
///
/// let mut lines = Vec::new();
/// txmedley::store::offline::dump(dir.path(), None, &mut lines, |_| {})?;
/// assert_eq!(lines.trim_ascii_end(), br#"{"collection":"ages","key":"ada","value":36}"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// As for [`stat`]; [`Error::NoSuchCollection`]; or `out` fails.
pub fn dump(
    path: impl AsRef<Path>,
    collection: Option<&str>,
    mut out: impl Write,
    progress: impl Fn(Progress) + Sync,
) -> Result<()> {
    dump::write(
        &Survey::sound(&Dir::existing(path.as_ref())?, Depth::Checksums, &progress)?.image,
        collection,
        &mut out,
    )
}

fn lock_to_salvage(dir: &Dir) -> Result<Option<Lock>> {
    match lock_store(dir, Access::Read, false) {
        // There is nothing to lock, and no one can open the store.
        Err(Error::Damaged { damage: Damage::Missing | Damage::NotAFile, .. }) => Ok(None),
        lock => lock.map(Some),
    }
}

pub(super) fn check_dir(dir: &Dir, observer: Observer<'_>) -> Result<Report> {
    let survey = Survey::sound(dir, Depth::Values, observer)?;
    survey.image.check_serials()?;
    Ok(survey.report())
}

pub(super) struct Survey {
    layout: Layout,
    pub image: Image,
    _lock: Option<Lock>,
}

impl Survey {
    /// One state of a store that is not damaged.
    pub fn sound(dir: &Dir, depth: Depth, observer: Observer<'_>) -> Result<Self> {
        let (layout, image) = glance(dir, depth, Holding::Nothing, Workers::on_all_cores(observer))?;
        Ok(Self { layout, image, _lock: None })
    }

    /// The sound prefix of a store, under a reader's lock.
    pub fn prefix(dir: &Dir, depth: Depth, observer: Observer<'_>) -> Result<Self> {
        let (lock, workers) = (lock_to_salvage(dir)?, Workers::on_all_cores(observer));
        let mut layout = Layout::read(dir)?;
        let image = Image::new(layout.scan(dir, depth, Holding::Whole, workers)?, workers)?;
        Ok(Self { layout, image, _lock: lock })
    }

    pub fn salvage(&self, to: impl FnOnce() -> Result<Dir>, observer: Observer<'_>) -> Result<Salvage> {
        let segments = &self.image.segments;
        match &self.layout.fault {
            Some(fault @ Error::Io { .. }) => return Err(fault.clone()),
            Some(fault @ Error::Version { .. }) if segments.is_empty() => return Err(fault.clone()),
            _ => copy(segments, self.layout.version(), to()?, observer)?,
        }
        // Compaction has already applied removals from as far as the horizon, so a shorter prefix has holes.
        let extents = || segments.iter().map(|segment| segment.extent);
        let horizon = extents().map(|extent| extent.header.horizon).max().unwrap_or(0);
        let whole = extents().filter(|extent| {
            extent.header.state == State::Continued && extent.len >= extent.header.durable_len
        });
        let consistent = whole.map(|extent| extent.header.name.last).max().unwrap_or(0) >= horizon;
        let saved = Report { sealed: true, torn_bytes: 0, ..self.report() };
        let damage = self.layout.fault.clone();
        let lost_bytes = if damage.is_some() { self.layout.segment_bytes - saved.disk_bytes } else { 0 };
        Ok(Salvage { saved, damage, lost_bytes, consistent })
    }

    fn report(&self) -> Report {
        let Self { image, layout, .. } = self;
        let disk_bytes = image.segments.iter().map(|segment| segment.extent.len).sum();
        let collections = image.catalog.listings.iter().map(|listing| {
            let usage = image.usage(listing.collection);
            CollectionReport { info: listing.info.clone(), entries: usage.entries, live_bytes: usage.weight }
        });
        Report {
            format_version: layout.version(),
            sealed: layout.chain.last().is_some_and(|last| last.header.state == State::Sealed),
            segments: image.segments.len(),
            disk_bytes,
            live_bytes: image.live_bytes(),
            torn_bytes: layout.chain.iter().map(|extent| extent.len).sum::<u64>() - disk_bytes,
            collections: collections.collect(),
        }
    }
}
