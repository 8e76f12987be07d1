//! Random operations, and what they do to the real structures and to a sequential model.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use shuttle::rand::{Rng, thread_rng};
use txmedley::{Queue, TxCell, TxManager};

use crate::kinds::{Kind, Map};

const KEY_COUNTS: [u64; 3] = [2, 5, 12];

/// More keys than two leaves hold.
const SPAN: u64 = 5;

/// An action on the collection at an index. Each structure does the nearest thing that it has.
#[derive(Clone, Copy, Debug)]
pub struct Op {
    collection: usize,
    action: Action,
    key: u64,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Insert(u32),
    /// Adds 1 to the key's value.
    Modify,
    /// The same, to 0 if the key is absent.
    Upsert,
    Remove,
    /// Removes the key if its value is odd.
    RemoveIf,
    /// Removes every odd value.
    Retain,
    /// Removes [`SPAN`] keys from the key up, if the collection is ordered.
    RemoveRange,
    PopLast,
    Clear,
    Get,
    Len,
    /// Descends to the key, if the collection is ordered.
    Scan,
    /// Takes three pairs from the key up, if the collection is ordered.
    Seek,
}

/// The numbers that an operation returned.
pub type Seen = Vec<u64>;

impl Op {
    pub fn only_reads(self) -> bool {
        matches!(self.action, Action::Get | Action::Len | Action::Scan | Action::Seek)
    }
}

enum Collection {
    Map(Map<u64>),
    Queue(Queue<u64>),
    Cell(TxCell<Option<u64>>),
}

pub struct Subject {
    pub tx: TxManager,
    keys: u64,
    collections: Vec<Collection>,
}

fn flat(pairs: impl IntoIterator<Item = (u64, u64)>) -> Seen {
    pairs.into_iter().flat_map(<[u64; 2]>::from).collect()
}

fn is_odd(value: &u64) -> bool {
    value % 2 == 1
}

fn increment(value: &mut u64) -> u64 {
    *value += 1;
    *value
}

impl Subject {
    pub fn new(kinds: &[Kind]) -> Subject {
        let tx = TxManager::new();
        let collections = kinds.iter().map(|kind| match kind {
            Kind::Queue => Collection::Queue(Queue::new(&tx)),
            Kind::Cell => Collection::Cell(TxCell::new(&tx, None)),
            _ => Collection::Map(kind.map(&tx)),
        });
        let keys = KEY_COUNTS[thread_rng().gen_range(0..KEY_COUNTS.len())];
        Subject { keys, collections: collections.collect(), tx }
    }

    fn anywhere(&self, action: Action) -> Op {
        let mut rng = thread_rng();
        Op { collection: rng.gen_range(0..self.collections.len()), action, key: rng.gen_range(0..self.keys) }
    }

    pub fn random_insert(&self) -> Op {
        self.anywhere(Action::Insert(thread_rng().gen_range(100..1_000_000)))
    }

    pub fn random_op(&self) -> Op {
        self.anywhere(match thread_rng().gen_range(0..40) {
            0..12 => return self.random_insert(),
            12..19 => Action::Remove,
            19 => Action::PopLast,
            20 => Action::Clear,
            21..26 => Action::Get,
            26..28 => Action::Len,
            28..30 => Action::Seek,
            30..32 => Action::Scan,
            32 => Action::Modify,
            33 => Action::Upsert,
            34..36 => Action::RemoveIf,
            36..38 => Action::Retain,
            _ => Action::RemoveRange,
        })
    }

    pub fn read_everything(&self) -> impl Iterator<Item = Op> {
        let both = |collection| [Action::Scan, Action::Len].map(|action| Op { collection, action, key: 0 });
        (0..self.collections.len()).flat_map(both)
    }

