//! Random operations, and what they do to the real structures and to a sequential model.

use std::collections::BTreeMap;

use shuttle::rand::{Rng, thread_rng};
use txmedley::TxManager;
use txmedley_structures::*;

use crate::kinds::Kind;

const KEY_COUNTS: [u64; 3] = [2, 5, 12];

/// An action on the structure at an index. A queue pushes, pops, or else scans.
#[derive(Clone, Copy, Debug)]
pub struct Op {
    structure: usize,
    action: Action,
    key: u64,
}

#[derive(Clone, Copy, Debug)]
enum Action {
    Insert(u64),
    InsertIfAbsent(u64),
    Remove,
    Get,
    Scan,
    /// Takes two pairs from the key up if the structure has ranges, and otherwise scans.
    Seek,
}

/// The numbers that an operation returned.
pub type Seen = Vec<u64>;

impl Op {
    pub fn only_reads(self) -> bool {
        matches!(self.action, Action::Get | Action::Scan | Action::Seek)
    }
}

/// All keys collide, so that their order does not depend on the map's random seed.
#[derive(Clone, PartialEq, Eq)]
struct Colliding(u64);

impl std::hash::Hash for Colliding {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

enum Structure {
    Hash(MichaelHashMap<Colliding, u64>),
    Fraser(FraserSkipList<u64, u64>),
    Rotating(RotatingSkipList<u64, u64>),
    Tree(NatarajanMittalTree<u64, u64>),
    Queue(MichaelScottQueue<u64>),
}

pub struct Subject {
    pub tx: TxManager,
    keys: u64,
    structures: Vec<Structure>,
}

fn flat(pairs: impl IntoIterator<Item = (u64, u64)>) -> Seen {
    pairs.into_iter().flat_map(<[u64; 2]>::from).collect()
}

macro_rules! on_map {
    ($map:ident, $action:ident, $key:expr, $scan:expr) => {
        match $action {
            Action::Insert(value) => Seen::from_iter($map.insert($key, value)),
            Action::InsertIfAbsent(value) => vec![$map.insert_if_absent($key, value).into()],
            Action::Remove => Seen::from_iter($map.remove(&$key)),
            Action::Get => Seen::from_iter($map.get(&$key)),
            Action::Scan | Action::Seek => flat($scan),
        }
    };
}

impl Subject {
    pub fn new(kinds: &[Kind]) -> Self {
        let tx = TxManager::new();
        let structures = kinds.iter().map(|kind| match kind {
            Kind::Hash => Structure::Hash(MichaelHashMap::with_buckets(&tx, 1)),
            Kind::Fraser => Structure::Fraser(FraserSkipList::new(&tx)),
            Kind::Rotating => Structure::Rotating(RotatingSkipList::new(&tx)),
            Kind::Tree => Structure::Tree(NatarajanMittalTree::new(&tx)),
            Kind::Queue => Structure::Queue(MichaelScottQueue::new(&tx)),
        });
        Self {
            keys: KEY_COUNTS[thread_rng().gen_range(0..KEY_COUNTS.len())],
            structures: structures.collect(),
            tx,
        }
    }

    fn anywhere(&self, action: Action) -> Op {
        let mut rng = thread_rng();
        Op { structure: rng.gen_range(0..self.structures.len()), action, key: rng.gen_range(0..self.keys) }
    }

    pub fn random_insert(&self) -> Op {
        self.anywhere(Action::Insert(thread_rng().gen_range(100..1_000_000)))
    }

    pub fn random_op(&self) -> Op {
        self.anywhere(match thread_rng().gen_range(0..16) {
            0..4 => return self.random_insert(),
            4 => Action::InsertIfAbsent(thread_rng().gen_range(100..1_000_000)),
            5..11 => Action::Remove,
            11..14 => Action::Get,
            14 => Action::Scan,
            _ => Action::Seek,
        })
    }

    pub fn read_everything(&self) -> impl Iterator<Item = Op> {
        (0..self.structures.len()).map(|structure| Op { structure, action: Action::Scan, key: 0 })
    }

    pub fn perform(&self, Op { structure, action, key }: Op) -> Seen {
        let (from, most) = if let Action::Seek = action { (key, 2) } else { (0, usize::MAX) };
        match &self.structures[structure] {
            Structure::Hash(map) => {
                on_map!(
                    map,
                    action,
                    Colliding(key),
                    BTreeMap::from_iter(map.iter().map(|(key, value)| (key.0, value)))
                )
            }
            Structure::Fraser(map) => on_map!(map, action, key, map.range(from..).take(most)),
            Structure::Rotating(map) => on_map!(map, action, key, map.range(from..).take(most)),
            Structure::Tree(map) => on_map!(map, action, key, map.iter()),
            Structure::Queue(queue) => match action {
                Action::Insert(item) | Action::InsertIfAbsent(item) => (queue.push(item), vec![]).1,
                Action::Remove => Seen::from_iter(queue.pop()),
                Action::Get | Action::Scan | Action::Seek => queue.iter().collect(),
            },
        }
    }
}

/// Every structure as a map. A queue's keys count upwards.
#[derive(Clone)]
pub struct Model(Vec<(Kind, BTreeMap<u64, u64>)>);

impl Model {
    pub fn new(kinds: &[Kind]) -> Self {
        Self(kinds.iter().map(|&kind| (kind, BTreeMap::new())).collect())
    }

    pub fn perform(&mut self, Op { structure, action, key }: Op) -> Seen {
        let (kind, map) = &mut self.0[structure];
        let copied = |(key, value): (&u64, &u64)| (*key, *value);
        match (*kind, action) {
            (Kind::Queue, Action::Insert(item) | Action::InsertIfAbsent(item)) => {
                Seen::from_iter(map.insert(map.last_key_value().map_or(0, |last| last.0 + 1), item))
            }
            (Kind::Queue, Action::Remove) => Seen::from_iter(map.pop_first().map(|(_, item)| item)),
            (Kind::Queue, _) => map.values().copied().collect(),
            (_, Action::Insert(value)) => Seen::from_iter(map.insert(key, value)),
            (_, Action::InsertIfAbsent(_)) if map.contains_key(&key) => vec![0],
            (_, Action::InsertIfAbsent(value)) => vec![map.insert(key, value).is_none().into()],
            (_, Action::Remove) => Seen::from_iter(map.remove(&key)),
            (_, Action::Get) => Seen::from_iter(map.get(&key).copied()),
            (Kind::Fraser | Kind::Rotating, Action::Seek) => flat(map.range(key..).take(2).map(copied)),
            (_, Action::Scan | Action::Seek) => flat(map.iter().map(copied)),
        }
    }
}
