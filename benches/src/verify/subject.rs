//! The collections under test. Performs planned operations on them and says what each saw.

use std::ops::{Bound, Range};

use txmedley::{HashMap, Queue, SkipMap, Store, TreeMap, TxCell, TxManager};

use super::history::{Collection, Key, Map, Step, Value};
use super::pause::Pausing;
use super::plan::{End, MapOp, Op, OrderedOp, QueueOp};

type StoredKey = Pausing<Key>;

/// Boxed, so that a sanitizer sees a value that is used after its drop.
type Stored = Pausing<Box<u32>>;

fn stored(value: Value) -> Stored {
    Pausing(Box::new(value.0))
}

fn seen(stored: Stored) -> Value {
    Value(*stored.0)
}

fn seen_pair((key, value): (StoredKey, Stored)) -> (Key, Value) {
    (key.0, seen(value))
}

pub struct Subject {
    pub manager: TxManager,
    keys: Key,
    hash: HashMap<StoredKey, Stored>,
    skip: SkipMap<StoredKey, Stored>,
    tree: TreeMap<StoredKey, Stored>,
    cell: TxCell<Option<Stored>>,
    queue: Queue<Stored>,
}

/// Performs an operation that all maps have. The maps share method names but no trait.
macro_rules! map_op {
    ($target:expr, $map:expr, $key:expr, $op:expr, $fresh:expr, $scan:expr) => {{
        let (target, map, key, fresh) = ($target, $map, $key, $fresh);
        let (at, of) = (Pausing(key), Collection::Map(map));
        let write = |old, new| Step::Write { map, key, old, new };
        match $op {
            MapOp::Get => vec![Step::Get { map, key, saw: target.get(&at).map(seen) }],
            MapOp::Read => vec![Step::Get { map, key, saw: target.read(&at, |value| seen(value.clone())) }],
            MapOp::Contains => vec![Step::Contains { map, key, saw: target.contains_key(&at) }],
            MapOp::Len => vec![Step::Len { of, saw: target.len() }],
            MapOp::IsEmpty => vec![Step::IsEmpty { of, saw: target.is_empty() }],
            MapOp::Insert => vec![write(target.insert(at, stored(fresh)).map(seen), Some(fresh))],
            MapOp::InsertIfAbsent => match target.insert_if_absent(at, stored(fresh)) {
                true => vec![write(None, Some(fresh))],
                false => vec![Step::Contains { map, key, saw: true }],
            },
            MapOp::GetOrInsert => match seen(target.get_or_insert_with(at, || stored(fresh))) {
                value if value == fresh => vec![write(None, Some(fresh))],
                value => vec![Step::Get { map, key, saw: Some(value) }],
            },
            MapOp::Update => {
                let mut old = None;
                let new = target.update(&at, |value| {
                    old = Some(seen(value.clone()));
                    stored(fresh)
                });
                vec![write(old.filter(|_| new.is_some()), new.map(seen))]
            }
            MapOp::Remove => vec![write(target.remove(&at).map(seen), None)],
            MapOp::Clear => {
                target.clear();
                vec![Step::Clear(of)]
            }
            MapOp::Iter => $scan(None),
            MapOp::Ordered(op) => $scan(Some(op)),
        }
    }};
}

/// Scans an ordered map: all of it, or as the operation says.
macro_rules! ordered_scan {
    ($target:expr, $map:expr, $keys:expr) => {
        |op| {
            let (target, map, keys) = ($target, $map, $keys);
            let (from, pair) = match op {
                None => return vec![scan(map, 0..keys, End::Low, usize::MAX, target.iter())],
                Some(OrderedOp::Range { bounds, from, limit }) => {
                    let range = target.range((bounds.0.map(Pausing), bounds.1.map(Pausing)));
                    let keys = covered(bounds, keys);
                    return vec![match from {
                        End::Low => scan(map, keys, from, limit, range),
                        End::High => scan(map, keys, from, limit, range.rev()),
                    }];
                }
                Some(OrderedOp::Peek(End::Low)) => (End::Low, target.first()),
                Some(OrderedOp::Peek(End::High)) => (End::High, target.last()),
                Some(OrderedOp::Pop(End::Low)) => (End::Low, target.pop_first()),
                Some(OrderedOp::Pop(End::High)) => (End::High, target.pop_last()),
            };
            let popped = pair.clone().filter(|_| matches!(op, Some(OrderedOp::Pop(_)))).map(seen_pair);
            let removal = popped.map(|(key, old)| Step::Write { map, key, old: Some(old), new: None });
            [scan(map, 0..keys, from, 1, pair.into_iter())].into_iter().chain(removal).collect()
        }
    };
}

impl Subject {
    pub fn in_memory(keys: Key) -> Subject {
        let manager = TxManager::new();
        Subject {
            keys,
            hash: HashMap::new(&manager),
            skip: SkipMap::new(&manager),
            tree: TreeMap::new(&manager),
            cell: TxCell::new(&manager, None),
            queue: Queue::new(&manager),
            manager,
        }
    }

