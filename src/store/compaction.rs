//! Rewrites segments without their garbage.
//!
//! A removal is never in an earlier segment than its payload, and segments are rewritten oldest first, each
//! durably before the next. So when a segment's removals are dropped, the payloads that they name are gone.
//! Each segment's horizon records that, so recovery can tell when files of different times are put together.

use std::sync::Mutex;

use foldhash::HashSet;

use super::catalog::Entry;
use super::disk::Dir;
use super::draft::Draft;
use super::error::{Damage, Result};
use super::format::{BlockKind, CollectionId, Header, Highest, Payload, State, VERSION};
use super::lock;
use super::log::Log;
use super::options::Options;
use super::progress::{Meter, Observer, Phase};
use super::recovery::{Extent, Segment, SerialSet};

pub(super) struct Compaction<'a> {
    pub dir: &'a Dir,
    pub log: &'a Mutex<Log>,
    pub options: &'a Options,
    pub observer: Observer<'a>,
}

impl Compaction<'_> {
    /// Compacts the log's full segments, up to number `last`. Returns the weight of what they then hold.
    /// Only one compaction may run at a time.
    pub fn run(&self, last: u64) -> Result<u64> {
        loop {
            let mut inputs = lock(self.log).full_segments().to_vec();
            inputs.retain(|input| input.header.name.last <= last);
            let all = inputs.len();
            let removed = self.gather_removals(&mut inputs)?;
            let weight = self.rewrite(&inputs, removed)?;
            if inputs.len() == all {
                return Ok(weight);
            }
        }
    }

    /// Reads removals until they fill the memory allowed, and drops the inputs that are left for another pass.
    fn gather_removals(&self, inputs: &mut Vec<Extent>) -> Result<SerialSet> {
        let mut removed = SerialSet::default();
        // Horizons never fall. An earlier pass held the removals up to this one, so they fit.
        let reached = inputs.iter().map(|input| input.header.exact_horizon()).max().unwrap_or(0);
        for index in 0..inputs.len() {
            for id in Segment::map_sound(self.dir, inputs[index])?.blocks().flat_map(|block| block.removals())
            {
                removed.insert(id.serial());
            }
            if removed.memory_bytes() > self.options.compaction_memory_bytes
                && inputs[index].header.name.last >= reached
            {
                inputs.truncate(index + 1);
                break;
            }
        }
        Ok(removed)
    }

    fn rewrite(&self, inputs: &[Extent], removed: SerialSet) -> Result<u64> {
        let horizon = inputs.last().map_or(0, |input| input.header.name.last);
        let meter = Meter::new(self.observer, Phase::Compacting, inputs.iter().map(|input| input.len).sum());
        let mut sieve = Sieve { removed, collections: HashSet::default(), highest: Highest::default() };
        let mut weight = 0;
        let mut output: Option<Draft> = None;
        let mut unstamped = Vec::new();
        for &input in inputs {
            let segment = Segment::map_sound(self.dir, input)?;
            let (header, last) =
                (Header { version: VERSION, horizon, ..input.header }, input.header.name.last);
            sieve.highest.raise(header.highest);
            let worth_keeping =
                output.is_none() && (input.len >= self.options.segment_bytes / 2 || last == horizon);
            if worth_keeping && let Some(kept) = sieve.weight_if_clean(&segment)? {
                weight += kept;
                unstamped.push(header);
            } else {
                unstamped.drain(..).try_for_each(|kept| self.stamp(kept))?;
                let mut draft = output.take().map_or_else(|| Draft::new(self.dir, header), Ok)?;
                for span in segment.spans() {
                    span.each_payload(|payload, offset| {
                        if sieve.keeps(&payload, &segment, offset)? {
                            weight += payload.id().weight();
                            draft.batch.add(payload);
                        }
                        Ok(())
                    })?;
                    draft.spill()?;
                }
                draft.raise_highest(sieve.highest);
                if draft.len() >= self.options.segment_bytes || last == horizon {
                    self.publish(draft, last)?;
                } else {
                    output = Some(draft);
                }
            }
            meter.advance(input.len);
        }
        Ok(weight)
    }

    /// Records the new horizon of a segment that is kept as it is, before any after it is replaced. One that
    /// has it already is written too: a killed process, or a failed sync, can leave it only in the cache.
    fn stamp(&self, header: Header) -> Result<()> {
        self.dir.overwrite(&header.name.to_string(), &header.to_bytes())?;
        lock(self.log).restate(header);
        Ok(())
    }

    fn publish(&self, mut draft: Draft, last: u64) -> Result<()> {
        let merged = draft.finish(last, State::Continued)?;
        let replaced = lock(self.log).replace(draft, merged)?;
        self.dir.sync()?;
        let names = replaced.iter().map(|old| old.header.name);
        names
            .filter(|&name| name != merged.header.name)
            .try_for_each(|name| self.dir.remove(&name.to_string()))
    }
}

/// Tells live payloads from garbage. It must see them in the order of the log, where a collection's catalog
/// entry comes before its payloads.
struct Sieve {
    removed: SerialSet,
    collections: HashSet<CollectionId>,
    highest: Highest,
}

impl Sieve {
    #[inline]
    fn keeps(&mut self, payload: &Payload<'_>, segment: &Segment, offset: u64) -> Result<bool> {
        self.highest.raise(Highest::of(payload));
        if self.removed.contains(payload.serial) {
            return Ok(false);
        }
        if payload.collection != CollectionId::CATALOG {
            return Ok(self.collections.contains(&payload.collection));
        }
        let entry = Entry::parse(payload).ok_or_else(|| segment.damaged(offset, Damage::Malformed))?;
        self.collections.insert(entry.collection);
        Ok(true)
    }

    /// The segment's weight, if rewriting it would gain little.
    fn weight_if_clean(&mut self, segment: &Segment) -> Result<Option<u64>> {
        let mut weight = 0;
        for block in segment.blocks() {
            if block.kind == BlockKind::Removals {
                return Ok(None);
            }
            for payload in block.payloads() {
                let payload = payload.map_err(|damage| segment.damaged(block.offset, damage))?;
                if !self.keeps(&payload, segment, block.offset)? {
                    return Ok(None);
                }
                weight += payload.id().weight();
            }
        }
        // A segment of many small batches is mostly block headers.
        Ok((segment.extent.len <= weight + weight / 2).then_some(weight))
    }
}
