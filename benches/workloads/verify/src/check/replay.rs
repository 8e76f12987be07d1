//! Searches for a serial order that gives every recorded result, depth first, after Wing and Gong.
//! The inferred order leaves few branches, so the search is close to linear.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::graph::Order;
use super::model::Model;
use super::{Anomaly, Verdict};
use crate::history::{History, Id, Step};

/// Bounds the time and memory of one search, which are exponential in the threads at worst.
const MAX_STATES: usize = 1 << 20;

/// The start of a serial order.
#[derive(Hash)]
struct Prefix {
    /// How many of each thread's records it holds.
    placed: Vec<usize>,
    state: Model,
}

pub fn search(history: &History, order: &Order) -> Result<Verdict, Anomaly> {
    let search = Search { history, order };
    let total = history.records().count();
    let hasher = RandomState::new();
    let mut visited = HashSet::new();
    let mut longest = (0, Vec::new());
    let mut stack = vec![Prefix {
        placed: vec![0; history.threads.len()],
        state: Model::empty(history.maps, history.keys),
    }];

    while let Some(mut prefix) = stack.pop() {
        search.place_readers(&mut prefix);
        let length: usize = prefix.placed.iter().sum();
        if length == total {
            return Ok(Verdict::Serializable);
        }
        // Two prefixes with one fingerprint could hide an order and raise a false alarm, once in
        // about 2^64 pairs. They cannot make a wrong history pass.
        if !visited.insert(hasher.hash_one(&prefix)) {
            continue;
        }
        if visited.len() > MAX_STATES {
            return Ok(Verdict::Undecided);
        }
        // The record that ended first is the likeliest to be next, so it goes on top.
        let mut ready: Vec<Id> = search.ready(&prefix.placed).collect();
        ready.sort_by_key(|&id| Reverse(history[id].ended));
        let mut misfits = Vec::new();
        for id in ready {
            match prefix.state.after(&history[id]) {
                Ok(state) => {
                    let mut placed = prefix.placed.clone();
                    placed[id.thread] += 1;
                    stack.push(Prefix { placed, state });
                }
                Err(step) => misfits.push((id, step)),
            }
        }
        if length >= longest.0 {
            longest = (length, misfits);
        }
    }
    let next = longest.1.into_iter().map(|(id, step)| (id, step.clone())).collect();
    Err(Anomaly::NoSerialOrder { placed: longest.0, next })
}

struct Search<'h> {
    history: &'h History,
    order: &'h Order,
}

impl Search<'_> {
    /// The records that may follow a prefix, whatever their results.
    fn ready(&self, placed: &[usize]) -> impl Iterator<Item = Id> {
        let next = placed.iter().enumerate().map(|(thread, &index)| Id { thread, index });
        next.filter(|id| id.index < self.history.threads[id.thread].len() && self.order.is_ready(*id, placed))
    }

    /// Appends the records that fit and change nothing. Placing one early never rules out an order.
    fn place_readers(&self, prefix: &mut Prefix) {
        loop {
            let reader = self.ready(&prefix.placed).find(|&id| {
                let record = &self.history[id];
                let writes = record.takes_effect() && record.steps.iter().any(Step::writes);
                !writes && prefix.state.after(record).is_ok()
            });
            match reader {
                Some(id) => prefix.placed[id.thread] += 1,
                None => return,
            }
        }
    }
}
