//! What a run of sound segments holds: payloads, less removals.

use std::ops::Range;

use foldhash::HashMap;

use super::parallel::Workers;
use super::segment::{SPAN_BYTES, Segment};
use super::serials::SerialSet;
use crate::store::catalog::{Catalog, Listing, Record};
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{Block, CollectionId, Highest, Payload, PayloadId, Payloads, Serial};
use crate::store::progress::{Meter, Phase};

/// A run goes on past this much of other records, so that collections that are written in turns need few.
const MAX_GAP_BYTES: u64 = 96;

/// Some records of one block.
#[derive(Clone, Copy)]
pub struct Run {
    segment: u32,
    len: u32,
    offset: u64,
    /// The serial before the first.
    previous: Serial,
}

impl Run {
    fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }
}

/// The live payloads of one collection.
#[derive(Default)]
pub struct Usage {
    pub entries: u64,
    pub weight: u64,
    /// Where they are, in the order of the log.
    runs: Vec<Run>,
}

pub struct Image {
    pub segments: Vec<Segment>,
    removed: SerialSet,
    pub catalog: Catalog,
    usage: HashMap<CollectionId, Usage>,
    /// Above every serial and collection number that the files hold or have held.
    pub next_serial: Serial,
    pub next_collection: CollectionId,
}

