//! Finds every sound block of a damaged store, and the holes between them.

use std::ops::Range;
use std::path::PathBuf;

use crate::store::disk::{Bytes, Dir};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{
    Block, BlockKind, Blocks, HEADER_BYTES, Header, MARKER, MAX_REMOVAL_BLOCK_BYTES, Marker, SegmentName,
    State, StoreId,
};
use crate::store::progress::{Meter, Observer, Phase};
use crate::store::recovery::{is_well_formed, sort_files};

/// A search for the next sound block may check this many times the file's length. Only a crafted file needs more.
const SEARCH_FACTOR: u64 = 256;

/// A part of the log that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hole {
    /// The segment.
    pub path: PathBuf,
    /// Where it is in the file. It is empty if the file is missing, or older than the rest.
    pub bytes: Range<u64>,
    /// Whether it may have held entries, which are then missing.
    pub may_hold_entries: bool,
    /// Whether it may have removed or overwritten earlier entries, which are then stale.
    pub may_hold_removals: bool,
}

struct File {
    bytes: Bytes,
    /// Runs of sound blocks, each with the number of holes before it.
    sound: Vec<(Range<u64>, usize)>,
}

#[derive(Default)]
pub(super) struct Remains {
    files: Vec<File>,
    pub holes: Vec<Hole>,
}

impl Remains {
    pub fn find(dir: &Dir, observer: Observer<'_>) -> Result<Self> {
        let unless_damaged = |error| if matches!(error, Error::Io { .. }) { Err(error) } else { Ok(None) };
        let mut segments = Vec::new();
        for name in sort_files(&dir.list()?).0 {
            if let Some(len) = dir.len(&name.to_string()).map(Some).or_else(unless_damaged)? {
                segments.push((name, len, Header::read(dir, name, len).ok()));
            }
        }
        let marker = dir.len(MARKER).and_then(|len| Marker::read(dir, len)).ok();
        let headers = || segments.iter().filter_map(|(.., header)| *header);
        let store = marker.map(|marker| marker.store).or_else(|| headers().next().map(|header| header.store));
        let store = store.ok_or_else(|| dir.damaged(MARKER, 0, Damage::Malformed))?;
        // Compaction has applied every removal up to here, to all files that are not older than the rest.
        let compacted = headers().filter(|header| header.store == store && header.exact_horizon() > 0);
        let compacted = compacted.map(|header| header.name.last).max().unwrap_or(0);

        let meter = Meter::new(observer, Phase::Verifying, segments.iter().map(|(_, len, _)| len).sum());
        let (mut remains, mut expected, mut goes_on) = (Self::default(), SegmentName::FIRST, true);
        let hole = |name: SegmentName, bytes| Hole {
            path: dir.path().join(name.to_string()),
            bytes,
            may_hold_entries: true,
            may_hold_removals: name.last > compacted,
        };
        for (index, &(name, len, header)) in segments.iter().enumerate() {
            if name.first > expected.first {
                let missing = SegmentName { last: name.first - 1, ..expected };
                remains.holes.push(hole(missing, 0..0));
            }
            let (header, is_last) =
                (header.filter(|header| header.store == store), index + 1 == segments.len());
            let bytes = dir.read(&name.to_string(), 0..len)?;
            let sound =
                remains.sift((*bytes).as_ref(), (store, name, header), is_last, |bytes| hole(name, bytes));
            remains.files.push(File { bytes, sound });
            if name.last < compacted && header.is_some_and(|header| header.exact_horizon() < compacted) {
                remains.holes.push(Hole {
                    may_hold_entries: false,
                    may_hold_removals: true,
                    ..hole(name, 0..0)
                });
            }
            (expected, goes_on) =
                (name.next(), header.is_some_and(|header| header.state == State::Continued));
            // A crash can leave an empty segment after the last. Otherwise this is an older copy.
            let is_followed = segments[index + 1..].iter().any(|&(_, len, _)| len > HEADER_BYTES);
            if header.is_some() && !goes_on && is_followed {
                remains.holes.push(hole(name, 0..0));
            }
            meter.advance(len);
        }
        if goes_on
            || headers().any(|header| header.store == store && header.exact_horizon() + 1 >= expected.first)
        {
            remains.holes.push(hole(expected, 0..0));
        }
        Ok(remains)
    }

    /// Notes a file's holes, and returns what lies between them.
    fn sift(
        &mut self,
        bytes: &[u8],
        (store, name, header): (StoreId, SegmentName, Option<Header>),
        is_last: bool,
        hole: impl Fn(Range<u64>) -> Hole,
    ) -> Vec<(Range<u64>, usize)> {
        let (len, checker) = (bytes.len() as u64, Header::new(store, name));
        let block_at = |offset: u64| Blocks::new(bytes.get(offset as usize..)?, offset).next()?.ok();
        let is_sound = |block: &Block<'_>| {
            block.payloads().all(|payload| payload.is_ok_and(is_well_formed))
                && block.verify(&checker).is_ok()
        };
        // Past the durable point, only whole batches count, and a crash explains the rest.
        let unpadded = || len - bytes.iter().rev().take_while(|&&byte| is_last && byte == 0).count() as u64;
        let durable = header.map_or_else(unpadded, |header| header.durable_len);
        let (mut sound, mut start, mut at, mut end) = (Vec::new(), HEADER_BYTES, HEADER_BYTES, HEADER_BYTES);
        let mut budget = SEARCH_FACTOR * len;
        loop {
            if let Some(block) = block_at(at).filter(is_sound) {
                at = block.end();
                end = if block.ends_batch || block.offset < durable { at } else { end };
                continue;
            }
            sound.extend((start < end).then_some((start..end, self.holes.len())));
            if at >= durable {
                // Without its header, a file may have been longer.
                self.holes.extend(
                    (header.is_none() && end != len).then(|| hole(if end < len { end..len } else { 0..len })),
                );
                return sound;
            }
            let is_affordable = |block: &Block<'_>| {
                let fits = match block.kind {
                    BlockKind::Payloads => {
                        block.payloads().next().is_some_and(|first| first.is_ok_and(is_well_formed))
                    }
                    BlockKind::Removals => block.bytes.len() <= MAX_REMOVAL_BLOCK_BYTES,
                };
                let cost = if fits { block.bytes.len() as u64 } else { u64::MAX };
                budget.checked_sub(cost).map(|left| budget = left).is_some()
            };
            let next = (at + 1..durable.min(len)).filter_map(block_at).filter(is_affordable).find(is_sound);
            let mut hole = hole(at..next.map_or(durable, |block| block.offset));
            let kind = block_at(at)
                .filter(|block| block.end() == hole.bytes.end)
                .map(|block| block.true_kind(&checker));
            hole.may_hold_entries &= kind != Some(BlockKind::Removals);
            hole.may_hold_removals &= kind != Some(BlockKind::Payloads);
            [start, at, end] = [hole.bytes.end; 3];
            self.holes.push(hole);
        }
    }

    /// Every sound block in order, each with the number of holes before it.
    pub fn blocks(&self) -> impl Iterator<Item = (Block<'_>, usize)> {
        self.files.iter().flat_map(|file| {
            file.sound.iter().flat_map(|(range, holes)| {
                let bytes = &(*file.bytes).as_ref()[range.start as usize..range.end as usize];
                Blocks::new(bytes, range.start).map_while(Result::ok).map(|block| (block, *holes))
            })
        })
    }
}
