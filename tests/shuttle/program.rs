//! Random operations, and what they do to the real structures and to a sequential model.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};

use shuttle::rand::{Rng, thread_rng};
use txmedley::{Queue, TxCell, TxManager};

use crate::kinds::{Kind, Map};

const KEY_COUNTS: [u64; 3] = [2, 5, 12];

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
    Remove,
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
        self.anywhere(match thread_rng().gen_range(0..32) {
            0..12 => return self.random_insert(),
            12..19 => Action::Remove,
            19 => Action::PopLast,
            20 => Action::Clear,
            21..26 => Action::Get,
            26..28 => Action::Len,
            28..30 => Action::Seek,
            _ => Action::Scan,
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
                Action::Remove | Action::PopLast => Seen::from_iter(queue.pop()),
                Action::Clear => (queue.clear(), vec![]).1,
                Action::Get => Seen::from_iter(queue.peek()),
                Action::Len => vec![queue.len() as u64],
                Action::Scan | Action::Seek => queue.iter().collect(),
            },
            Collection::Cell(cell) => Seen::from_iter(match action {
                Action::Insert(value) => cell.replace(Some(value.into())),
                Action::Remove | Action::PopLast => cell.replace(None),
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
            (_, Action::Remove | Action::PopLast) => Seen::from_iter(map.remove(&key)),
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
