//! Chooses what each thread of a round does. A plan depends on the seed alone.

use std::ops::Bound;

use rand::prelude::*;

use crate::history::{Key, Map};

/// Few keys make threads conflict. The larger counts make tables resize and trees rotate.
const KEY_COUNTS: [Key; 8] = [1, 2, 3, 4, 8, 16, 48, 200];

/// Long enough to reach the paths that the library keeps for large transactions.
const BULK_BLOCK: usize = 500;

/// The most keys in a range that is removed, other than one with random bounds. It is more than a leaf holds.
const NARROW_RANGE: Key = 40;

/// A blind round's results prove few orderings, and the search for the rest is exponential in the threads.
const BLIND_THREADS: usize = 6;

/// What a thread does next.
pub enum Task {
    Lone(Op),
    Transaction(Runner, Block),
}

/// The method that runs a transaction. Only a block that succeeds gets a wait that has no timeout.
#[derive(Clone, Copy)]
pub enum Runner {
    TryRun,
    Wait,
    WaitTimeout,
    WaitAsync,
}

/// The closure of a transaction.
pub struct Block {
    pub items: Vec<Item>,
    /// Whether it ends by returning `Err`, or `None` to a wait.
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
    GetKeyValue,
    Contains,
    Len,
    IsEmpty,
    Iter,
    Keys,
    Values,
    ForEach,
    Insert,
    Set,
    InsertIfAbsent,
    GetOrInsert,
    Update,
    Modify,
    Upsert,
    Remove,
    Delete,
    RemoveIf,
    Retain,
    Clear,
    /// A map without order does `Iter` instead.
    Ordered(OrderedOp),
}

#[derive(Clone, Copy)]
pub enum OrderedOp {
    Range(Bounds, Walk),
    /// The keys that start as the operation's key does.
    Prefix(Walk),
    Peek(End),
    Pop(End),
    RemoveRange(Bounds),
}

pub type Bounds = (Bound<Key>, Bound<Key>);

/// How an iterator is used.
#[derive(Clone, Copy)]
pub struct Walk {
    pub from: End,
    pub limit: usize,
}

impl Walk {
    pub const ALL: Walk = Walk { from: End::Low, limit: usize::MAX };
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
    /// In a transaction, this and the next do `Pop` instead.
    PopTimeout,
    PopAsync,
    Peek,
    Len,
    IsEmpty,
    Iter,
    Clear,
}

/// A collection, and whether it supports an operation.
#[derive(Clone, Copy)]
pub enum Target {
    Map(Map, fn(MapOp) -> bool),
    Queue(fn(QueueOp) -> bool),
}

impl Target {
    fn supports(self, op: Op) -> bool {
        match (self, op) {
            (Target::Map(_, supports), Op::Map(_, _, op)) => supports(op),
            (Target::Queue(supports), Op::Queue(op)) => supports(op),
            _ => false,
        }
    }
}

/// The character of a round. Each round leaves some features out, because one operation's correct
/// conflict can hide another's missing one: a `len` in every transaction would hide all phantoms.
pub struct Mix {
    pub keys: Key,
    targets: Vec<Target>,
    lone_share: f64,
    write_share: f64,
    longest_block: usize,
    /// The share of transactions that may be as long as [`BULK_BLOCK`].
    bulk_share: f64,
    counts: bool,
    scans: bool,
    clears: bool,
    /// Whether it has writes that do not name the values that they end, such as `set`, `delete` and `remove_range`.
    blind: bool,
    /// Whether it has `retain`, and `remove_range` if it is blind. They keep the maps small.
    sweeps: bool,
    waits: bool,
    /// How often user code gives up the processor.
    pub pause_share: f64,
}

impl Mix {
    /// `candidates` gives the collections that suit a round that is blind, or one that is not.
    pub fn choose(rng: &mut SmallRng, candidates: impl FnOnce(bool) -> Vec<Target>) -> Mix {
        let blind = rng.random_bool(0.4);
        let candidates = candidates(blind);
        let collections = pick(rng, &[1, 1, 2, 3, candidates.len()]);
        Mix {
            keys: pick(rng, &KEY_COUNTS),
            targets: candidates.choose_multiple(rng, collections).copied().collect(),
            lone_share: pick(rng, &[0.0, 0.3, 0.3, 0.9]),
            write_share: pick(rng, &[0.3, 0.5, 0.8]),
            longest_block: pick(rng, &[2, 4, 8]),
            bulk_share: pick(rng, &[0.0, 0.0, 0.0, 0.01]),
            counts: rng.random(),
            scans: rng.random(),
            clears: rng.random_bool(0.15),
            blind,
            sweeps: rng.random_bool(if blind { 0.6 } else { 0.2 }),
            waits: rng.random_bool(0.2),
            pause_share: pick(rng, &[0.0, 0.0, 0.002, 0.03]),
        }
    }

