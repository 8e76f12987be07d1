//! Makes a store of every sound entry of a damaged one.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::remains::{Hole, Remains};
use crate::store::catalog::{CollectionInfo, CollectionKind, Entry, Label, Record, Stage};
use crate::store::codec::key_of;
use crate::store::copy::NewStore;
use crate::store::disk::Dir;
use crate::store::error::Result;
use crate::store::format::{CollectionId, Payload, Serial};
use crate::store::progress::{Meter, Observer, Phase};
use crate::store::recovery::SerialSet;
use crate::store::sort::sort_by;

/// What [`salvage_all`](super::salvage_all) saved, and what may be wrong with it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rescue {
    /// What could not be read, in the order of the log. With none, the copy is exact.
    pub holes: Vec<Hole>,
    /// The collections of the copy, in order of name.
    pub collections: Vec<RescuedCollection>,
}

/// What was saved of one collection.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RescuedCollection {
    /// Its name, kind and types. One whose name is lost is called `lost-` and a number, and its types may be `?`.
    pub info: CollectionInfo,
    /// The number of entries.
    pub entries: u64,
    /// Whether it existed at a hole that may have held entries.
    pub may_miss_entries: bool,
    /// How many of its entries precede a hole that may have removed or overwritten them.
    pub maybe_stale_entries: u64,
}

/// What the sound blocks say of one collection number.
#[derive(Default)]
struct Trace {
    /// Its latest entry that is live.
    entry: Option<(Entry, Serial)>,
    has_removed_entry: bool,
    /// The number of holes before its first entry or payload.
    holes_before: usize,
    /// Whether that is known to be its first entry.
    has_start: bool,
}

pub(in crate::store) fn rescue(
    from: &Dir,
    to: impl FnOnce() -> Result<Dir>,
    observer: Observer<'_>,
) -> Result<Rescue> {
    let remains = Remains::find(from, observer)?;
    let mut removed = SerialSet::default();
    remains.blocks().flat_map(|(block, _)| block.removals()).for_each(|id| _ = removed.insert(id.serial()));
    let (mut collections, labels) = survey(&remains, &removed);
    // A payload is *exposed* if a hole after it may have held its removal.
    let last_removing = remains.holes.iter().rposition(|hole| hole.may_hold_removals);
    let is_exposed = |holes_before| last_removing.is_some_and(|hole| holes_before <= hole);

    // A later payload of the same key shows that it did.
    let mut exposed = HashMap::default();
    for (payload, holes_before) in payloads(&remains).take_while(|_| last_removing.is_some()) {
        let Some(collection) = collections.get_mut(&payload.collection.0) else { continue };
        let key = (payload.collection, key_of(payload.body));
        if let Some(&(earlier, holes)) = exposed.get(&key) {
            // A counter's shares seldom have the same key, but may.
            let is_counter = collection.info.kind == CollectionKind::TxCounter;
            if holes < holes_before || !is_counter {
                collection.may_miss_entries |= removed.insert(earlier) && is_counter;
            }
        }
        if is_exposed(holes_before) && !removed.contains(payload.serial) {
            exposed.insert(key, (payload.serial, holes_before));
        }
    }

    let mut copy = NewStore::begin(to()?)?;
    let mut numbered = Vec::from_iter(&collections);
    sort_by(&mut numbered, |a, b| a.0.cmp(b.0));
    for (&number, RescuedCollection { info, .. }) in numbered {
        let entry = Entry { info: info.clone(), collection: CollectionId(number), stage: Stage::First };
        copy.add(CollectionId::CATALOG, &Record::Entry(entry).encode()?)?;
    }
    labels
        .into_iter()
        .try_for_each(|label| copy.add(CollectionId::CATALOG, &Record::Label(label).encode()?))?;
    let meter = Meter::new(
        observer,
        Phase::Copying,
        remains.blocks().map(|(block, _)| block.bytes.len() as u64).sum(),
    );
    for (block, holes_before) in remains.blocks() {
        for payload in block.payloads().flatten().filter(|payload| !removed.contains(payload.serial)) {
            let Some(collection) = collections.get_mut(&payload.collection.0) else { continue };
            collection.entries += 1;
            collection.may_miss_entries &= collection.info.kind != CollectionKind::TxCell;
            collection.maybe_stale_entries += u64::from(is_exposed(holes_before));
            copy.add(payload.collection, payload.body)?;
        }
        meter.advance(block.bytes.len() as u64);
    }
    copy.finish_added()?;
    let mut collections: Vec<_> = collections.into_values().collect();
    sort_by(&mut collections, |a, b| a.info.name.cmp(&b.info.name));
    Ok(Rescue { holes: remains.holes.clone(), collections })
}

