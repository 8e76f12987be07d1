//! Wang, Levandoski and Larson, "Easy Lock-Free Indexing in Non-Volatile Memory" (ICDE 2018): algorithms 2 and
//! 3, with the recovery of section 4.4 and the descriptor recycling of section 5.1. Lock-free, with RDCSS, dirty
//! bits and helping.
//!
//! The paper persists each word by itself, at two barriers a word. With `BATCHED`, the words of a phase share one
//! barrier instead.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Release, SeqCst};

use txmedley::pool::internals::{Change, Memory, Probe, Worker};

use super::{Algorithm, Shape, barrier, write_back_range};

const DIRTY: u64 = 1 << 63;
const MWCAS: u64 = 1 << 62;
const RDCSS: u64 = 1 << 61;
const ADDRESS: u64 = RDCSS - 1;

const FREE: u64 = 0;
const UNDECIDED: u64 = 1;
const SUCCEEDED: u64 = 2;
const FAILED: u64 = 3;

/// A status, a count, and an address, an old and a new value for each word. Descriptors are aligned to their
/// size, so a word descriptor needs no pointer to its parent.
const DESCRIPTOR_BYTES: usize = 256;

/// A thread recycles its descriptors in batches of this many.
const BATCH: usize = 32;

/// An epoch that no thread is in.
const IDLE: u64 = u64::MAX;

#[repr(align(128))]
struct Padded(AtomicU64);

pub struct Wang<const BATCHED: bool> {
    memory: Memory,
    shape: Shape,
    /// How many batches each thread has.
    batches: usize,
    epoch: Padded,
    entered: Vec<Padded>,
}

impl<const BATCHED: bool> Wang<BATCHED> {
    /// A thread that is preempted in its epoch stops all recycling, so when threads outnumber cores each needs
    /// descriptors for a whole time slice. It always reuses the most recently freed batch, so the rest cost nothing.
    pub fn batches(shape: Shape) -> usize {
        (4096 / shape.threads).clamp(4, 512)
    }

    pub fn bytes(shape: Shape, batches: usize) -> usize {
        shape.descriptors() + shape.threads * batches * BATCH * DESCRIPTOR_BYTES
    }

    /// Recovers `memory`.
    pub fn open(memory: Memory, shape: Shape, batches: usize) -> Self {
        let entered = (0..shape.threads).map(|_| Padded(AtomicU64::new(IDLE))).collect();
        let wang = Self { memory, shape, batches, epoch: Padded(AtomicU64::new(0)), entered };
        wang.recover();
        wang
    }

    fn recover(&self) {
        let memory = &self.memory;
        let all = (self.shape.descriptors()..Self::bytes(self.shape, self.batches)).step_by(DESCRIPTOR_BYTES);
        let used: Vec<usize> = all.filter(|&descriptor| memory.load(descriptor) != FREE).collect();
        // A killed process may have left a status in the cache only.
        used.iter().for_each(|&descriptor| memory.write_back(descriptor));
        barrier(memory);
        for &descriptor in &used {
            let succeeded = memory.load(descriptor) & !DIRTY == SUCCEEDED;
            for word in self.words(descriptor) {
                let address = memory.load(word) as usize;
                let found = memory.load(address) & !DIRTY;
                // A word descriptor in a word of a decided operation is a late helper's, and changes nothing.
                if found == descriptor as u64 | MWCAS || found == word as u64 | RDCSS {
                    let forward = succeeded && found & MWCAS != 0;
                    memory.store(address, memory.load(word + if forward { 16 } else { 8 }));
                }
                memory.write_back(address);
            }
        }
        barrier(memory);
        used.iter().for_each(|&descriptor| memory.store(descriptor, FREE));
    }

    /// The word descriptors of a descriptor.
    fn words(&self, descriptor: usize) -> impl Iterator<Item = usize> + Clone + use<BATCHED> {
        (descriptor + 16..).step_by(24).take(self.memory.load(descriptor + 8) as usize)
    }

    fn persist(&self, address: usize, dirty: u64) {
        self.memory.write_back(address);
        barrier(&self.memory);
        _ = self.memory.cas(address, dirty, dirty & !DIRTY);
    }

    /// `pmwcas_read`.
    fn read(&self, address: usize) -> u64 {
        loop {
            let value = self.memory.load(address);
            if value & !ADDRESS == 0 {
                return value;
            }
            self.help(address, value);
        }
    }

    /// Moves a word on from a value with a flag.
    fn help(&self, address: usize, value: u64) {
        if value & RDCSS != 0 {
            return self.complete_install((value & ADDRESS) as usize);
        }
        if value & DIRTY != 0 {
            self.persist(address, value);
        }
        if value & MWCAS != 0 {
            self.run((value & ADDRESS) as usize);
        }
    }

    fn complete_install(&self, word: usize) {
        let (memory, descriptor) = (&self.memory, word - word % DESCRIPTOR_BYTES);
        let (address, undecided) = (memory.load(word) as usize, memory.load(descriptor) == UNDECIDED);
        // The old value is dirty too: the medium may hold the word descriptor, which is soon reused.
        let value = if undecided { descriptor as u64 | MWCAS } else { memory.load(word + 8) };
        _ = memory.cas(address, word as u64 | RDCSS, value | DIRTY);
        if !undecided {
            self.persist(address, value | DIRTY);
        }
    }