    /// How many of the `most` threads the round uses.
    pub fn threads(&self, most: usize) -> usize {
        if self.blind { most.min(BLIND_THREADS) } else { most }
    }

    /// One thread's work. The maps tend to fill in its first half and drain in its second.
    pub fn tasks(&self, rng: &mut SmallRng, count: usize) -> Vec<Task> {
        let task = |index| {
            let mut planner =
                Planner { mix: self, rng, insert_share: if index < count / 2 { 0.7 } else { 0.25 } };
            if planner.rng.random_bool(self.lone_share) {
                Task::Lone(planner.op())
            } else {
                let block = planner.block(0.1);
                Task::Transaction(planner.runner(&block), block)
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

    fn runner(&mut self, block: &Block) -> Runner {
        match (self.mix.waits, block.fails) {
            (false, _) => Runner::TryRun,
            (true, true) => pick(self.rng, &[Runner::TryRun, Runner::WaitTimeout]),
            (true, false) => {
                pick(self.rng, &[Runner::TryRun, Runner::Wait, Runner::WaitTimeout, Runner::WaitAsync])
            }
        }
    }

    /// Draws again until the collection supports the operation.
    fn op(&mut self) -> Op {
        let mut writes = self.rng.random_bool(self.mix.write_share);
        let target = pick(self.rng, &self.mix.targets);
        loop {
            let op = match target {
                Target::Queue(_) => Op::Queue(self.queue_op(writes)),
                Target::Map(map, _) => {
                    let op = if writes { self.map_write() } else { self.map_read() };
                    Op::Map(map, self.key(), op)
                }
            };
            if target.supports(op) {
                return op;
            }
            writes = self.rng.random_bool(self.mix.write_share);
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

    fn narrow_bounds(&mut self) -> Bounds {
        let start = self.key();
        let end = self.mix.keys.min(start + self.rng.random_range(1..=NARROW_RANGE));
        (Bound::Included(start), Bound::Excluded(end))
    }

    fn walk(&mut self) -> Walk {
        Walk { from: self.end(), limit: pick(self.rng, &[1, 3, usize::MAX]) }
    }

    fn map_read(&mut self) -> MapOp {
        match self.rng.random_range(0..12) {
            0..2 if self.mix.counts => MapOp::Len,
            2 if self.mix.counts => MapOp::IsEmpty,
            3 if self.mix.scans => pick(self.rng, &[MapOp::Iter, MapOp::Keys, MapOp::Values, MapOp::ForEach]),
            4 if self.mix.scans => MapOp::Ordered(OrderedOp::Peek(self.end())),
            5..7 if self.mix.scans => {
                MapOp::Ordered(OrderedOp::Range((self.bound(), self.bound()), self.walk()))
            }
            7 if self.mix.scans => MapOp::Ordered(OrderedOp::Prefix(self.walk())),
            _ => pick(self.rng, &[MapOp::Get, MapOp::Read, MapOp::GetKeyValue, MapOp::Contains]),
        }
    }

    fn map_write(&mut self) -> MapOp {
        let Mix { blind, sweeps, .. } = *self.mix;
        let inserts = self.rng.random_bool(self.insert_share);
        match self.rng.random_range(0..44) {
            0 if self.mix.clears => MapOp::Clear,
            1..4 if self.mix.scans => MapOp::Ordered(OrderedOp::Pop(self.end())),
            4..10 => pick(self.rng, &[MapOp::Update, MapOp::Modify]),
            10 if sweeps => MapOp::Retain,
            11 if sweeps && blind => MapOp::Ordered(OrderedOp::RemoveRange((self.bound(), self.bound()))),
            12..14 if sweeps && blind => MapOp::Ordered(OrderedOp::RemoveRange(self.narrow_bounds())),
            14..24 if blind && inserts => MapOp::Set,
            14..24 if blind => MapOp::Delete,
            _ if inserts => pick(
                self.rng,
                &[MapOp::Insert, MapOp::Insert, MapOp::InsertIfAbsent, MapOp::GetOrInsert, MapOp::Upsert],
            ),
            _ => pick(self.rng, &[MapOp::Remove, MapOp::Remove, MapOp::RemoveIf]),
        }
    }

    /// Pops outnumber pushes, so the queue stays short and is often empty.
    fn queue_op(&mut self, writes: bool) -> QueueOp {
        match (writes, self.rng.random_range(0..40)) {
            (true, 0) if self.mix.clears => QueueOp::Clear,
            (true, 0..18) => QueueOp::Push,
            (true, 18..28) if self.mix.waits => pick(self.rng, &[QueueOp::PopTimeout, QueueOp::PopAsync]),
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
