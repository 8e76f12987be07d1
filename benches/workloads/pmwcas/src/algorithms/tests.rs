//! Every algorithm passes the same crash simulation as the pool.

use std::ops::RangeInclusive;

use txmedley::pool::internals::{Image, Memory, Subject, WORDS, Worker, Workload};

use super::*;

/// Two words to a line, so that one write-back can carry another word along.
pub const SHAPE: Shape = Shape { words: WORDS, block_bytes: 32, threads: 3 };
const SEEDS: u64 = 20;

struct Recovered<A>(A);

impl<A: Algorithm> Subject for Recovered<A> {
    fn worker(&self, thread: usize) -> Box<dyn Worker + '_> {
        Box::new(self.0.worker(thread))
    }
}

/// One seed of the simulation.
pub fn crash<A: Algorithm + 'static>(
    seed: u64,
    blank: &Image,
    open: &dyn Fn(Memory) -> A,
) -> Result<(), String> {
    let workload = Workload {
        blank: blank.clone(),
        width: 1..=5,
        open: &|memory| Ok(Box::new(Recovered(open(memory)))),
    };
    workload.check(seed, None).map(drop)
}

fn survives<A: Algorithm + 'static>(blank: Image, width: RangeInclusive<usize>, open: fn(Memory) -> A) {
    survives_seeds(SEEDS, blank, width, &open);
}

/// Also shows that the simulation can fail this algorithm: without some flush, it does.
pub fn survives_seeds<A: Algorithm + 'static>(
    seeds: u64,
    blank: Image,
    width: RangeInclusive<usize>,
    open: &dyn Fn(Memory) -> A,
) {
    let workload = Workload { blank, width, open: &|memory| Ok(Box::new(Recovered(open(memory)))) };
    let sites = (0..seeds).map(|seed| workload.check(seed, None).unwrap()).max_by_key(|sites| sites.len());
    // Without a flush a baseline may also loop for ever on a mark with no descriptor, which is a panic here.
    let fails_without = |site| {
        let check = std::panic::AssertUnwindSafe(|| workload.check(0, Some(site)).is_err());
        std::panic::catch_unwind(check).unwrap_or(true)
    };
    assert!(sites.unwrap().into_iter().any(fails_without));
}

#[test]
fn wangs_algorithm_survives_a_crash_at_every_step() {
    let blank = Image::zeros(Wang::<false>::bytes(SHAPE, 2));
    survives(blank.clone(), 1..=5, |memory| Wang::<false>::open(memory, SHAPE, 2));
    survives(blank, 1..=5, |memory| Wang::<true>::open(memory, SHAPE, 2));
}

#[test]
fn wangs_one_word_cas_survives_a_crash_at_every_step() {
    survives(Image::zeros(Pcas::bytes(SHAPE)), 1..=1, |memory| Pcas::open(memory, SHAPE));
}

#[test]
fn sugiuras_algorithm_survives_a_crash_at_every_step_with_and_without_dirty_flags() {
    let blank = Image::zeros(Sugiura::<true>::bytes(SHAPE));
    survives(blank.clone(), 1..=5, |memory| Sugiura::<true>::open(memory, SHAPE));
    survives(blank, 1..=5, |memory| Sugiura::<false>::open(memory, SHAPE));
}

#[test]
fn pavlovics_algorithm_survives_a_crash_at_every_step() {
    survives(Image::zeros(Pavlovic::bytes(SHAPE)), 1..=5, |memory| Pavlovic::open(memory, SHAPE));
}
