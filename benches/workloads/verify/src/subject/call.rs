//! Turns what a method returned into the steps that the checker knows.

use std::cell::RefCell;
use std::ops::{Bound, Range};
use std::rc::Rc;

use txmedley::TxManager;

use super::stored::{Pair, Stored, StoredKey, members, stored, stored_key};
use crate::history::{Collection, Key, Map, Step, Value};
use crate::plan::{Bounds, End, Walk};

type Pairs = Vec<(Key, Value)>;
type Keep<'a> = &'a dyn Fn(Key, Value) -> bool;

/// One call of a method on a collection with keys.
#[derive(Clone, Copy)]
pub struct Call {
    pub map: Map,
    /// Whether the collection iterates in the order of its keys.
    pub ordered: bool,
    pub key: Key,
    /// Every key is below this.
    pub keys: Key,
    /// The value that it writes, if it writes one.
    pub fresh: Value,
    /// Whether it is outside every transaction.
    pub alone: bool,
}

impl Call {
    pub fn at(self) -> StoredKey {
        stored_key(self.key)
    }

    pub fn item(self) -> Stored {
        stored(self.key, self.fresh)
    }

    pub fn group_keys(self) -> Range<Key> {
        members(self.key, self.keys)
    }

    /// The keys that lie within `bounds`.
    pub fn covered(self, bounds: Bounds) -> Range<Key> {
        let start = match bounds.0 {
            Bound::Included(key) => key,
            Bound::Excluded(key) => key + 1,
            Bound::Unbounded => 0,
        };
        match bounds.1 {
            Bound::Included(key) => start..key + 1,
            Bound::Excluded(key) => start..key,
            Bound::Unbounded => start..self.keys,
        }
    }

    /// The choice of `remove_if` and `retain`: a third of the values, and not the same third in each call.
    pub fn dooms(self, value: Value) -> bool {
        (value.0 + self.fresh.0).is_multiple_of(3)
    }

    pub fn got(self, saw: Option<Value>) -> Vec<Step> {
        vec![Step::Get { map: self.map, key: self.key, saw }]
    }

    pub fn contained(self, saw: bool) -> Vec<Step> {
        vec![Step::Contains { map: self.map, key: self.key, saw }]
    }

    pub fn counted(self, saw: usize) -> Vec<Step> {
        vec![Step::Len { of: Collection::Map(self.map), saw }]
    }

    pub fn found_empty(self, saw: bool) -> Vec<Step> {
        vec![Step::IsEmpty { of: Collection::Map(self.map), saw }]
    }

    pub fn wrote(self, old: Option<Value>, new: Option<Value>) -> Vec<Step> {
        vec![Step::Write { map: self.map, key: self.key, old, new }]
    }

    pub fn put(self, old: Option<Value>) -> Vec<Step> {
        self.wrote(old, Some(self.fresh))
    }

    pub fn put_if_absent(self, did: bool) -> Vec<Step> {
        if did { self.put(None) } else { self.contained(true) }
    }

    pub fn erased(self, keys: Range<Key>, count: Option<usize>) -> Vec<Step> {
        vec![Step::Erase { map: self.map, keys, count }]
    }

    /// A write that does not tell what it replaced.
    pub fn overwrote(self) -> Vec<Step> {
        [self.erased(self.key..self.key + 1, None), self.put(None)].concat()
    }

    pub fn deleted(self, did: bool) -> Vec<Step> {
        if did { self.erased(self.key..self.key + 1, Some(1)) } else { self.contained(false) }
    }

    pub fn cleared(self) -> Vec<Step> {
        vec![Step::Clear(Collection::Map(self.map))]
    }

    /// Every pair, in the order that the collection gave them.
    pub fn listed(self, mut saw: Pairs) -> Vec<Step> {
        if !self.ordered {
            saw.sort_by_key(|pair| pair.0);
        }
        vec![Step::Scan { map: self.map, keys: 0..self.keys, saw }]
    }

    /// Every key, without its value. The length shows a key that was given twice.
    pub fn listed_keys(self, saw: &[Key]) -> Vec<Step> {
        let each = (0..self.keys).map(|key| Step::Contains { map: self.map, key, saw: saw.contains(&key) });
        each.chain(self.counted(saw.len())).collect()
    }

    /// Walks the pairs of `keys`. A scan that stops early has seen nothing beyond its last pair.
    pub fn scan(
        self,
        mut keys: Range<Key>,
        Walk { from, limit }: Walk,
        pairs: &mut dyn DoubleEndedIterator<Item = (Key, Value)>,
    ) -> Vec<Step> {
        let mut saw: Pairs = match from {
            End::Low => pairs.take(limit).collect(),
            End::High => pairs.rev().take(limit).collect(),
        };
        match (saw.get(limit - 1), from) {
            (Some(&(last, _)), End::Low) => keys.end = keys.end.min(last + 1),
            (Some(&(last, _)), End::High) => keys.start = keys.start.max(last),
            (None, _) => {}
        }
        if from == End::High {
            saw.reverse();
        }
        vec![Step::Scan { map: self.map, keys, saw }]
    }

    pub fn peeked(self, from: End, pair: Option<&impl Pair>) -> Vec<Step> {
        self.scan(0..self.keys, Walk { from, limit: 1 }, &mut pair.map(Pair::pair).into_iter())
    }

    pub fn popped(self, from: End, pair: Option<&impl Pair>) -> Vec<Step> {
        self.peeked(from, pair).into_iter().chain(pair.map(|pair| self.removal(pair.pair()))).collect()
    }

    fn removal(self, (key, old): (Key, Value)) -> Step {
        Step::Write { map: self.map, key, old: Some(old), new: None }
    }

    /// Calls `retain` with a predicate. That is a scan, and a removal of each doomed pair.
    pub fn retain(self, manager: &TxManager, retain: &dyn Fn(Keep<'_>)) -> Vec<Step> {
        let shown = Rc::new(RefCell::new(Pairs::new()));
        retain(&|key, value| {
            let shown = shown.clone();
            let note = move || shown.borrow_mut().push((key, value));
            // Alone it may rerun, and only the hooks of its last attempt are called.
            if self.alone {
                manager.on_commit(note)
            } else {
                note()
            }
            !self.dooms(value)
        });
        let shown = shown.take();
        let removals = shown.iter().filter(|pair| self.dooms(pair.1)).map(|&pair| self.removal(pair));
        self.listed(shown.clone()).into_iter().chain(removals).collect()
    }
}

pub fn stored_bounds((low, high): Bounds) -> (Bound<StoredKey>, Bound<StoredKey>) {
    (low.map(stored_key), high.map(stored_key))
}
