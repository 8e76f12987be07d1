//! What a run of sound segments holds: payloads, less removals.

use foldhash::{HashMap, HashSet};

use super::parallel::Workers;
use super::segment::{Segment, Span};
use super::serials::SerialSet;
use crate::store::catalog::Entry;
use crate::store::error::{Damage, Error, Result};
use crate::store::format::{CollectionId, Highest, Payload, Serial};
use crate::store::progress::{Meter, Phase};

/// The live payloads of one collection.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub entries: u64,
    pub weight: u64,
}

pub struct Image {
    pub segments: Vec<Segment>,
    removed: SerialSet,
    /// For each span, which collections have live payloads in it, so that loading one can skip the others.
    filters: Vec<Filter>,
    /// In order of name.
    pub catalog: Vec<Entry>,
    usage: HashMap<CollectionId, Usage>,
    /// Above every serial and collection number that the files hold or have held.
    pub next_serial: Serial,
    pub next_collection: CollectionId,
}

pub type Visitor<'a> = &'a (dyn Fn(&[Payload<'_>]) -> Result<()> + Sync);

/// A bit for each collection number, modulo 64.
type Filter = u64;

fn filter_bit(collection: CollectionId) -> Filter {
    1 << (collection.0 % 64)
}

/// One thread's share of the count.
#[derive(Default)]
struct Tally {
    /// Each with the error to give if it turns out to clash with another.
    catalog: Vec<(Entry, Error)>,
    usage: HashMap<CollectionId, Usage>,
    highest: Highest,
}

impl Tally {
    fn count(&mut self, span: Span<'_>, removed: &SerialSet) -> Result<Filter> {
        let mut filter = 0;
        span.each_payload(|payload, offset| {
            self.highest.raise(Highest::of(&payload));
            let live = !removed.contains(payload.serial);
            if live {
                let usage = self.usage.entry(payload.collection).or_default();
                usage.entries += 1;
                usage.weight += payload.id().weight();
                filter |= filter_bit(payload.collection);
            }
            if payload.collection == CollectionId::CATALOG {
                let malformed = span.segment.damaged(offset, Damage::Malformed);
                let Some(entry) = Entry::parse(&payload) else { return Err(malformed) };
                self.highest.collection = self.highest.collection.max(entry.collection.0);
                self.catalog.extend(live.then_some((entry, malformed)));
            }
            Ok(())
        })?;
        Ok(filter)
    }

    fn merge(mut self, other: Self) -> Self {
        self.catalog.extend(other.catalog);
        for (collection, theirs) in other.usage {
            let ours = self.usage.entry(collection).or_default();
            ours.entries += theirs.entries;
            ours.weight += theirs.weight;
        }
        self.highest.raise(other.highest);
        self
    }
}

fn spans(segments: &[Segment]) -> impl Iterator<Item = Span<'_>> + Send {
    segments.iter().flat_map(Segment::spans)
}

impl Image {
    /// The segments must have been scanned.
    pub fn new(segments: Vec<Segment>, workers: Workers<'_>) -> Result<Self> {
        let total_bytes = spans(&segments).map(Span::len).sum();
        let removed = workers.fold(spans(&segments), total_bytes, |removed: &mut SerialSet, span| {
            for id in span.blocks().flat_map(|block| block.removals()) {
                removed.insert(id.serial());
            }
            Ok(())
        })?;
        let removed = removed.into_iter().reduce(SerialSet::union).unwrap_or_default();

        let meter = Meter::new(workers.observer, Phase::Counting, total_bytes);
        let mut filters = vec![0; spans(&segments).count()];
        let work = spans(&segments).zip(&mut filters);
        let tallies = workers.fold(work, total_bytes, |tally: &mut Tally, (span, filter)| {
            *filter = tally.count(span, &removed)?;
            meter.advance(span.len());
            Ok(())
        })?;
        let mut tally = tallies.into_iter().reduce(Tally::merge).unwrap_or_default();
        segments.iter().for_each(|segment| tally.highest.raise(segment.extent.header.highest));

        let (mut names, mut numbers) = (HashSet::default(), HashSet::default());
        for (entry, clash) in &tally.catalog {
            if !names.insert(&entry.info.name) || !numbers.insert(entry.collection) {
                return Err(clash.clone());
            }
        }
        let mut catalog: Vec<_> = tally.catalog.into_iter().map(|(entry, _)| entry).collect();
        catalog.sort_by(|a, b| a.info.name.cmp(&b.info.name));
        Ok(Self {
            next_serial: removed.end().max(Serial(tally.highest.serial.0 + 1)),
            next_collection: CollectionId(tally.highest.collection + 1),
            usage: tally.usage,
            segments,
            removed,
            filters,
            catalog,
        })
    }

    pub fn usage(&self, collection: CollectionId) -> Usage {
        self.usage.get(&collection).copied().unwrap_or_default()
    }

    /// The weight of all live payloads. Those of a deleted collection are not live.
    pub fn live_bytes(&self) -> u64 {
        self.catalog.iter().map(|entry| entry.id.weight() + self.usage(entry.collection).weight).sum()
    }

    /// Calls `visit` with the live payloads of `collection`: some at a time, in no order, on several threads.
    pub fn load(&self, collection: CollectionId, workers: Workers<'_>, visit: Visitor<'_>) -> Result<()> {
        let wanted = || {
            let all = spans(&self.segments).zip(&self.filters);
            all.filter_map(move |(span, filter)| (filter & filter_bit(collection) != 0).then_some(span))
        };
        let total_bytes = wanted().map(Span::len).sum();
        let meter = Meter::new(workers.observer, Phase::Loading, total_bytes);
        let loaded = workers.fold(wanted(), total_bytes, |live: &mut Vec<_>, span| {
            live.clear();
            span.each_payload(|payload, _| {
                if payload.collection == collection && !self.removed.contains(payload.serial) {
                    live.push(payload);
                }
                Ok(())
            })?;
            visit(live).map(|()| meter.advance(span.len()))
        });
        loaded.map(drop)
    }

    /// Fails if two payloads share a serial, so that one removal would take both.
    pub fn check_serials(&self) -> Result<()> {
        let mut seen = SerialSet::default();
        spans(&self.segments).try_for_each(|span| {
            span.each_payload(|payload, offset| {
                if seen.insert(payload.serial) {
                    Ok(())
                } else {
                    Err(span.segment.damaged(offset, Damage::Malformed))
                }
            })
        })
    }
}
