//! What the collections mean when one thread uses them.

use std::collections::VecDeque;

use crate::history::{Collection, Key, Map, Record, Step, Value};

#[derive(Clone, Hash)]
pub struct Model {
    /// For each map, the value of each key.
    maps: Vec<Vec<Option<Value>>>,
    queue: VecDeque<Value>,
}

impl Model {
    pub fn empty(maps: usize, keys: Key) -> Model {
        Model { maps: vec![vec![None; keys.into()]; maps], queue: VecDeque::new() }
    }

    /// The state after `record`, or else its first step whose result is not the one this state gives.
    pub fn after<'r>(&self, record: &'r Record) -> Result<Model, &'r Step> {
        let mut next = self.clone();
        match record.steps.iter().find(|step| !next.apply(step)) {
            Some(step) => Err(step),
            None if record.takes_effect() => Ok(next),
            None => Ok(self.clone()),
        }
    }

    pub fn get(&self, map: Map, key: Key) -> Option<Value> {
        *self.maps[map.index].get(usize::from(key))?
    }

    pub fn front(&self) -> Option<Value> {
        self.queue.front().copied()
    }

    pub fn len(&self, of: Collection) -> usize {
        match of {
            Collection::Map(map) => self.maps[map.index].iter().flatten().count(),
            Collection::Queue => self.queue.len(),
        }
    }

    /// Makes the step's writes, and returns whether its result was right.
    pub fn apply(&mut self, step: &Step) -> bool {
        match *step {
            Step::Get { map, key, saw } => self.get(map, key) == saw,
            Step::Contains { map, key, saw } => self.get(map, key).is_some() == saw,
            Step::Write { map, key, old, new } => self.maps[map.index]
                .get_mut(usize::from(key))
                .is_some_and(|slot| std::mem::replace(slot, new) == old),
            Step::Erase { map, ref keys, count } => {
                let slots = self.maps[map.index].iter_mut().take(keys.end.into()).skip(keys.start.into());
                let erased = slots.filter_map(Option::take).count();
                count.is_none_or(|count| count == erased)
            }
            Step::Scan { map, ref keys, ref saw } => {
                keys.clone().filter_map(|key| Some((key, self.get(map, key)?))).eq(saw.iter().copied())
            }
            Step::Len { of, saw } => self.len(of) == saw,
            Step::IsEmpty { of, saw } => (self.len(of) == 0) == saw,
            Step::Clear(Collection::Map(map)) => {
                self.maps[map.index].fill(None);
                true
            }
            Step::Clear(Collection::Queue) => {
                self.queue.clear();
                true
            }
            Step::Push(item) => {
                self.queue.push_back(item);
                true
            }
            Step::Pop(saw) => self.queue.pop_front() == saw,
            Step::Peek(saw) => self.front() == saw,
            Step::Items(ref saw) => self.queue == *saw,
            Step::Undone(ref steps) => {
                let mut scratch = self.clone();
                steps.iter().all(|step| scratch.apply(step))
            }
        }
    }
}
