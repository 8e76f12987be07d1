//! Derives the edges of the dependency graph from what each record saw.
//!
//! Each committed value has a *life*, from the record that wrote it to the one that replaced, removed
//! or popped it. A record that saw the value lies within that life. One that found the key absent
//! lies before it or after it, and which of the two often follows from other edges. So edges are
//! added in passes, until a pass adds none or closes a cycle.

use std::collections::{HashMap, HashSet};

use super::Anomaly;
use super::footprint::{Footprint, Read, Scope};
use super::graph::{Edge, Graph, Order, Why};
use crate::history::{Collection, History, Id, Value};

/// The order that every serial explanation of `history` must respect.
pub fn order(history: &History) -> Result<Order, Anomaly> {
    let footprints: Vec<_> = history.records().map(|(id, record)| (id, Footprint::of(record))).collect();
    let mut graph = Graph::new(history);
    let lives = Lives::new(&footprints, &mut graph);
    let reads =
        || footprints.iter().flat_map(|(id, footprint)| footprint.reads.iter().map(move |read| (*id, read)));

    for (reader, read) in reads() {
        if let Read::Holds(scope, value) = *read {
            let life = lives.of(value).filter(|life| life.scope == scope && life.writer != reader);
            let life = life.ok_or(Anomaly::Uncommitted { reader, value })?;
            life.around(reader).for_each(|edge| graph.add(edge));
        }
    }
    let mut order = graph.order().map_err(Anomaly::Cycle)?;

    let (mut tallies, mut choices) = (Vec::new(), Vec::new());
    for &(reader, ref footprint) in &footprints {
        let candidates =
            |scope| Vec::from_iter(lives.within(scope).filter(|life| life.may_include(reader, &order)));
        let mut queued = None;
        for read in &footprint.reads {
            match *read {
                Read::Holds(..) => {}
                Read::Count(scope, count) => {
                    tallies.push(Tally { reader, count, candidates: candidates(scope) })
                }
                Read::Front { ref ahead, item } => {
                    let front = lives.of(item).expect("the item was read, so it has a life");
                    let others = queued.get_or_insert_with(|| candidates(front.scope)).iter();
                    // Most of a long queue is known to be behind. A choice for each such item would take gigabytes.
                    let others = others.filter(|other| !order.precedes(front.writer, other.writer));
                    let others = others.filter(|life| life.value != item && !ahead.contains(&life.value));
                    choices.extend(others.filter_map(|other| other.behind_or_gone(front, reader)));
                }
            }
        }
    }
    loop {
        let mut forced = Vec::new();
        tallies.retain_mut(|tally| !tally.settle(&order, &mut choices, &mut forced));
        choices.retain(|choice| !choice.settle(&order, &mut forced));
        if forced.is_empty() {
            return Ok(order);
        }
        forced.into_iter().for_each(|edge| graph.add(edge));
        order = graph.order().map_err(Anomaly::Cycle)?;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    By(Id),
    Never,
    /// A `Clear` or an `Erase` may have ended it.
    Unknown,
}

struct Life {
    scope: Scope,
    value: Value,
    writer: Id,
    /// Its place among its writer's values, which orders the pushes of one transaction.
    rank: usize,
    end: End,
}

impl Life {
    /// The edges that put `reader` within this life.
    fn around(&self, reader: Id) -> impl Iterator<Item = Edge> {
        let start = Edge { from: self.writer, to: reader, why: Why::Wrote(self.scope, self.value) };
        let end =
            self.ender(reader).map(|to| Edge { from: reader, to, why: Why::Saw(self.scope, self.value) });
        std::iter::once(start).chain(end)
    }

    /// The record that ended this life, unless that is `reader`, whose reads precede its writes.
    fn ender(&self, reader: Id) -> Option<Id> {
        match self.end {
            End::By(ender) if ender != reader => Some(ender),
            _ => None,
        }
    }

    fn may_include(&self, reader: Id, order: &Order) -> bool {
        self.writer != reader
            && !self.ender(reader).is_some_and(|ender| order.precedes(ender, reader))
            && !order.precedes(reader, self.writer)
    }

    fn must_include(&self, reader: Id, order: &Order) -> bool {
        self.end != End::Unknown && self.around(reader).all(|edge| order.precedes(edge.from, edge.to))
    }

    /// Either `edge` holds, or this life was over before `reader`.
    fn over_unless(&self, edge: Option<Edge>, reader: Id) -> Option<Choice> {
        let over =
            self.ender(reader).map(|from| Edge { from, to: reader, why: Why::Ended(self.scope, self.value) });
        (self.end != End::Unknown).then_some(Choice([edge, over]))
    }

    fn excludes(&self, reader: Id) -> Option<Choice> {
        let missed = Edge { from: reader, to: self.writer, why: Why::Missed(self.scope, self.value) };
        self.over_unless(Some(missed), reader)
    }

    /// What follows for this item from `reader` finding `front` at the front of the queue.
    fn behind_or_gone(&self, front: &Life, reader: Id) -> Option<Choice> {
        if front.writer != self.writer {
            let behind =
                Edge { from: front.writer, to: self.writer, why: Why::Ahead(front.value, self.value) };
            self.over_unless(Some(behind), reader)
        } else if self.rank < front.rank {
            self.over_unless(None, reader)
        } else {
            None
        }
    }
}

#[derive(Default)]
struct Lives {
    all: Vec<Life>,
    by_value: HashMap<Value, usize>,
    by_scope: HashMap<Scope, Vec<usize>>,
}

impl Lives {
    fn new(footprints: &[(Id, Footprint)], graph: &mut Graph<'_>) -> Lives {
        let erased: HashSet<Collection> = footprints.iter().flat_map(|(_, f)| &f.erased).copied().collect();
        let mut lives = Lives::default();
        for &(writer, ref footprint) in footprints {
            for (rank, &(scope, value)) in footprint.created.iter().enumerate() {
                let (index, whole) = (lives.all.len(), Scope::Whole(scope.collection()));
                let end = if erased.contains(&scope.collection()) { End::Unknown } else { End::Never };
                lives.all.push(Life { scope, value, writer, rank, end });
                lives.by_value.insert(value, index);
                lives.by_scope.entry(scope).or_default().push(index);
                if scope != whole {
                    lives.by_scope.entry(whole).or_default().push(index);
                }
            }
        }
        for &(ender, ref footprint) in footprints {
            for index in footprint.ended.iter().filter_map(|value| lives.by_value.get(value)) {
                let life = &mut lives.all[*index];
                match life.ender(ender) {
                    // A lost update. The opposite edge comes from this record's own read.
                    Some(from) => graph.add(Edge { from, to: ender, why: Why::Saw(life.scope, life.value) }),
                    None => life.end = End::By(ender),
                }
            }
        }
        lives
    }

    fn of(&self, value: Value) -> Option<&Life> {
        self.by_value.get(&value).map(|&index| &self.all[index])
    }

    fn within(&self, scope: Scope) -> impl Iterator<Item = &Life> {
        self.by_scope.get(&scope).into_iter().flatten().map(|&index| &self.all[index])
    }
}

/// Exactly `count` of the candidates include the reader.
struct Tally<'l> {
    reader: Id,
    count: usize,
    candidates: Vec<&'l Life>,
}

