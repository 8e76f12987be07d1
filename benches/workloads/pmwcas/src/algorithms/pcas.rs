//! Wang, Levandoski and Larson, "Easy Lock-Free Indexing in Non-Volatile Memory" (ICDE 2018): algorithm 1, the
//! persistent CAS of one word.
//!
//! The paper leaves the new value's flush to its next reader. Here the writer does it, so that an operation is
//! durable when it returns, as the others are.

use std::sync::Arc;

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::{Algorithm, Shape, barrier};

const DIRTY: u64 = 1 << 63;

pub struct Pcas {
    memory: Memory,
    shape: Shape,
}

impl Pcas {
    pub fn bytes(shape: Shape) -> usize {
        shape.descriptors()
    }

    /// There is nothing to recover.
    pub fn open(memory: Memory, shape: Shape) -> Self {
        Self { memory, shape }
    }

    fn persist(&self, address: usize, dirty: u64) {
        self.memory.write_back(address);
        barrier(&self.memory);
        _ = self.memory.cas(address, dirty, dirty & !DIRTY);
    }
}

impl Algorithm for Pcas {
    fn worker(&self, _: usize) -> impl Worker {
        self
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.memory.set_probe(probe);
    }
}

impl Worker for &Pcas {
    fn read(&mut self, word: usize) -> u64 {
        let address = self.shape.word(word);
        let value = self.memory.load(address);
        if value & DIRTY != 0 {
            self.persist(address, value);
        }
        value & !DIRTY
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let [Change { word, expected, desired }] = *changes else { panic!("PCAS changes one word") };
        let address = self.shape.word(word);
        let swapped =
            self.read(word) == expected && self.memory.cas(address, expected, desired | DIRTY).is_ok();
        if swapped {
            self.persist(address, desired | DIRTY);
        }
        swapped
    }
}
