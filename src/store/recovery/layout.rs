//! Finds the chain of segments in a directory.

use std::collections::BTreeSet;

use super::parallel::Workers;
use super::segment::{Depth, Extent, Holding, Segment};
use crate::store::disk::{Access, Dir, Lock};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{
    Header, MARKER, MARKER_BYTES, Marker, SegmentName, State, TEMPORARY_SUFFIX, UNFINISHED_COPY, VERSION,
};
use crate::store::progress::{Meter, Phase};
use crate::store::sort::sort_by;

/// Locks the store in `dir`. With `create`, an empty directory becomes a half-made store first.
pub fn lock_store(dir: &Dir, access: Access, create: bool) -> Result<Lock> {
    find_marker(dir, create)?;
    dir.len(MARKER).and_then(|_| dir.lock(MARKER, access))
}

pub fn find_marker(dir: &Dir, create: bool) -> Result<()> {
    let files = dir.list()?;
    let not_a_store = |reason| Err(Error::NotAStore { path: dir.path().into(), reason });
    if files.contains(UNFINISHED_COPY) {
        return not_a_store("it is a backup or salvage that did not finish");
    }
    if !files.contains(MARKER) {
        if files.iter().any(|file| SegmentName::parse(file).is_some()) {
            return Err(dir.damaged(MARKER, 0, Damage::Missing));
        }
        // The root of a new file system has a lost+found.
        if files.iter().any(|file| file != "lost+found") {
            return not_a_store("the directory holds other files");
        }
        if !create {
            return not_a_store("the directory is empty");
        }
        match dir.create(MARKER) {
            // Someone else is creating the store too. The lock decides between us.
            Err(Error::Io { cause, .. }) if cause.kind() == std::io::ErrorKind::AlreadyExists => {}
            created => drop(created?),
        }
    }
    Ok(())
}

/// The segments in order, and the files that are temporary or have been replaced.
pub fn sort_files(files: &BTreeSet<String>) -> (Vec<SegmentName>, Vec<String>) {
    let is_temporary =
        |file: &&String| file.strip_suffix(TEMPORARY_SUFFIX).and_then(SegmentName::parse).is_some();
    let mut leftovers: Vec<_> = files.iter().filter(is_temporary).cloned().collect();
    let mut segments: Vec<_> = files.iter().filter_map(|file| SegmentName::parse(file)).collect();
    // A merged segment sorts before the ones that it replaces.
    sort_by(&mut segments, |a, b| a.first.cmp(&b.first).then(b.last.cmp(&a.last)));
    let mut covered = 0;
    segments.retain(|name| {
        let replaced = name.last <= covered;
        covered = covered.max(name.last);
        leftovers.extend(replaced.then(|| name.to_string()));
        !replaced
    });
    (segments, leftovers)
}

#[derive(Default)]
pub struct Layout {
    /// `None` if it is damaged, or the store is half made.
    pub marker: Option<Marker>,
    /// The log in order, up to the first fault. With no fault, it is empty only in a half-made store.
    pub chain: Vec<Extent>,
    /// Files that a crash left behind, which hold nothing that the chain does not.
    pub leftovers: Vec<String>,
    /// The size of all segments that are not leftovers, sound or not.
    pub segment_bytes: u64,
    /// The first reason that the store cannot be opened.
    pub fault: Option<Error>,
}

impl Layout {
    pub fn read(dir: &Dir) -> Result<Self> {
        let files = dir.list()?;
        let (segments, leftovers) = sort_files(&files);
        let mut layout = Self { leftovers, ..Self::default() };
        let segments: Vec<_> = segments.into_iter().map(|name| (name, dir.len(&name.to_string()))).collect();
        layout.segment_bytes = segments.iter().flat_map(|(_, len)| len).sum();

        let marker_len = if files.contains(MARKER) {
            dir.len(MARKER)
        } else {
            Err(dir.damaged(MARKER, 0, Damage::Missing))
        };
        let marker = marker_len.clone().and_then(|len| Marker::read(dir, len));
        if let Err(error @ Error::Version { .. }) = &marker
            && Marker::is_intact(dir)?
        {
            // A later release may have written what this one does not know into segments of this version.
            return Err(error.clone());
        }
        layout.marker = marker.as_ref().ok().copied();
        let chained = layout.follow(dir, &segments);
        let no_data = segments.is_empty()
            || (chained.is_ok() && matches!(layout.chain[..], [only] if only.is_pristine()));
        if let Ok(len) = marker_len
            && let Err(error) = &marker
            && no_data
            && is_unfinished_marker(dir, len, error)?
        {
            layout.leftovers.extend(layout.chain.drain(..).map(|extent| extent.header.name.to_string()));
        } else {
            layout.fault = marker.and(chained).err();
        }
        Ok(layout)
    }