    /// Phase 1 for one word: whether it holds the descriptor, or did.
    fn install(&self, descriptor: usize, word: usize) -> bool {
        let (address, old) = (self.memory.load(word) as usize, self.memory.load(word + 8));
        loop {
            let found = self.memory.load(address);
            if found == old {
                if self.memory.cas(address, old, word as u64 | RDCSS).is_ok() {
                    self.complete_install(word);
                    return true;
                }
            } else if found & !DIRTY == descriptor as u64 | MWCAS {
                return true;
            } else if found & !ADDRESS == 0 {
                return false;
            } else {
                self.help(address, found);
            }
        }
    }

    /// `PMwCAS`, for the owner and for helpers.
    fn run(&self, descriptor: usize) -> bool {
        let (memory, words, mark) = (&self.memory, self.words(descriptor), descriptor as u64 | MWCAS);
        let persist_words = |dirty: &dyn Fn(usize) -> u64| {
            if !BATCHED {
                return words.clone().for_each(|word| self.persist(memory.load(word) as usize, dirty(word)));
            }
            words.clone().for_each(|word| memory.write_back(memory.load(word) as usize));
            barrier(memory);
            for word in words.clone() {
                let address = memory.load(word) as usize;
                if memory.load(address) == dirty(word) {
                    _ = memory.cas(address, dirty(word), dirty(word) & !DIRTY);
                }
            }
        };

        if memory.load(descriptor) == UNDECIDED {
            let installed = words.clone().all(|word| self.install(descriptor, word));
            if installed {
                persist_words(&|_| mark | DIRTY);
            }
            _ = memory.cas(descriptor, UNDECIDED, DIRTY | if installed { SUCCEEDED } else { FAILED });
        }
        let status = memory.load(descriptor);
        if status & DIRTY != 0 {
            memory.write_back(descriptor);
            barrier(memory);
            memory.store(descriptor, status & !DIRTY);
        }

        let succeeded = status & !DIRTY == SUCCEEDED;
        let value = |word: usize| memory.load(word + if succeeded { 16 } else { 8 }) | DIRTY;
        for word in words.clone() {
            let address = memory.load(word) as usize;
            let mut found = memory.load(address);
            while found & !DIRTY == mark {
                found = memory.cas(address, found, value(word)).err().unwrap_or(0);
            }
        }
        persist_words(&value);
        succeeded
    }
}

impl<const BATCHED: bool> Algorithm for Wang<BATCHED> {
    fn worker(&self, thread: usize) -> impl Worker {
        let first = self.shape.descriptors() + thread * self.batches * BATCH * DESCRIPTOR_BYTES;
        let free = (1..self.batches).rev().map(|batch| first + batch * BATCH * DESCRIPTOR_BYTES).collect();
        Thread {
            shared: self,
            entered: &self.entered[thread].0,
            batch: first,
            used: 0,
            free,
            retired: Default::default(),
        }
    }

    fn set_probe(&mut self, probe: Option<Arc<dyn Probe>>) {
        self.memory.set_probe(probe);
    }
}

struct Thread<'a, const BATCHED: bool> {
    shared: &'a Wang<BATCHED>,
    entered: &'a AtomicU64,
    /// The batch in use, and how many of its descriptors are spent.
    batch: usize,
    used: usize,
    free: Vec<usize>,
    /// Spent batches, oldest first, each with the epoch in which it was retired.
    retired: std::collections::VecDeque<(u64, usize)>,
}

impl<const BATCHED: bool> Thread<'_, BATCHED> {
    fn allocate(&mut self) -> usize {
        if self.used == BATCH {
            self.retired.push_back((self.shared.epoch.0.fetch_add(1, SeqCst), self.batch));
            (self.batch, self.used) = (self.recycle(), 0);
        }
        self.used += 1;
        self.batch + (self.used - 1) * DESCRIPTOR_BYTES
    }

    /// A helper that was there at a batch's retirement can still put one of its descriptors into a word, for a
    /// newer thread to find. So a batch waits out two rounds of threads, and is retired again after the first.
    fn recycle(&mut self) -> usize {
        const SECOND_ROUND: usize = 1;
        let Wang { epoch, entered, memory, .. } = self.shared;
        loop {
            // This thread refers to no descriptor now.
            self.enter();
            let oldest = entered.iter().map(|epoch| epoch.0.load(SeqCst)).min().unwrap_or(IDLE);
            while let Some((_, batch)) = self.retired.pop_front_if(|(retired, _)| *retired < oldest) {
                if batch & SECOND_ROUND == 0 {
                    self.retired.push_back((epoch.0.fetch_add(1, SeqCst), batch | SECOND_ROUND));
                } else {
                    self.free.push(batch & !SECOND_ROUND);
                }
            }
            if let Some(batch) = self.free.pop() {
                return batch;
            }
            if !memory.simulate_wait() {
                std::thread::yield_now();
            }
        }
    }
}

impl<const BATCHED: bool> Worker for Thread<'_, BATCHED> {
    fn enter(&mut self) {
        self.entered.store(self.shared.epoch.0.load(SeqCst), SeqCst);
    }

    fn leave(&mut self) {
        self.entered.store(IDLE, Release);
    }

    fn read(&mut self, word: usize) -> u64 {
        self.shared.read(self.shared.shape.word(word))
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let (descriptor, Wang { memory, shape, .. }) = (self.allocate(), self.shared);
        memory.store(descriptor, UNDECIDED);
        memory.store(descriptor + 8, changes.len() as u64);
        for (change, word) in changes.iter().zip((descriptor + 16..).step_by(24)) {
            memory.store(word, shape.word(change.word) as u64);
            memory.store(word + 8, change.expected);
            memory.store(word + 16, change.desired);
        }
        write_back_range(memory, descriptor, 16 + 24 * changes.len());
        barrier(memory);
        self.shared.run(descriptor)
    }
}