    pub fn open(store: &Store, keys: Key) -> Result<Subject, txmedley::store::Error> {
        Ok(Subject {
            manager: store.manager().clone(),
            keys,
            hash: HashMap::open(store, "hash")?,
            skip: SkipMap::open(store, "skip")?,
            tree: TreeMap::open(store, "tree")?,
            cell: TxCell::open(store, "cell", None)?,
            queue: Queue::open(store, "queue")?,
        })
    }

    /// Calls exactly one method of one collection, which writes `fresh` if it writes a value.
    pub fn perform(&self, op: Op, fresh: Value) -> Vec<Step> {
        match op {
            Op::Map(map @ Map::Hash, key, op) => {
                map_op!(&self.hash, map, key, op, fresh, |_: Option<OrderedOp>| self.hash_scan())
            }
            Op::Map(map @ Map::Skip, key, op) => {
                map_op!(&self.skip, map, key, op, fresh, ordered_scan!(&self.skip, map, self.keys))
            }
            Op::Map(map @ Map::Tree, key, op) => {
                map_op!(&self.tree, map, key, op, fresh, ordered_scan!(&self.tree, map, self.keys))
            }
            Op::Map(Map::Cell, _, op) => self.cell_op(op, fresh),
            Op::Queue(op) => vec![self.queue_op(op, fresh)],
        }
    }

    fn hash_scan(&self) -> Vec<Step> {
        let mut saw: Vec<_> = self.hash.iter().map(seen_pair).collect();
        saw.sort_by_key(|pair| pair.0);
        vec![Step::Scan { map: Map::Hash, keys: 0..self.keys, saw }]
    }

    /// Does what the cell has that is nearest to `op`.
    fn cell_op(&self, op: MapOp, fresh: Value) -> Vec<Step> {
        let (map, key, new) = (Map::Cell, 0, Some(stored(fresh)));
        let write = |old: Option<Stored>, new| Step::Write { map, key, old: old.map(seen), new };
        match op {
            MapOp::Insert | MapOp::InsertIfAbsent => vec![write(self.cell.replace(new), Some(fresh))],
            MapOp::Remove => vec![write(self.cell.replace(None), None)],
            MapOp::Update | MapOp::GetOrInsert => {
                let mut old = None;
                self.cell.update(|value| {
                    old = value.clone();
                    new.clone()
                });
                vec![write(old, Some(fresh))]
            }
            MapOp::Clear => {
                self.cell.set(new);
                vec![Step::Clear(Collection::Map(map)), write(None, Some(fresh))]
            }
            MapOp::Read => vec![Step::Get { map, key, saw: self.cell.read(Option::clone).map(seen) }],
            _ => vec![Step::Get { map, key, saw: self.cell.get().map(seen) }],
        }
    }

    fn queue_op(&self, op: QueueOp, fresh: Value) -> Step {
        let of = Collection::Queue;
        match op {
            QueueOp::Push => {
                self.queue.push(stored(fresh));
                Step::Push(fresh)
            }
            QueueOp::Pop => Step::Pop(self.queue.pop().map(seen)),
            QueueOp::Peek => Step::Peek(self.queue.peek().map(seen)),
            QueueOp::Len => Step::Len { of, saw: self.queue.len() },
            QueueOp::IsEmpty => Step::IsEmpty { of, saw: self.queue.is_empty() },
            QueueOp::Iter => Step::Items(self.queue.iter().map(seen).collect()),
            QueueOp::Clear => {
                self.queue.clear();
                Step::Clear(of)
            }
        }
    }
}

/// The keys below `keys` that lie within `bounds`.
fn covered(bounds: (Bound<Key>, Bound<Key>), keys: Key) -> Range<Key> {
    let start = match bounds.0 {
        Bound::Included(key) => key,
        Bound::Excluded(key) => key + 1,
        Bound::Unbounded => 0,
    };
    match bounds.1 {
        Bound::Included(key) => start..key + 1,
        Bound::Excluded(key) => start..key,
        Bound::Unbounded => start..keys,
    }
}

/// Takes up to `limit` pairs. A scan that stops early has seen nothing beyond its last pair.
fn scan(
    map: Map,
    mut keys: Range<Key>,
    from: End,
    limit: usize,
    pairs: impl Iterator<Item = (StoredKey, Stored)>,
) -> Step {
    let mut saw: Vec<_> = pairs.take(limit).map(seen_pair).collect();
    match (saw.get(limit - 1), from) {
        (Some(&(last, _)), End::Low) => keys.end = keys.end.min(last + 1),
        (Some(&(last, _)), End::High) => keys.start = keys.start.max(last),
        (None, _) => {}
    }
    if from == End::High {
        saw.reverse();
    }
    Step::Scan { map, keys, saw }
}
