//! Rewrites segments without their garbage.
//!
//! A removal is never in an earlier segment than its payload, and segments are rewritten oldest first, each
//! durably before the next. So when a segment's removals are dropped, the payloads that they name are gone.
//! Each segment's horizon records that, so recovery can tell when files of different times are put together.

use std::sync::Mutex;

use foldhash::HashSet;

use super::catalog::Record;
use super::disk::Dir;
use super::draft::Draft;
use super::error::{Damage, Result, Trouble};
use super::format::{Block, BlockKind, CollectionId, Header, Highest, Payload, State, VERSION};
use super::lock;
use super::log::Log;
use super::options::Options;
use super::progress::{Meter, Observer, Phase};
use super::recovery::{Extent, Segment, SerialSet, sort_files};

pub(super) struct Compaction<'a> {
    pub dir: &'a Dir,
    pub log: &'a Mutex<Log>,
    pub options: &'a Options,
    pub observer: Observer<'a>,
    /// Segments are not merged past this size.
    pub room_bytes: u64,
}

impl Compaction<'_> {
    /// Compacts the log's full segments, up to number `last`. Returns the weight of what they then hold.
    /// Only one compaction may run at a time.
    pub fn run(&self, last: u64) -> Result<u64, Trouble> {
        self.remove_leftovers()?;
        loop {
            let mut inputs = lock(self.log).full_segments().to_vec();
            inputs.retain(|input| input.header.name.last <= last);
            let all = inputs.len();
            let removed = self.gather_removals(&mut inputs).map_err(Trouble::aside)?;
            let weight = self.rewrite(&inputs, removed)?;
            if inputs.len() == all {
                return Ok(weight);
            }
        }
    }

    /// Those of a compaction that has failed.
    fn remove_leftovers(&self) -> Result<(), Trouble> {
        // The log makes no segment of its own meanwhile.
        let _log = lock(self.log);
        let (_, leftovers) = sort_files(&self.dir.list().map_err(Trouble::aside)?);
        leftovers.iter().try_for_each(|file| self.dir.remove(file)).map_err(Trouble::aside)
    }

    /// Reads removals until they fill the memory allowed, and drops the inputs that are left for another pass.
    fn gather_removals(&self, inputs: &mut Vec<Extent>) -> Result<SerialSet> {
        let mut removed = SerialSet::default();
        // Horizons never fall. An earlier pass held the removals up to this one, so they fit.
        let reached = inputs.iter().map(|input| input.header.exact_horizon()).max().unwrap_or(0);
        for index in 0..inputs.len() {
            Segment::map_sound(self.dir, inputs[index])?.each_block(|block| {
                block.removals().for_each(|id| _ = removed.insert(id.serial()));
                Ok(())
            })?;
            if removed.memory_bytes() > self.options.compaction_memory_bytes
                && inputs[index].header.name.last >= reached
            {
                inputs.truncate(index + 1);
                break;
            }
        }
        Ok(removed)
    }

    fn rewrite(&self, inputs: &[Extent], removed: SerialSet) -> Result<u64, Trouble> {
        let horizon = inputs.last().map_or(0, |input| input.header.name.last);
        let meter = Meter::new(self.observer, Phase::Compacting, inputs.iter().map(|input| input.len).sum());
        let mut sieve = Sieve { removed, collections: HashSet::default(), highest: Highest::default() };
        let mut weight = 0;
        let mut output: Option<Draft> = None;
        let mut unstamped = Vec::new();
        for (index, &input) in inputs.iter().enumerate() {
            let segment = Segment::map_sound(self.dir, input).map_err(Trouble::aside)?;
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
                    segment.each_block_in(span, |block| {
                        sieve.sift(&segment, block, |payload, is_kept| {
                            if is_kept {
                                weight += payload.id().weight();
                                draft.batch.add(payload);
                            }
                        })
                    })?;
                    draft.spill()?;
                }
                draft.raise_highest(sieve.highest);
                let has_room =
                    inputs.get(index + 1).is_some_and(|next| draft.len() + next.len <= self.room_bytes);
                if draft.len() >= self.options.segment_bytes || !has_room {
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
    fn stamp(&self, header: Header) -> Result<(), Trouble> {
        let mut file = self.dir.open(&header.name.to_string()).map_err(Trouble::aside)?;
        file.write_at(0, &header.to_bytes())?;
        file.sync()?;
        lock(self.log).restate(header);
        Ok(())
    }

    fn publish(&self, mut draft: Draft, last: u64) -> Result<(), Trouble> {
        let merged = draft.finish(last, State::Continued)?;
        let replaced = lock(self.log).replace(draft, merged)?;
        self.dir.sync()?;
        let names = replaced.iter().map(|old| old.header.name);
        names
            .filter(|&name| name != merged.header.name)
            .try_for_each(|name| self.dir.remove(&name.to_string()))
            .map_err(Trouble::aside)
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
    /// Shows `visit` each payload, and whether it is kept.
    #[inline]
    fn sift(
        &mut self,
        segment: &Segment,
        block: Block<'_>,
        mut visit: impl FnMut(Payload<'_>, bool),
    ) -> Result<()> {
        let malformed = || segment.damaged(block.offset, Damage::Malformed);
        for payload in block.payloads() {
            let payload = payload.map_err(|_| malformed())?;
            self.highest.raise(Highest::of(&payload));
            let is_live = !self.removed.contains(payload.serial);
            if payload.collection != CollectionId::CATALOG {
                visit(payload, is_live && self.collections.contains(&payload.collection));
                continue;
            }
            if is_live && let Record::Entry(entry) = Record::parse(payload.body).ok_or_else(malformed)? {
                self.collections.insert(entry.collection);
            }
            visit(payload, is_live);
        }
        Ok(())
    }

    /// The segment's weight, if rewriting it would gain little.
    fn weight_if_clean(&mut self, segment: &Segment) -> Result<Option<u64>> {
        let (mut weight, mut is_clean) = (0, true);
        segment.each_block(|block| {
            is_clean &= block.kind == BlockKind::Payloads;
            if !is_clean {
                return Ok(());
            }
            self.sift(segment, block, |payload, is_kept| {
                weight += payload.id().weight();
                is_clean &= is_kept;
            })
        })?;
        // A segment of many small batches is mostly block headers.
        Ok((is_clean && segment.extent.len <= weight + weight / 2).then_some(weight))
    }
}
