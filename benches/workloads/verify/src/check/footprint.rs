//! Reduces a record to what it read of other records' work, and what it left for them.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::{self, Display};
use std::ops::Range;

use crate::history::{Collection, Key, Map, Record, Step, Value};

/// A set of values that a read can count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scope {
    Key(Map, Key),
    Whole(Collection),
}

const QUEUE: Scope = Scope::Whole(Collection::Queue);

impl Scope {
    pub fn collection(self) -> Collection {
        match self {
            Scope::Key(map, _) => Collection::Map(map),
            Scope::Whole(collection) => collection,
        }
    }
}

impl Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Scope::Key(map, key) => write!(f, "{map}[{key}]"),
            Scope::Whole(collection) => collection.fmt(f),
        }
    }
}

/// A fact about the state just before the record.
pub enum Read {
    Holds(Scope, Value),
    /// The scope held this many values. An absent key holds none.
    Count(Scope, usize),
    /// The queue began with `ahead` and then `item`.
    Front {
        ahead: Vec<Value>,
        item: Value,
    },
}

#[derive(Default)]
pub struct Footprint {
    pub reads: Vec<Read>,
    /// Values that outlast the record. Queue items are in the order pushed.
    pub created: Vec<(Scope, Value)>,
    /// Other records' values that it is known to have replaced, removed or popped.
    pub ended: Vec<Value>,
    /// Collections in which it ended values without seeing them.
    pub erased: Vec<Collection>,
}

impl Footprint {
    pub fn of(record: &Record) -> Footprint {
        let mut walk = Walk::default();
        record.steps.iter().for_each(|step| walk.step(step));
        let Walk { reads, own } = walk;
        if !record.takes_effect() {
            return Footprint { reads, ..Footprint::default() };
        }
        let pairs = own.written.iter().filter_map(|(&(map, key), &new)| Some((Scope::Key(map, key), new?)));
        let created = pairs.chain(own.pushed.iter().map(|&item| (QUEUE, item))).collect();
        Footprint { reads, created, ended: [own.replaced, own.popped].concat(), erased: own.erased }
    }
}

/// The record's writes so far, which hide the state beneath them.
#[derive(Clone, Default)]
struct Own {
    written: BTreeMap<(Map, Key), Option<Value>>,
    replaced: Vec<Value>,
    growth: BTreeMap<Map, isize>,
    pushed: VecDeque<Value>,
    popped: Vec<Value>,
    cleared: Vec<Collection>,
    /// Those that it has cleared or erased from, whose growth is not known.
    erased: Vec<Collection>,
}

/// Steps that see only the record's own writes yield nothing here. The replay checks them.
#[derive(Default)]
struct Walk {
    reads: Vec<Read>,
    own: Own,
}

impl Walk {
    fn step(&mut self, step: &Step) {
        match *step {
            Step::Get { map, key, saw } => self.get(map, key, saw),
            Step::Contains { map, key, saw } => {
                if self.sees_others(map, key) {
                    self.reads.push(Read::Count(Scope::Key(map, key), saw.into()));
                }
            }
            Step::Write { map, key, old, new } => {
                self.get(map, key, old);
                if self.sees_others(map, key) {
                    self.own.replaced.extend(old);
                }
                self.own.written.insert((map, key), new);
                *self.own.growth.entry(map).or_default() +=
                    isize::from(new.is_some()) - isize::from(old.is_some());
            }
            Step::Erase { map, ref keys, count } => self.erase(map, keys.clone(), count),
            Step::Scan { map, ref keys, ref saw } => {
                let mut saw = saw.iter().peekable();
                for key in keys.clone() {
                    self.get(map, key, saw.next_if(|pair| pair.0 == key).map(|pair| pair.1));
                }
            }
            Step::Len { of, saw } => self.len(of, saw),
            Step::IsEmpty { of, saw: true } => self.len(of, 0),
            Step::IsEmpty { saw: false, .. } => {}
            Step::Clear(collection) => {
                self.own.cleared.push(collection);
                self.own.erased.push(collection);
                match collection {
                    Collection::Map(map) => self.own.written.retain(|place, _| place.0 != map),
                    Collection::Queue => self.own.pushed.clear(),
                }
            }
            Step::Push(item) => self.own.pushed.push_back(item),
            Step::Pop(item) => self.pop(item),
            Step::Peek(item) => self.undone(|walk| walk.pop(item)),
            Step::Items(ref items) => self.undone(|walk| {
                items.iter().for_each(|&item| walk.pop(Some(item)));
                walk.pop(None);
            }),
            Step::Undone(ref steps) => self.undone(|walk| steps.iter().for_each(|step| walk.step(step))),
        }
    }

    fn undone(&mut self, steps: impl FnOnce(&mut Walk)) {
        let before = self.own.clone();
        steps(self);
        self.own = before;
    }

    fn sees_others(&self, map: Map, key: Key) -> bool {
        !self.own.cleared.contains(&Collection::Map(map)) && !self.own.written.contains_key(&(map, key))
    }

    fn get(&mut self, map: Map, key: Key, saw: Option<Value>) {
        if self.sees_others(map, key) {
            let scope = Scope::Key(map, key);
            self.reads.push(saw.map_or(Read::Count(scope, 0), |value| Read::Holds(scope, value)));
        }
    }

    /// Only a count of none or of all says which keys were present. The replay checks the others.
    fn erase(&mut self, map: Map, keys: Range<Key>, count: Option<usize>) {
        if let Some(count) = count.filter(|&count| count == 0 || count == keys.len()) {
            keys.clone().for_each(|key| self.step(&Step::Contains { map, key, saw: count > 0 }));
        }
        if count != Some(0) {
            self.own.written.extend(keys.map(|key| ((map, key), None)));
            self.own.erased.push(Collection::Map(map));
        }
    }

    fn len(&mut self, of: Collection, saw: usize) {
        let growth = match of {
            Collection::Map(map) => self.own.growth.get(&map).copied().unwrap_or(0),
            Collection::Queue => self.own.pushed.len() as isize - self.own.popped.len() as isize,
        };
        if let Some(count) = saw.checked_add_signed(-growth)
            && !self.own.erased.contains(&of)
        {
            self.reads.push(Read::Count(Scope::Whole(of), count));
        }
    }

    fn pop(&mut self, saw: Option<Value>) {
        match saw {
            Some(item) if !self.own.pushed.contains(&item) => {
                self.reads.push(Read::Holds(QUEUE, item));
                self.reads.push(Read::Front { ahead: self.own.popped.clone(), item });
                self.own.popped.push(item);
            }
            // To reach its own pushes, or nothing, the record has popped all that was there.
            _ => {
                self.len(Collection::Queue, self.own.pushed.len());
                self.own.pushed.pop_front();
            }
        }
    }
}
