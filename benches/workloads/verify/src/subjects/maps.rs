//! The three maps, which share method names but no trait, and the cell.

use std::mem;

use txmedley::{HashMap, SkipMap, TreeMap, TxCell, TxManager};

use crate::history::{Step, Value};
use crate::plan::{End, MapOp, OrderedOp};
use crate::subject::call::{Call, stored_bounds};
use crate::subject::stored::{Pair, Stored, StoredKey, group, seen, seen_key};
use crate::subject::{Entry, Keyed, keyed};

pub const ENTRIES: &[Entry] = &[
    keyed!("hash", HashMap<StoredKey, Stored>, ordered: false, blind: false),
    keyed!("skip", SkipMap<StoredKey, Stored>, ordered: true, blind: false),
    keyed!("tree", TreeMap<StoredKey, Stored>, ordered: true, blind: false),
    keyed!("cell", TxCell<Option<Stored>>, ordered: true, blind: false, None),
];

/// Performs an operation that all maps have. The arm at the end is for the ordered ones.
macro_rules! map_op {
    ($target:expr, $manager:ident, $call:ident, $op:ident, $ordered:pat => $steps:expr) => {{
        let (target, call, at) = ($target, $call, $call.at());
        let swap = |value: &mut Stored| seen(mem::replace(value, call.item()));
        match $op {
            MapOp::Get => call.got(target.get(&at).map(seen)),
            MapOp::Read => call.got(target.read(&at, |value| seen(value.clone()))),
            MapOp::GetKeyValue => {
                let saw = Vec::from_iter(target.get_key_value(&at).map(|pair| pair.pair()));
                vec![Step::Scan { map: call.map, keys: call.key..call.key + 1, saw }]
            }
            MapOp::Contains => call.contained(target.contains_key(&at)),
            MapOp::Len => call.counted(target.len()),
            MapOp::IsEmpty => call.found_empty(target.is_empty()),
            MapOp::Iter => call.listed(target.iter().map(|pair| pair.pair()).collect()),
            MapOp::Keys => call.listed_keys(&Vec::from_iter(target.keys().map(|key| seen_key(&key)))),
            MapOp::Values => call.listed(target.values().map(|value| value.pair()).collect()),
            MapOp::ForEach => {
                let mut saw = Vec::new();
                target.for_each(|key, value| saw.push((key.clone(), value.clone()).pair()));
                call.listed(saw)
            }
            MapOp::Insert => call.put(target.insert(at, call.item()).map(seen)),
            MapOp::Set => {
                target.set(at, call.item());
                call.overwrote()
            }
            MapOp::InsertIfAbsent => call.put_if_absent(target.insert_if_absent(at, call.item())),
            MapOp::GetOrInsert => match seen(target.get_or_insert_with(at, || call.item())) {
                value if value == call.fresh => call.put(None),
                value => call.got(Some(value)),
            },
            MapOp::Update => {
                let mut old = None;
                let new = target.update(&at, |value| {
                    old = Some(seen(value.clone()));
                    call.item()
                });
                call.wrote(old.filter(|_| new.is_some()), new.map(seen))
            }
            MapOp::Modify => {
                target.modify(&at, swap).map_or_else(|| call.got(None), |old| call.put(Some(old)))
            }
            MapOp::Upsert => {
                let old = target.upsert(at, || call.item(), swap);
                call.put(Some(old).filter(|&old| old != call.fresh))
            }
            MapOp::Remove => call.wrote(target.remove(&at).map(seen), None),
            MapOp::Delete => call.deleted(target.delete(&at)),
            MapOp::RemoveIf => {
                let mut judged = None;
                let removed = target.remove_if(&at, |value| call.dooms(*judged.insert(seen(value.clone()))));
                removed_if(call, judged, removed.map(seen))
            }
            MapOp::Retain => call.retain($manager, &|keep| {
                target.retain(|key, value| {
                    let (key, value) = (key.clone(), value.clone()).pair();
                    keep(key, value)
                });
            }),
            MapOp::Clear => {
                target.clear();
                call.cleared()
            }
            MapOp::Ordered($ordered) => $steps,
        }
    }};
}

macro_rules! ordered_op {
    ($target:expr, $call:ident, $op:ident) => {{
        let (target, call) = ($target, $call);
        match $op {
            OrderedOp::Range(bounds, walk) => {
                let range = target.range::<StoredKey, _>(stored_bounds(bounds));
                call.scan(call.covered(bounds), walk, &mut range.map(|pair| pair.pair()))
            }
            OrderedOp::Prefix(walk) => call.scan(
                call.group_keys(),
                walk,
                &mut target.prefix(&[group(call.key)]).map(|pair| pair.pair()),
            ),
            OrderedOp::Peek(end @ End::Low) => call.peeked(end, target.first().as_ref()),
            OrderedOp::Peek(end @ End::High) => call.peeked(end, target.last().as_ref()),
            OrderedOp::Pop(end @ End::Low) => call.popped(end, target.pop_first().as_ref()),
            OrderedOp::Pop(end @ End::High) => call.popped(end, target.pop_last().as_ref()),
            OrderedOp::RemoveRange(bounds) => {
                let count = target.remove_range::<StoredKey, _>(stored_bounds(bounds));
                call.erased(call.covered(bounds), Some(count))
            }
        }
    }};
}

/// `judged` is the last value that the predicate was given, in any attempt.
fn removed_if(call: Call, judged: Option<Value>, removed: Option<Value>) -> Vec<Step> {
    let (doomed, spared) =
        (judged.filter(|&value| call.dooms(value)), judged.filter(|&value| !call.dooms(value)));
    match removed {
        Some(_) => [call.got(doomed), call.wrote(removed, None)].concat(),
        // After an attempt that doomed a value, a later one may find the key absent.
        None => call.got(spared),
    }
}

impl Keyed for HashMap<StoredKey, Stored> {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        map_op!(self, manager, call, op, _ => self.perform(manager, call, MapOp::Iter))
    }
}

impl Keyed for SkipMap<StoredKey, Stored> {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        map_op!(self, manager, call, op, op => ordered_op!(self, call, op))
    }
}

impl Keyed for TreeMap<StoredKey, Stored> {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        map_op!(self, manager, call, op, op => ordered_op!(self, call, op))
    }
}

/// Does what the cell has that is nearest to the operation.
impl Keyed for TxCell<Option<Stored>> {
    fn perform(&self, _: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        let call = Call { key: 0, ..call };
        match op {
            MapOp::Insert | MapOp::InsertIfAbsent => call.put(self.replace(Some(call.item())).map(seen)),
            MapOp::Remove | MapOp::Delete => call.wrote(self.replace(None).map(seen), None),
            MapOp::Update | MapOp::GetOrInsert => {
                let mut old = None;
                self.update(|value| {
                    old = value.clone();
                    Some(call.item())
                });
                call.put(old.map(seen))
            }
            MapOp::Modify | MapOp::Upsert => {
                call.put(self.modify(|value| value.replace(call.item())).map(seen))
            }
            MapOp::RemoveIf => call.wrote(self.modify(Option::take).map(seen), None),
            MapOp::Set | MapOp::Clear => {
                self.set(Some(call.item()));
                call.overwrote()
            }
            MapOp::Read => call.got(self.read(Option::clone).map(seen)),
            _ => call.got(self.get().map(seen)),
        }
    }
}
