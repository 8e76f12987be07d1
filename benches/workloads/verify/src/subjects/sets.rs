//! The sets and the multimap. Each does what it has that is nearest to a map's operation.
//!
//! The multimap's key is a group, and its values are the group's members. So it is an ordered set to the checker.

use txmedley::{HashSet, MultiMap, TreeSet, TxManager};

use crate::history::Step;
use crate::pause::Pausing;
use crate::plan::{End, MapOp, OrderedOp, Walk};
use crate::subject::call::{Call, stored_bounds};
use crate::subject::stored::{Pair, Stored, StoredKey, group};
use crate::subject::{Entry, Keyed, keyed};

pub const ENTRIES: &[Entry] = &[
    keyed!("hash_set", HashSet<Stored>, ordered: false, blind: true),
    keyed!("tree_set", TreeSet<Stored>, ordered: true, blind: true),
    keyed!("multi", MultiMap<Pausing<u8>, Stored>, ordered: true, blind: true),
];

/// Performs an operation that both sets have. The arm at the end is for the ordered one.
macro_rules! set_op {
    ($target:expr, $manager:ident, $call:ident, $op:ident, $ordered:pat => $steps:expr) => {{
        let (target, call) = ($target, $call);
        match $op {
            MapOp::Get | MapOp::Read | MapOp::GetKeyValue | MapOp::Contains => {
                call.contained(target.contains(&call.at()))
            }
            MapOp::Len => call.counted(target.len()),
            MapOp::IsEmpty => call.found_empty(target.is_empty()),
            MapOp::Iter | MapOp::Keys | MapOp::Values | MapOp::ForEach => {
                call.listed(target.iter().map(|item| item.pair()).collect())
            }
            MapOp::Remove | MapOp::Delete | MapOp::RemoveIf => call.deleted(target.remove(&call.at())),
            MapOp::Retain => call.retain($manager, &|keep| {
                target.retain(|item| {
                    let (key, value) = item.clone().pair();
                    keep(key, value)
                });
            }),
            MapOp::Clear => {
                target.clear();
                call.cleared()
            }
            MapOp::Ordered($ordered) => $steps,
            _ => call.put_if_absent(target.insert(call.item())),
        }
    }};
}

impl Keyed for HashSet<Stored> {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        set_op!(self, manager, call, op, _ => self.perform(manager, call, MapOp::Iter))
    }
}

impl Keyed for TreeSet<Stored> {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        let set = self;
        set_op!(self, manager, call, op, op => match op {
            OrderedOp::Range(bounds, walk) => {
                let range = set.range::<StoredKey, _>(stored_bounds(bounds));
                call.scan(call.covered(bounds), walk, &mut range.map(|item| item.pair()))
            }
            OrderedOp::Prefix(walk) => call.scan(0..call.keys, walk, &mut set.iter().map(|item| item.pair())),
            OrderedOp::Peek(end @ End::Low) => call.peeked(end, set.first().as_ref()),
            OrderedOp::Peek(end @ End::High) => call.peeked(end, set.last().as_ref()),
            OrderedOp::Pop(end @ End::Low) => call.popped(end, set.pop_first().as_ref()),
            OrderedOp::Pop(end @ End::High) => call.popped(end, set.pop_last().as_ref()),
            OrderedOp::RemoveRange(_) => self.perform(manager, call, MapOp::Retain),
        })
    }
}

impl Keyed for MultiMap<Pausing<u8>, Stored> {
    fn perform(&self, _: &TxManager, call: Call, op: MapOp) -> Vec<Step> {
        let (map, group) = (self, Pausing(group(call.key)));
        let iter = |walk| call.scan(0..call.keys, walk, &mut map.iter().map(|(_, item)| item.pair()));
        let get = |walk| call.scan(call.group_keys(), walk, &mut map.get(&group).map(|item| item.pair()));
        match op {
            MapOp::Get | MapOp::Contains => call.contained(map.contains(&group, &call.at())),
            // The checker has no step for "some of these keys are present".
            MapOp::Read if map.contains_key(&group) => vec![],
            MapOp::Read => vec![Step::Scan { map: call.map, keys: call.group_keys(), saw: vec![] }],
            MapOp::Len => call.counted(map.len()),
            MapOp::IsEmpty => call.found_empty(map.is_empty()),
            MapOp::Iter | MapOp::Keys | MapOp::Values | MapOp::ForEach => iter(Walk::ALL),
            MapOp::Ordered(OrderedOp::Peek(from)) => iter(Walk { from, limit: 1 }),
            MapOp::GetKeyValue => get(Walk::ALL),
            MapOp::Ordered(OrderedOp::Range(_, walk) | OrderedOp::Prefix(walk)) => get(walk),
            MapOp::Remove | MapOp::Delete | MapOp::RemoveIf => call.deleted(map.remove(&group, &call.at())),
            MapOp::Retain | MapOp::Ordered(OrderedOp::Pop(_) | OrderedOp::RemoveRange(_)) => {
                call.erased(call.group_keys(), Some(map.remove_all(&group)))
            }
            MapOp::Clear => {
                map.clear();
                call.cleared()
            }
            _ => call.put_if_absent(map.insert(group, call.item())),
        }
    }
}
