//! How a collection describes itself, and which collections a round has.

use anyhow::Result;
use bench_harness::manager::Manager;
use txmedley::TxManager;

use super::call::Call;
use crate::history::{Map, Step, Value};
use crate::plan::{MapOp, QueueOp, Target};

/// A collection with keys. It is given only operations that its kind supports.
pub trait Keyed: Send + Sync {
    fn perform(&self, manager: &TxManager, call: Call, op: MapOp) -> Vec<Step>;
}

/// A queue, likewise. A push pushes `fresh`, and `alone` says that no transaction is running.
pub trait Queued: Send + Sync {
    fn perform(&self, op: QueueOp, fresh: Value, alone: bool) -> Step;
}

/// Makes a collection, or opens the one with this name.
type Open<T> = fn(&Manager, &str) -> Result<Box<T>>;

pub enum Entry {
    Map(MapKind),
    Queue(QueueKind),
}

pub struct MapKind {
    pub name: &'static str,
    /// Whether it iterates in the order of its keys.
    pub ordered: bool,
    /// Whether its removals do not name what they remove, so that only blind rounds have it.
    pub blind: bool,
    /// It must support `Insert`, and `Iter` for a round's last reads.
    pub supports: fn(MapOp) -> bool,
    pub open: Open<dyn Keyed>,
}

pub struct QueueKind {
    pub name: &'static str,
    /// It must support `Push` and `Pop`.
    pub supports: fn(QueueOp) -> bool,
    pub open: Open<dyn Queued>,
}

/// The collections of a round: every map, and one queue, which is all that a history describes.
pub struct Roster {
    maps: Vec<&'static MapKind>,
    pub(crate) queue: &'static QueueKind,
}

impl Roster {
    /// The queues take turns, by `seed`. There must be one.
    pub fn choose(entries: &[&'static Entry], seed: u64) -> Self {
        let (mut maps, mut queues) = (Vec::new(), Vec::new());
        for entry in entries {
            match entry {
                Entry::Map(kind) => maps.push(kind),
                Entry::Queue(kind) => queues.push(kind),
            }
        }
        Self { maps, queue: queues[(seed % queues.len() as u64) as usize] }
    }

    pub fn queue_name(&self) -> &'static str {
        self.queue.name
    }

    pub(crate) fn maps(&self) -> impl Iterator<Item = (Map, &'static MapKind)> {
        self.maps.iter().enumerate().map(|(index, &kind)| (Map { index, name: kind.name }, kind))
    }

    /// Those that a round may work on, if it is `blind` or if it is not.
    pub(crate) fn targets(&self, blind: bool) -> Vec<Target> {
        let maps = |blind| {
            let maps = self.maps().filter(move |(_, kind)| kind.blind == blind);
            maps.map(|(map, kind)| Target::Map(map, kind.supports))
        };
        maps(false).chain([Target::Queue(self.queue.supports)]).chain(maps(true).filter(|_| blind)).collect()
    }
}

/// The entry of a collection that takes every operation. Any further argument is its first value.
macro_rules! keyed {
    ($name:literal, $map:ty, ordered: $ordered:literal, blind: $blind:literal $(, $initial:expr)?) => {
        $crate::subject::Entry::Map($crate::subject::MapKind {
            name: $name,
            ordered: $ordered,
            blind: $blind,
            supports: |_| true,
            open: |manager, name| Ok(Box::new(bench_harness::collection!($map, manager, name $(, $initial)?)?)),
        })
    };
}
pub(crate) use keyed;
