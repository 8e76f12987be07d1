//! The dependency graph of a history: which records must come before which, and its cycles.

use std::collections::VecDeque;
use std::fmt::{self, Display};
use std::ops::{Index, IndexMut};

use super::footprint::Scope;
use crate::history::{History, Id, Value};

/// Why one record must come before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    RealTime,
    /// The later record saw or counted a value that the earlier one wrote.
    Wrote(Scope, Value),
    /// The earlier record saw or counted a value that the later one ended.
    Saw(Scope, Value),
    /// The earlier record did not find a value that the later one wrote.
    Missed(Scope, Value),
    /// The later record did not find a value that the earlier one ended.
    Ended(Scope, Value),
    /// The earlier record pushed the first item, which reached the front before the second.
    Ahead(Value, Value),
}

impl Display for Why {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Why::RealTime => write!(f, "it ended before the other began (real time)"),
            Why::Wrote(at, value) => write!(f, "it put {value} in {at}, and the other saw it (write-read)"),
            Why::Saw(at, value) => write!(f, "it saw {value} in {at}, and the other took it (read-write)"),
            Why::Missed(at, value) => {
                write!(f, "it missed {value}, which the other put in {at} (read-write)")
            }
            Why::Ended(at, value) => {
                write!(f, "it took {value} from {at}, and the other missed it (write-read)")
            }
            Why::Ahead(first, second) => {
                write!(f, "its {first} was ahead of the other's {second} (write-write)")
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub from: Id,
    pub to: Id,
    pub why: Why,
}

/// One `T` for each record of a history.
#[derive(Clone)]
struct PerRecord<T>(Vec<Vec<T>>);

impl<T: Clone> PerRecord<T> {
    fn new(history: &History, initial: T) -> Self {
        PerRecord(history.threads.iter().map(|records| vec![initial.clone(); records.len()]).collect())
    }
}

impl<T> Index<Id> for PerRecord<T> {
    type Output = T;

    fn index(&self, id: Id) -> &T {
        &self.0[id.thread][id.index]
    }
}

impl<T> IndexMut<Id> for PerRecord<T> {
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.0[id.thread][id.index]
    }
}

/// The transitive closure of a graph without cycles. A thread's records form a chain, so what
/// precedes a record is a prefix of each thread: a vector clock.
#[derive(Clone)]
pub struct Order(PerRecord<Vec<usize>>);

impl Order {
    pub fn precedes(&self, earlier: Id, later: Id) -> bool {
        earlier.index < self.0[later][earlier.thread]
    }

    /// Whether all that precedes `id` is among the first `placed[thread]` records of its thread.
    pub fn is_ready(&self, id: Id, placed: &[usize]) -> bool {
        self.0[id].iter().zip(placed).all(|(needed, placed)| needed <= placed)
    }
}

pub struct Graph<'h> {
    history: &'h History,
    /// Real-time edges are too many to list, and are already transitive.
    real_time: Order,
    incoming: PerRecord<Vec<Edge>>,
}

impl<'h> Graph<'h> {
    pub fn new(history: &'h History) -> Self {
        let mut real_time = PerRecord::new(history, Vec::new());
        for (id, record) in history.records() {
            let ended =
                history.threads.iter().map(|others| others.partition_point(|o| o.ended < record.began));
            real_time[id] = ended.collect();
        }
        Graph { history, real_time: Order(real_time), incoming: PerRecord::new(history, Vec::new()) }
    }

    pub fn add(&mut self, edge: Edge) {
        self.incoming[edge.to].push(edge);
    }

    /// The order that the edges imply, or else a shortest cycle.
    pub fn order(&self) -> Result<Order, Vec<Edge>> {
        let mut order = self.real_time.clone();
        let mut placed = vec![0; self.history.threads.len()];
        let mut advanced = true;
        while std::mem::take(&mut advanced) {
            for (thread, records) in self.history.threads.iter().enumerate() {
                while let id = (Id { thread, index: placed[thread] })
                    && id.index < records.len()
                    && self.predecessors(id).all(|from| from.index < placed[from.thread])
                {
                    let mut clock = std::mem::take(&mut order.0[id]);
                    for from in self.predecessors(id) {
                        clock
                            .iter_mut()
                            .zip(&order.0[from])
                            .for_each(|(own, theirs)| *own = *theirs.max(own));
                        clock[from.thread] = clock[from.thread].max(from.index + 1);
                    }
                    order.0[id] = clock;
                    placed[thread] += 1;
                    advanced = true;
                }
            }
        }
        let mut stuck: Vec<Id> =
            self.history.records().map(|(id, _)| id).filter(|id| id.index >= placed[id.thread]).collect();
        stuck.sort_by_key(|&id| self.history[id].ended);
        let cycles = stuck.iter().filter_map(|&id| self.shortest_cycle_through(id, &stuck));
        cycles.min_by_key(Vec::len).map_or(Ok(order), Err)
    }

    /// The sources of the edges into `id`, and each thread's last record to end before it began.
    fn predecessors(&self, id: Id) -> impl Iterator<Item = Id> {
        let ended = self.real_time.0[id].iter().enumerate();
        let latest = ended.filter_map(|(thread, count)| Some(Id { thread, index: count.checked_sub(1)? }));
        latest.chain(self.incoming[id].iter().map(|edge| edge.from))
    }

    /// Searches backwards, breadth first. `by_end` holds the records that may lie on a cycle, in the
    /// order they ended, so the sources of real-time edges are a prefix that is walked only once.
    fn shortest_cycle_through(&self, start: Id, by_end: &[Id]) -> Option<Vec<Edge>> {
        let mut toward_start: PerRecord<Option<Edge>> = PerRecord::new(self.history, None);
        let mut by_end = by_end.iter().copied().peekable();
        let mut frontier = VecDeque::from([start]);
        while let Some(to) = frontier.pop_front() {
            let earlier = std::iter::from_fn(|| by_end.next_if(|&from| self.real_time.precedes(from, to)));
            let real_time = earlier.map(|from| Edge { from, to, why: Why::RealTime });
            for edge in self.incoming[to].iter().copied().chain(real_time) {
                if edge.from == start {
                    let cycle = std::iter::successors(Some(edge), |edge| toward_start[edge.to]);
                    return Some(cycle.collect());
                }
                if toward_start[edge.from].is_none() {
                    toward_start[edge.from] = Some(edge);
                    frontier.push_back(edge.from);
                }
            }
        }
        None
    }
}
