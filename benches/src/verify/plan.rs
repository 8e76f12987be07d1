//! Chooses what each thread of a round does. A plan depends on the seed alone.

use std::ops::Bound;

use rand::prelude::*;

use super::history::{Collection, Key, Map};

/// Few keys make threads conflict. The larger counts make tables resize and trees rotate.
const KEY_COUNTS: [Key; 8] = [1, 2, 3, 4, 8, 16, 48, 200];

/// Long enough to reach the paths that the library keeps for large transactions.
const BULK_BLOCK: usize = 500;

const COLLECTIONS: [Collection; 5] = [
    Collection::Map(Map::Hash),
    Collection::Map(Map::Skip),
    Collection::Map(Map::Tree),
    Collection::Map(Map::Cell),
    Collection::Queue,
];

/// What a thread does next.
pub enum Task {
    Lone(Op),
    Transaction(Block),
}

/// The closure of a transaction.
pub struct Block {
    pub items: Vec<Item>,
    /// Whether it ends by returning `Err`.
    pub fails: bool,
}

pub enum Item {
    Op(Op),
    Nested(Block),
}

#[derive(Clone, Copy)]
pub enum Op {
    Map(Map, Key, MapOp),
    Queue(QueueOp),
}

#[derive(Clone, Copy)]
pub enum MapOp {
    Get,
    Read,
    Contains,
    Len,
    IsEmpty,
    Iter,
    Insert,
    InsertIfAbsent,
    GetOrInsert,
    Update,
    Remove,
    Clear,
    /// A map without order does `Iter` instead.
    Ordered(OrderedOp),
}

#[derive(Clone, Copy)]
pub enum OrderedOp {
    Range { bounds: (Bound<Key>, Bound<Key>), from: End, limit: usize },
    Peek(End),
    Pop(End),
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Low,
    High,
}

#[derive(Clone, Copy)]
pub enum QueueOp {
    Push,
    Pop,
    Peek,
    Len,
    IsEmpty,
    Iter,
    Clear,
}

/// The character of a round. Each round leaves some features out, because one operation's correct
/// conflict can hide another's missing one: a `len` in every transaction would hide all phantoms.
pub struct Mix {
    pub keys: Key,
    collections: Vec<Collection>,
    lone_share: f64,
    write_share: f64,
    longest_block: usize,
    /// The share of transactions that may be as long as [`BULK_BLOCK`].
    bulk_share: f64,
    counts: bool,
    scans: bool,
    clears: bool,
    /// How often user code gives up the processor.
    pub pause_share: f64,
}

impl Mix {
    pub fn choose(rng: &mut SmallRng) -> Mix {
        let collections = pick(rng, &[1, 1, 2, 3, COLLECTIONS.len()]);
        Mix {
            keys: pick(rng, &KEY_COUNTS),
            collections: COLLECTIONS.choose_multiple(rng, collections).copied().collect(),
            lone_share: pick(rng, &[0.0, 0.3, 0.3, 0.9]),
            write_share: pick(rng, &[0.3, 0.5, 0.8]),
            longest_block: pick(rng, &[2, 4, 8]),
            bulk_share: pick(rng, &[0.0, 0.0, 0.0, 0.01]),
            counts: rng.random(),
            scans: rng.random(),
            clears: rng.random_bool(0.15),
            pause_share: pick(rng, &[0.0, 0.0, 0.002, 0.03]),
        }
    }

    /// One thread's work. The maps tend to fill in its first half and drain in its second.
    pub fn tasks(&self, rng: &mut SmallRng, count: usize) -> Vec<Task> {
        let task = |index| {
            let mut planner =
                Planner { mix: self, rng, insert_share: if index < count / 2 { 0.7 } else { 0.25 } };
            if planner.rng.random_bool(self.lone_share) {
                Task::Lone(planner.op())
            } else {
                Task::Transaction(planner.block(0.1))
            }
        };
        (0..count).map(task).collect()
    }
}

struct Planner<'a> {
    mix: &'a Mix,
    rng: &'a mut SmallRng,
    insert_share: f64,
}

impl Planner<'_> {
    fn block(&mut self, failure_share: f64) -> Block {
        let bulk = self.rng.random_bool(self.mix.bulk_share);
        let length = self.rng.random_range(1..=if bulk { BULK_BLOCK } else { self.mix.longest_block });
        let items = (0..length).map(|_| match self.rng.random_bool(0.06) {
            true => Item::Nested(self.block(0.6)),
            false => Item::Op(self.op()),
        });
        Block { items: items.collect(), fails: self.rng.random_bool(failure_share) }
    }

    fn op(&mut self) -> Op {
        let writes = self.rng.random_bool(self.mix.write_share);
        match pick(self.rng, &self.mix.collections) {
            Collection::Queue => Op::Queue(self.queue_op(writes)),
            Collection::Map(map) => {
                let op = if writes { self.map_write() } else { self.map_read() };
                Op::Map(map, self.key(), op)
            }
        }
    }

    fn key(&mut self) -> Key {
        self.rng.random_range(0..self.mix.keys)
    }

    fn end(&mut self) -> End {
        pick(self.rng, &[End::Low, End::High])
    }

    fn bound(&mut self) -> Bound<Key> {
        let key = self.key();
        pick(self.rng, &[Bound::Included(key), Bound::Excluded(key), Bound::Unbounded])
    }

    fn map_read(&mut self) -> MapOp {
        match self.rng.random_range(0..12) {
            0..2 if self.mix.counts => MapOp::Len,
            2 if self.mix.counts => MapOp::IsEmpty,
            3 if self.mix.scans => MapOp::Iter,
            4 if self.mix.scans => MapOp::Ordered(OrderedOp::Peek(self.end())),
            5..8 if self.mix.scans => MapOp::Ordered(OrderedOp::Range {
                bounds: (self.bound(), self.bound()),
                from: self.end(),
                limit: pick(self.rng, &[1, 3, usize::MAX]),
            }),
            _ => pick(self.rng, &[MapOp::Get, MapOp::Read, MapOp::Contains]),
        }
    }

    fn map_write(&mut self) -> MapOp {
        match self.rng.random_range(0..40) {
            0 if self.mix.clears => MapOp::Clear,
            1..4 if self.mix.scans => MapOp::Ordered(OrderedOp::Pop(self.end())),
            4..10 => MapOp::Update,
            _ if self.rng.random_bool(self.insert_share) => {
                pick(self.rng, &[MapOp::Insert, MapOp::Insert, MapOp::InsertIfAbsent, MapOp::GetOrInsert])
            }
            _ => MapOp::Remove,
        }
    }

    /// Pops outnumber pushes, so the queue stays short and is often empty.
    fn queue_op(&mut self, writes: bool) -> QueueOp {
        match (writes, self.rng.random_range(0..40)) {
            (true, 0) if self.mix.clears => QueueOp::Clear,
            (true, 0..18) => QueueOp::Push,
            (true, _) => QueueOp::Pop,
            (false, 0..8) if self.mix.counts => QueueOp::Len,
            (false, 8..16) if self.mix.counts => QueueOp::IsEmpty,
            (false, 16..24) if self.mix.scans => QueueOp::Iter,
            (false, _) => QueueOp::Peek,
        }
    }
}

fn pick<T: Copy>(rng: &mut SmallRng, options: &[T]) -> T {
    *options.choose(rng).expect("there is an option")
}