pub type Visitor<'a> = &'a (dyn Fn(&[Payload<'_>]) -> Result<()> + Sync);

/// One thread's share of the count.
#[derive(Default)]
struct Tally {
    /// Each with the error to give if it turns out to clash with another.
    catalog: Vec<(PayloadId, Record, Error)>,
    usage: HashMap<CollectionId, Usage>,
    highest: Highest,
}

impl Tally {
    fn count(
        &mut self,
        (index, segment): (u32, &Segment),
        block: Block<'_>,
        removed: &SerialSet,
    ) -> Result<()> {
        let (mut payloads, malformed) =
            (block.payloads(), || segment.damaged(block.offset, Damage::Malformed));
        while let ((left, previous), Some(payload)) = (payloads.place(), payloads.next()) {
            let payload = payload.map_err(|_| malformed())?;
            self.highest.raise(Highest::of(&payload));
            let is_live = !removed.contains(payload.serial);
            if payload.collection == CollectionId::CATALOG {
                let record = Record::parse(payload.body).ok_or_else(malformed)?;
                if let Record::Entry(entry) = &record {
                    self.highest.collection = self.highest.collection.max(entry.collection.0);
                }
                self.catalog.extend(is_live.then(|| (payload.id(), record, malformed())));
            } else if is_live {
                let usage = self.usage.entry(payload.collection).or_default();
                usage.entries += 1;
                usage.weight += payload.id().weight();
                let [offset, end] = [left, payloads.place().0].map(|left| block.end() - left as u64);
                match usage.runs.last_mut().filter(|run| run.segment == index && run.offset > block.offset) {
                    Some(run) if offset - run.range().end <= MAX_GAP_BYTES => {
                        run.len = (end - run.offset) as u32
                    }
                    _ => {
                        usage.runs.push(Run { segment: index, len: (end - offset) as u32, offset, previous })
                    }
                }
            }
        }
        Ok(())
    }

    fn merge(mut self, other: Self) -> Self {
        self.catalog.extend(other.catalog);
        for (collection, theirs) in other.usage {
            let ours = self.usage.entry(collection).or_default();
            ours.entries += theirs.entries;
            ours.weight += theirs.weight;
            ours.runs.extend(theirs.runs);
        }
        self.highest.raise(other.highest);
        self
    }
}

impl Image {
    /// The segments must have been scanned.
    pub fn new(segments: Vec<Segment>, workers: Workers<'_>) -> Result<Self> {
        let spans = || (0..).zip(&segments).flat_map(|at| at.1.spans().map(move |span| (at, span)));
        let total_bytes = spans().map(|(_, span)| span.end - span.start).sum();
        let removed =
            workers.fold(spans(), total_bytes, |removed: &mut SerialSet, ((_, segment), span)| {
                segment.each_block_in(span, |block| {
                    block.removals().for_each(|id| _ = removed.insert(id.serial()));
                    Ok(())
                })
            })?;
        let removed = removed.into_iter().reduce(SerialSet::union).unwrap_or_default();

        let meter = Meter::new(workers.observer, Phase::Counting, total_bytes);
        let tallies = workers.fold(spans(), total_bytes, |tally: &mut Tally, (at, span)| {
            at.1.each_block_in(span.clone(), |block| tally.count(at, block, &removed))?;
            meter.advance(span.end - span.start);
            Ok(())
        })?;
        let mut tally = tallies.into_iter().reduce(Tally::merge).unwrap_or_default();
        segments.iter().for_each(|segment| tally.highest.raise(segment.extent.header.highest));
        tally.usage.values_mut().for_each(|usage| usage.runs.sort_by_key(|run| (run.segment, run.offset)));
        Ok(Self {
            next_serial: removed.end().max(Serial(tally.highest.serial.0 + 1)),
            next_collection: CollectionId(tally.highest.collection + 1),
            catalog: Catalog::new(tally.catalog)?,
            usage: tally.usage,
            segments,
            removed,
        })
    }

    pub fn usage(&self, collection: CollectionId) -> &Usage {
        static NONE: Usage = Usage { entries: 0, weight: 0, runs: Vec::new() };
        self.usage.get(&collection).unwrap_or(&NONE)
    }

    /// The weight of all live payloads. Those of a deleted collection are not live.
    pub fn live_bytes(&self) -> u64 {
        let weight = |listing: &Listing| {
            listing.ids().map(PayloadId::weight).sum::<u64>() + self.usage(listing.collection).weight
        };
        self.catalog.label_weight + self.catalog.listings.iter().map(weight).sum::<u64>()
    }

    pub fn live_entries(&self) -> u64 {
        self.catalog.listings.iter().map(|listing| self.usage(listing.collection).entries).sum()
    }

    pub fn runs(&self, collection: CollectionId) -> &[Run] {
        &self.usage(collection).runs
    }

    /// Calls `visit` with the live payloads of `collection`: some at a time, in no order, on several threads.
    pub fn load(
        &self,
        collection: CollectionId,
        workers: Workers<'_>,
        phase: Phase,
        visit: Visitor<'_>,
    ) -> Result<()> {
        let bytes = |runs: &[Run]| runs.iter().map(|run| u64::from(run.len)).sum::<u64>();
        let mut rest = self.runs(collection);
        let (total_bytes, shares) = (
            bytes(rest),
            std::iter::from_fn(|| {
                let mut filled = 0;
                let last = rest.iter().position(|run| {
                    filled += u64::from(run.len);
                    filled >= SPAN_BYTES
                });
                rest.split_off(..last.map_or(rest.len(), |last| last + 1)).filter(|share| !share.is_empty())
            }),
        );
        let meter = Meter::new(workers.observer, phase, total_bytes);
        let loaded = workers.fold(shares, total_bytes, |(), runs| {
            let read = |run: &Run| self.segments[run.segment as usize].read(run.range());
            let pieces = runs.iter().map(read).collect::<Result<Vec<_>>>()?;
            let mut live = Vec::new();
            for (run, piece) in runs.iter().zip(&pieces) {
                self.each_in(collection, *run, piece, |payload, _| {
                    live.push(payload);
                    Ok(())
                })?;
            }
            visit(&live).map(|()| meter.advance(bytes(runs)))
        });
        loaded.map(drop)
    }

    /// Calls `visit` with each live payload of `collection` in the run, and a run of that alone.
    pub fn each(
        &self,
        collection: CollectionId,
        run: Run,
        visit: &mut dyn FnMut(Payload<'_>, Run) -> Result<()>,
    ) -> Result<()> {
        self.each_in(collection, run, &self.segments[run.segment as usize].read(run.range())?, visit)
    }

    #[inline]
    fn each_in<'a>(
        &self,
        collection: CollectionId,
        run: Run,
        records: &'a [u8],
        mut visit: impl FnMut(Payload<'a>, Run) -> Result<()>,
    ) -> Result<()> {
        let mut payloads = Payloads::new(records, run.previous);
        while let ((left, previous), Some(payload)) = (payloads.place(), payloads.next()) {
            let payload = payload.map_err(|damage| self.damaged(run, damage))?;
            if payload.collection == collection && !self.removed.contains(payload.serial) {
                let (offset, len) = (run.range().end - left as u64, (left - payloads.place().0) as u32);
                visit(payload, Run { offset, len, previous, ..run })?;
            }
        }
        Ok(())
    }

    pub fn damaged(&self, run: Run, damage: Damage) -> Error {
        self.segments[run.segment as usize].damaged(run.offset, damage)
    }

    /// Fails if two payloads share a serial, so that one removal would take both.
    pub fn check_serials(&self) -> Result<()> {
        let mut seen = SerialSet::default();
        self.segments.iter().try_for_each(|segment| {
            segment.each_block(|block| {
                let are_new =
                    block.payloads().all(|payload| payload.is_ok_and(|payload| seen.insert(payload.serial)));
                if are_new { Ok(()) } else { Err(segment.damaged(block.offset, Damage::Malformed)) }
            })
        })
    }
}