    pub fn perform(&self, Op { collection, action, key }: Op) -> Seen {
        match &self.collections[collection] {
            Collection::Map(map) => match (action, map.as_ordered()) {
                (Action::Insert(value), _) => Seen::from_iter(map.insert(key, value.into())),
                (Action::Remove, _) | (Action::PopLast, None) => Seen::from_iter(map.remove(&key)),
                (Action::Modify, _) => Seen::from_iter(map.modify(&key, &mut increment)),
                (Action::Upsert, _) => vec![map.upsert(key, &mut || 0, &mut increment)],
                (Action::RemoveIf, _) => Seen::from_iter(map.remove_if(&key, &mut is_odd)),
                (Action::Retain, _) | (Action::RemoveRange, None) => {
                    map.retain(&mut |_, value| !is_odd(value));
                    vec![]
                }
                (Action::RemoveRange, Some(map)) => {
                    vec![map.remove_range((Included(key), Excluded(key + SPAN))) as u64]
                }
                (Action::PopLast, Some(map)) => flat(map.pop_last()),
                (Action::Clear, _) => (map.clear(), vec![]).1,
                (Action::Get, _) => Seen::from_iter(map.get(&key)),
                (Action::Len, _) => vec![map.len() as u64],
                (Action::Scan, Some(map)) => flat(map.range((Included(key), Unbounded)).rev()),
                (Action::Seek, Some(map)) => flat(map.range((Included(key), Unbounded)).take(3)),
                (Action::Scan | Action::Seek, None) => flat(map.pairs()),
            },
            Collection::Queue(queue) => match action {
                Action::Insert(item) => (queue.push(item.into()), vec![]).1,
                Action::Clear => (queue.clear(), vec![]).1,
                Action::Get => Seen::from_iter(queue.peek()),
                Action::Len => vec![queue.len() as u64],
                Action::Scan | Action::Seek => queue.iter().collect(),
                _ => Seen::from_iter(queue.pop()),
            },
            Collection::Cell(cell) => Seen::from_iter(match action {
                Action::Insert(value) => cell.replace(Some(value.into())),
                Action::Modify => cell.modify(|value| value.as_mut().map(increment)),
                Action::Upsert => Some(cell.modify(|value| increment(value.get_or_insert(0)))),
                Action::RemoveIf => cell.modify(|value| value.take_if(|value| is_odd(value))),
                Action::Remove | Action::PopLast | Action::Retain | Action::RemoveRange => cell.replace(None),
                Action::Clear => (cell.set(None), None).1,
                Action::Get | Action::Len | Action::Scan | Action::Seek => cell.get(),
            }),
        }
    }
}

/// Every collection as a map: a queue's keys count upwards, and a cell's only key is 0.
#[derive(Clone)]
pub struct Model(Vec<(Kind, BTreeMap<u64, u64>)>);

impl Model {
    pub fn new(kinds: &[Kind]) -> Model {
        Model(kinds.iter().map(|&kind| (kind, BTreeMap::new())).collect())
    }

    pub fn perform(&mut self, Op { collection, action, key }: Op) -> Seen {
        let (kind, map) = &mut self.0[collection];
        let key = match (*kind, action) {
            (Kind::Queue, Action::Insert(_)) => map.last_key_value().map_or(0, |last| last.0 + 1),
            (Kind::Queue | Kind::Cell, _) => map.first_key_value().map_or(0, |first| *first.0),
            _ => key,
        };
        let copied = |(key, value): (&u64, &u64)| (*key, *value);
        match (*kind, action) {
            (_, Action::Insert(value)) => Seen::from_iter(map.insert(key, value.into())),
            (Kind::Skip | Kind::Tree, Action::PopLast) => flat(map.pop_last()),
            (Kind::Skip | Kind::Tree, Action::RemoveRange) => {
                vec![map.extract_if(key..key + SPAN, |_, _| true).count() as u64]
            }
            (_, Action::Remove | Action::PopLast)
            | (Kind::Queue, Action::Modify | Action::Upsert | Action::RemoveIf)
            | (Kind::Queue | Kind::Cell, Action::Retain | Action::RemoveRange) => {
                Seen::from_iter(map.remove(&key))
            }
            (_, Action::Modify) => Seen::from_iter(map.get_mut(&key).map(increment)),
            (_, Action::Upsert) => vec![increment(map.entry(key).or_insert(0))],
            (_, Action::RemoveIf) => {
                map.extract_if(key..=key, |_, value| is_odd(value)).map(|(_, value)| value).collect()
            }
            (_, Action::Retain | Action::RemoveRange) => (map.retain(|_, value| !is_odd(value)), vec![]).1,
            (_, Action::Clear) => (map.clear(), vec![]).1,
            (_, Action::Get) | (Kind::Cell, _) => Seen::from_iter(map.get(&key).copied()),
            (_, Action::Len) => vec![map.len() as u64],
            (Kind::Skip | Kind::Tree, Action::Scan) => flat(map.range(key..).rev().map(copied)),
            (Kind::Skip | Kind::Tree, Action::Seek) => flat(map.range(key..).take(3).map(copied)),
            (Kind::Queue, Action::Scan | Action::Seek) => map.values().copied().collect(),
            (_, Action::Scan | Action::Seek) => flat(map.iter().map(copied)),
        }
    }
}
