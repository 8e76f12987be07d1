//! The crash test that any persistent multi-word CAS must pass.
//!
//! Each operation sets a bit of its own in each of its words, so the words after a crash show exactly which
//! operations are present.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::machine::StepLimit;
use super::{Change, Dice, Image, Machine, Worker};
use crate::pool::memory::Memory;
use crate::pool::probe::Site;

/// How many words the test uses. Few, so that operations collide.
pub const WORDS: usize = 8;
const THREADS: usize = 3;
const OPERATIONS_PER_THREAD: usize = 4;
/// Each life starts from a crash of the one before, so recovery is crashed too.
const LIVES: usize = 4;
const SAMPLES_PER_STEP: usize = 2;

/// An algorithm that has recovered its memory.
pub trait Subject: Sync {
    /// The access of thread number `thread`.
    fn worker(&self, thread: usize) -> Box<dyn Worker + '_>;
}

/// The test, for one algorithm.
pub struct Workload<'a> {
    /// Memory in which the algorithm finds [`WORDS`] zeros.
    pub blank: Image,
    /// Recovers the algorithm's memory.
    pub open: &'a dyn Fn(Memory) -> Result<Box<dyn Subject>, String>,
    /// How many words an operation changes.
    pub width: RangeInclusive<usize>,
}

/// Something that a thread learned, which no later crash may contradict.
struct Fact {
    time: usize,
    present: u64,
    absent: u64,
}

impl Workload<'_> {
    /// Crashes at every step of several lives. Returns the write-backs and barriers that it reached, or the
    /// first violation.
    pub fn check(&self, seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, String> {
        let mut dice = Dice::new(seed);
        let (mut image, mut sites) = (self.blank.clone(), BTreeSet::new());
        // The words of each operation so far, by its bit.
        let mut operations: Vec<Vec<usize>> = Vec::new();
        let mut facts = Vec::new();
        for life in 0..LIVES {
            let first = operations.len();
            operations.extend((0..THREADS * OPERATIONS_PER_THREAD).map(|_| self.pick_words(&mut dice)));
            let machine = Machine::new(image.clone(), dice.roll(), omitted);
            let subject = (self.open)(machine.memory())?;
            let recovered = machine.now();
            let work = |thread| work(&machine, &mut *subject.worker(thread), &operations, first, thread);
            facts.extend(machine.run(THREADS, work).into_iter().flatten());
            sites.append(&mut machine.sites());

            // One life in four ends in the last steps of its recovery, which few steps in all belong to.
            let anywhere = dice.below(machine.now() + 1);
            let end = if dice.below(4) == 0 { recovered.saturating_sub(dice.below(24)) } else { anywhere };
            let mut ended_at = 0;
            machine.crashes(|crash| {
                if crash.time <= end {
                    (image, ended_at) = (crash.image.clone(), crash.time);
                }
                let known = facts.iter().filter(|fact: &&Fact| fact.time <= crash.time);
                let known = known
                    .fold((0, 0), |(present, absent), fact| (present | fact.present, absent | fact.absent));
                crash
                    .power_losses(&mut dice, SAMPLES_PER_STEP)
                    .try_for_each(|image| self.verify(image, &operations, known))
                    .map_err(|why| format!("seed {seed}, life {life}, step {}: {why}", crash.time))
            })?;
            facts.retain(|fact| fact.time <= ended_at);
            facts.iter_mut().for_each(|fact| fact.time = 0);
            if dice.below(2) == 0 {
                image = image.after_power_loss(|choices| dice.below(choices));
            }
        }
        Ok(sites)
    }

    fn pick_words(&self, dice: &mut Dice) -> Vec<usize> {
        let width = self.width.start() + dice.below(self.width.clone().count());
        let mut words = BTreeSet::new();
        while words.len() < width {
            words.insert(dice.below(WORDS));
        }
        words.into_iter().collect()
    }

    fn verify(
        &self,
        image: Image,
        operations: &[Vec<usize>],
        (present, absent): (u64, u64),
    ) -> Result<(), String> {
        let mut memory = image.into_memory();
        memory.set_probe(Some(Arc::new(StepLimit::default())));
        let subject = (self.open)(memory)?;
        let mut worker = subject.worker(0);
        worker.enter();
        let values: [u64; WORDS] = std::array::from_fn(|word| worker.read(word));
        worker.leave();
        let found = values.iter().fold(0, |found, value| found | value);
        if let Some(word) = (0..WORDS).find(|&word| values[word] != found & bits_on(operations, word)) {
            Err(format!("word {word} has only some of its operations: {values:x?}"))
        } else if present & !found != 0 {
            Err(format!("operations {:#x} returned or were read, and are lost", present & !found))
        } else if absent & found != 0 {
            Err(format!("operations {:#x} were seen to be lost, and came back", absent & found))
        } else {
            Ok(())
        }
    }
}

/// The bits of the operations that change `word`.
fn bits_on(operations: &[Vec<usize>], word: usize) -> u64 {
    operations.iter().enumerate().filter(|(_, words)| words.contains(&word)).map(|(bit, _)| 1 << bit).sum()
}

/// Does one thread's share of the operations from `first` on.
fn work(
    machine: &Machine,
    worker: &mut dyn Worker,
    operations: &[Vec<usize>],
    first: usize,
    thread: usize,
) -> Vec<Fact> {
    let mut facts = Vec::new();
    for bit in (first + thread..operations.len()).step_by(THREADS) {
        worker.enter();
        loop {
            let read = |&word: &usize| {
                let expected = worker.read(word);
                let absent = bits_on(&operations[..first], word) & !expected;
                facts.push(Fact { time: machine.now(), present: expected, absent });
                Change { word, expected, desired: expected | 1 << bit }
            };
            let changes: Vec<Change> = operations[bit].iter().map(read).collect();
            if worker.swap(&changes) {
                break;
            }
        }
        facts.push(Fact { time: machine.now(), present: 1 << bit, absent: 0 });
        worker.leave();
    }
    facts
}