fn payloads(remains: &Remains) -> impl Iterator<Item = (Payload<'_>, usize)> {
    remains
        .blocks()
        .flat_map(|(block, holes)| block.payloads().flatten().map(move |payload| (payload, holes)))
}

/// Decides which collections the copy has, by their numbers, and which labels.
fn survey(remains: &Remains, removed: &SerialSet) -> (HashMap<u32, RescuedCollection>, BTreeSet<Label>) {
    let (mut traces, mut labels) = (HashMap::<u32, Trace>::default(), BTreeSet::new());
    for (payload, holes_before) in payloads(remains) {
        let is_live = !removed.contains(payload.serial);
        if payload.collection != CollectionId::CATALOG {
            if is_live {
                traces.entry(payload.collection.0).or_insert(Trace { holes_before, ..Trace::default() });
            }
            continue;
        }
        match Record::parse(payload.body) {
            Some(Record::Entry(entry)) => {
                let first =
                    Trace { holes_before, has_start: entry.stage != Stage::Later, ..Trace::default() };
                let trace = traces.entry(entry.collection.0).or_insert(first);
                trace.has_removed_entry |= !is_live;
                trace.entry = is_live.then_some((entry, payload.serial)).or(trace.entry.take());
            }
            Some(Record::Label(label)) => _ = labels.insert(label),
            None => {}
        }
    }

    let last_adding = remains.holes.iter().rposition(|hole| hole.may_hold_entries);
    let mut traces: Vec<_> =
        traces.into_iter().filter(|(_, trace)| trace.entry.is_some() || !trace.has_removed_entry).collect();
    // Of two with one name, the newer keeps it.
    let serial = |trace: &Trace| trace.entry.as_ref().map(|&(_, serial)| serial);
    sort_by(&mut traces, |a, b| serial(&b.1).cmp(&serial(&a.1)).then(a.0.cmp(&b.0)));
    let (mut names, mut named, mut nameless) = (BTreeSet::new(), HashMap::default(), Vec::new());
    for (number, Trace { entry, holes_before, has_start, .. }) in traces {
        let may_miss_entries = last_adding.is_some_and(|hole| holes_before <= hole || !has_start);
        let rescued = |info| RescuedCollection { info, entries: 0, may_miss_entries, maybe_stale_entries: 0 };
        match entry.map(|(entry, _)| (entry.stage, entry.info)) {
            Some((Stage::First | Stage::Later, info)) if names.insert(info.name.clone()) => {
                _ = named.insert(number, rescued(info))
            }
            // Without a hole, these are only garbage.
            Some((Stage::Draft, _)) | None if !may_miss_entries => {}
            Some((_, info)) => nameless.push((number, rescued(info))),
            None => nameless.push((number, rescued(CollectionInfo::unknown(String::new())))),
        }
    }
    for (number, mut collection) in nameless {
        collection.info.name = format!("lost-{number}");
        while !names.insert(collection.info.name.clone()) {
            collection.info.name.push('+');
        }
        named.insert(number, collection);
    }
    (named, labels)
}