impl Tally<'_> {
    /// Returns whether the tally has told all that it can.
    fn settle(&mut self, order: &Order, choices: &mut Vec<Choice>, forced: &mut Vec<Edge>) -> bool {
        let reader = self.reader;
        self.candidates.retain(|life| life.may_include(reader, order));
        let certain = self.candidates.extract_if(.., |life| life.must_include(reader, order));
        self.count -= certain.take(self.count).count();
        if self.count == 0 {
            choices.extend(self.candidates.iter().filter_map(|life| life.excludes(reader)));
        } else if self.candidates.len() <= self.count {
            forced.extend(self.candidates.iter().flat_map(|life| life.around(reader)));
        } else {
            return false;
        }
        true
    }
}

/// At least one of these edges holds.
struct Choice([Option<Edge>; 2]);

impl Choice {
    /// Returns whether the choice is made. If neither edge can hold it forces one, to close the cycle.
    fn settle(&self, order: &Order, forced: &mut Vec<Edge>) -> bool {
        let edges = || self.0.iter().flatten().copied();
        if edges().any(|edge| order.precedes(edge.from, edge.to)) {
            return true;
        }
        let mut possible = edges().filter(|edge| !order.precedes(edge.to, edge.from));
        let (first, second) = (possible.next(), possible.next());
        if second.is_none() {
            forced.extend(first.or(edges().next()));
        }
        second.is_none()
    }
}