    fn follow(&mut self, dir: &Dir, segments: &[(SegmentName, Result<u64>)]) -> Result<()> {
        let mut store = self.marker.map(|marker| marker.store);
        let mut least_compacted: Option<Header> = None;
        let mut expected = SegmentName::FIRST;
        let missing = |name: SegmentName| dir.damaged(&name.to_string(), 0, Damage::Missing);
        for (index, &(name, ref len)) in segments.iter().enumerate() {
            if name.first > expected.first {
                return Err(missing(expected));
            }
            let len = len.clone()?;
            let extent = Extent { header: Header::read(dir, name, len)?, len };
            let fits = name.first == expected.first
                && extent.header.store == *store.get_or_insert(extent.header.store);
            if fits && self.wants_more() {
                // Compaction dropped this segment's removals, so it must have applied them to each before it.
                if let Some(stale) = least_compacted
                    && extent.header.exact_horizon() > 0
                    && stale.exact_horizon() < name.last
                {
                    return Err(dir.damaged(&stale.name.to_string(), 0, Damage::Stale));
                }
                least_compacted =
                    least_compacted.into_iter().chain([extent.header]).min_by_key(Header::exact_horizon);
                self.chain.push(extent);
                expected = name.next();
            } else if fits && extent.is_pristine() && index + 1 == segments.len() {
                // A crash came between making this segment and marking the one before it as continued.
                self.leftovers.push(name.to_string());
                self.segment_bytes -= len;
            } else {
                return Err(dir.damaged(&name.to_string(), 0, Damage::Misplaced));
            }
        }
        let Some(tail) = self.chain.last().filter(|_| !self.wants_more()) else {
            return Err(missing(expected));
        };
        // Compaction applies the removals of full segments only, and the log must hold the rest of those commits.
        if self.chain.iter().any(|extent| extent.header.exact_horizon() >= tail.header.name.first) {
            return Err(dir.damaged(&tail.header.name.to_string(), 0, Damage::Stale));
        }
        Ok(())
    }

    /// The store's format version. Segments do not tell it: the last one of an upgraded store keeps its own.
    pub fn version(&self) -> u32 {
        self.marker.map_or(VERSION, |marker| marker.version)
    }

    fn wants_more(&self) -> bool {
        self.chain.last().is_none_or(|last| last.header.state == State::Continued)
    }

    /// Checks the chain. Returns its sound prefix, and notes the fault that ends that, if any.
    /// Afterwards the lengths here leave out the last segment's padding.
    pub fn scan(
        &mut self,
        dir: &Dir,
        depth: Depth,
        holding: Holding,
        workers: Workers<'_>,
    ) -> Result<Vec<Segment>> {
        let mut segments = self
            .chain
            .iter()
            .map(|&extent| Segment::open(dir, extent, holding))
            .collect::<Result<Vec<_>>>()?;
        let fault = workers.scan(&mut segments, depth);
        if let Some((extent, segment)) = self.chain.last_mut().zip(segments.last()) {
            let padding = segment.padding_bytes;
            extent.len -= padding;
            self.segment_bytes -= padding;
        }
        if let Some((index, fault)) = fault {
            segments.truncate(index + 1);
            self.fault = Some(fault);
        }
        Ok(segments)
    }
}

impl Workers<'_> {
    /// Scans every segment. Returns the first fault, with the index of its segment.
    pub fn scan(self, segments: &mut [Segment], depth: Depth) -> Option<(usize, Error)> {
        let total_bytes = segments.iter().map(|segment| segment.extent.len).sum();
        let meter = Meter::new(self.observer, Phase::Verifying, total_bytes);
        let faults = self.fold(
            segments.iter_mut().enumerate(),
            total_bytes,
            |faults: &mut Vec<_>, (index, segment)| {
                let len = segment.extent.len;
                faults.extend(segment.scan(depth).err().map(|fault| (index, fault)));
                meter.advance(len);
                Ok(())
            },
        );
        faults.into_iter().flatten().flatten().min_by_key(|(index, _)| *index)
    }
}

/// The marker is written last, so a crash during creation leaves it cut short or zeroed.
fn is_unfinished_marker(dir: &Dir, len: u64, error: &Error) -> Result<bool> {
    if matches!(error, Error::Damaged { damage: Damage::Truncated, .. }) {
        return Ok(true);
    }
    Ok(len <= MARKER_BYTES && (*dir.read(MARKER, 0..len)?).as_ref().iter().all(|&byte| byte == 0))
}
