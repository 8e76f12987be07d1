//! What the threads of one round saw, and when. The recorder writes it and the checker reads it.

use std::fmt::{self, Display};
use std::ops::Range;

/// Keys are small numbers, so that threads meet on them.
pub type Key = u16;

/// A value that one step of the round writes and no other does, so a read names its writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value(pub u32);

/// A reading of the counter that all threads share. No two readings are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(pub u64);

/// A collection with keys. The cell holds an `Option`, so it acts as a map whose only key is 0. An item of a set or of
/// the multimap is a key, and carries a value that takes no part in comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Map {
    /// Its place among the maps of the history.
    pub index: usize,
    pub name: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Collection {
    Map(Map),
    Queue,
}

/// One operation with its result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Get {
        map: Map,
        key: Key,
        saw: Option<Value>,
    },
    Contains {
        map: Map,
        key: Key,
        saw: bool,
    },
    Write {
        map: Map,
        key: Key,
        old: Option<Value>,
        new: Option<Value>,
    },
    /// Removes `keys` without seeing their values. `count` of them were present, if the method tells.
    Erase {
        map: Map,
        keys: Range<Key>,
        count: Option<usize>,
    },
    /// Of `keys`, exactly those in `saw` were present. `saw` is in ascending order.
    Scan {
        map: Map,
        keys: Range<Key>,
        saw: Vec<(Key, Value)>,
    },
    Len {
        of: Collection,
        saw: usize,
    },
    IsEmpty {
        of: Collection,
        saw: bool,
    },
    Clear(Collection),
    Push(Value),
    Pop(Option<Value>),
    Peek(Option<Value>),
    /// The whole queue, from front to back.
    Items(Vec<Value>),
    /// A nested transaction that failed: its reads count and its writes do not.
    Undone(Vec<Step>),
}

impl Step {
    pub fn writes(&self) -> bool {
        match self {
            Step::Write { old, new, .. } => old != new,
            Step::Erase { count, .. } => *count != Some(0),
            Step::Clear(_) | Step::Push(_) | Step::Pop(Some(_)) => true,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// An operation outside any transaction.
    Lone,
    Committed,
    /// The closure returned `Err`, or a wait's gave `None` for the last time.
    RolledBack,
    /// The library discarded this attempt and called the closure again.
    Rerun,
}

/// One lone operation, or one attempt at a transaction. It must seem to happen at one instant
/// between `began` and `ended`, whether or not its writes take effect.
#[derive(Clone, Debug)]
pub struct Record {
    pub began: Tick,
    pub ended: Tick,
    pub outcome: Outcome,
    pub steps: Vec<Step>,
}

impl Record {
    pub fn takes_effect(&self) -> bool {
        matches!(self.outcome, Outcome::Lone | Outcome::Committed)
    }
}

/// The position of a record in a [`History`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id {
    pub thread: usize,
    pub index: usize,
}

/// Each thread's records in the order it made them. All collections start empty.
#[derive(Debug)]
pub struct History {
    /// How many collections with keys there are.
    pub maps: usize,
    /// Every key is below this.
    pub keys: Key,
    pub threads: Vec<Vec<Record>>,
}

impl History {
    pub fn records(&self) -> impl Iterator<Item = (Id, &Record)> {
        self.threads.iter().enumerate().flat_map(|(thread, records)| {
            records.iter().enumerate().map(move |(index, record)| (Id { thread, index }, record))
        })
    }
}

impl std::ops::Index<Id> for History {
    type Output = Record;

    fn index(&self, id: Id) -> &Record {
        &self.threads[id.thread][id.index]
    }
}

impl Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "T{}.{}", self.thread, self.index)
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl Display for Map {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl Display for Collection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Collection::Map(map) => map.fmt(f),
            Collection::Queue => f.write_str("queue"),
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |value: &Option<Value>| value.map_or("none".to_owned(), |value| value.to_string());
        match self {
            Step::Get { map, key, saw } => write!(f, "{map}[{key}] is {}", show(saw)),
            Step::Contains { map, key, saw: true } => write!(f, "{map}[{key}] is present"),
            Step::Contains { map, key, saw: false } => write!(f, "{map}[{key}] is absent"),
            Step::Write { map, key, old, new } => write!(f, "{map}[{key}] {} -> {}", show(old), show(new)),
            Step::Erase { map, keys, count: None } => write!(f, "{map}[{keys:?}] erased"),
            Step::Erase { map, keys, count: Some(count) } => write!(f, "{map}[{keys:?}] erased {count}"),
            Step::Scan { map, keys, saw } => {
                let pairs = saw.iter().map(|(key, value)| format!("{key}: {value}"));
                write!(f, "{map}[{keys:?}] is {{{}}}", join(pairs, ", "))
            }
            Step::Len { of, saw } => write!(f, "{of}.len is {saw}"),
            Step::IsEmpty { of, saw } => write!(f, "{of}.is_empty is {saw}"),
            Step::Clear(collection) => write!(f, "{collection}.clear"),
            Step::Push(item) => write!(f, "push {item}"),
            Step::Pop(item) => write!(f, "pop {}", show(item)),
            Step::Peek(item) => write!(f, "peek {}", show(item)),
            Step::Items(items) => write!(f, "queue is [{}]", join(items, ", ")),
            Step::Undone(steps) => write!(f, "undone({})", join(steps, "; ")),
        }
    }
}

impl Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = match self.outcome {
            Outcome::Lone => "lone",
            Outcome::Committed => "committed",
            Outcome::RolledBack => "rolled back",
            Outcome::Rerun => "rerun",
        };
        write!(f, "({outcome}, ticks {} to {}) {}", self.began.0, self.ended.0, join(&self.steps, "; "))
    }
}

fn join(items: impl IntoIterator<Item: ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}
