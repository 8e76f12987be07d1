//! PHyTM, and the algorithms on emulated HTM with all their paths at once.

use std::ops::Range;

use txmedley::pool::internals::{Dice, Image, Machine};

use super::htm::Hardware;
use super::phytm::Layout;
use super::tests::{SHAPE, crash, survives_seeds};
use super::*;

/// Fewer than for the other algorithms, since each access here takes several steps.
const SEEDS: u64 = 4;
/// How many seeds a planted bug has to show itself.
const SEEDS_FOR_A_BUG: u64 = 40;
const ABORTS: [&str; 4] = ["conflict aborts", "capacity aborts", "spurious aborts", "explicit aborts"];
const PHYTM_PATHS: [&str; 4] = [
    "fast hardware commits",
    "slow hardware commits",
    "shared software commits",
    "exclusive software commits",
];

/// Narrow operations fit it, and wide ones do not.
fn hardware(ignored: Range<usize>) -> Hardware {
    // An ignored line takes no room, which would make the other paths rare.
    let mut hardware = Hardware::new(if ignored.is_empty() { 4 } else { 3 }, 30);
    hardware.ignored = ignored;
    hardware
}

fn assert_occurred(hardware: &Hardware, paths: &[&str]) {
    let events = hardware.events();
    assert!(ABORTS.iter().chain(paths).all(|event| events.contains_key(event)), "{events:?}");
}

#[test]
fn phytms_software_path_survives_a_crash_at_every_step() {
    survives_seeds(SEEDS, Image::zeros(Phytm::bytes(SHAPE)), 1..=5, &|memory| {
        Phytm::open(memory, SHAPE, None)
    });
}

#[test]
fn phytm_survives_a_crash_at_every_step_with_all_its_paths_at_once() {
    let (blank, hardware) = (Image::zeros(Phytm::bytes(SHAPE)), hardware(0..0));
    let open = |hardware: &Hardware, memory| Phytm::open(memory, SHAPE, Some(hardware.clone()));
    (0..SEEDS).for_each(|seed| crash(seed, &blank, &|memory| open(&hardware, memory)).unwrap());
    assert_occurred(&hardware, &PHYTM_PATHS);
    survives_seeds(1, blank, 1..=5, &|memory| open(&hardware, memory));
}

#[test]
fn the_crash_simulation_fails_a_phytm_whose_hardware_ignores_the_locks() {
    let (blank, hardware) = (Image::zeros(Phytm::bytes(SHAPE)), hardware(Layout::of(SHAPE).locks));
    let open = |memory| Phytm::open(memory, SHAPE, Some(hardware.clone()));
    assert!((0..SEEDS_FOR_A_BUG).any(|seed| crash(seed, &blank, &open).is_err()));
}

#[test]
fn pavlovics_htm_form_survives_a_crash_at_every_step_on_both_its_paths() {
    let (blank, hardware) = (Image::zeros(PavlovicHtm::bytes(SHAPE)), hardware(0..0));
    survives_seeds(SEEDS, blank, 1..=5, &|memory| PavlovicHtm::open(memory, SHAPE, hardware.clone()));
    assert_occurred(&hardware, &["hardware commits", "global-lock commits"]);
}

#[test]
fn the_crash_simulation_fails_a_pavlovic_whose_hardware_ignores_the_global_lock() {
    let lock = PavlovicHtm::lock(SHAPE);
    let (blank, hardware) = (Image::zeros(PavlovicHtm::bytes(SHAPE)), hardware(lock..lock + 8));
    let open = |memory| PavlovicHtm::open(memory, SHAPE, hardware.clone());
    assert!((0..SEEDS_FOR_A_BUG).any(|seed| crash(seed, &blank, &open).is_err()));
}

/// Six accounts on two lines, which share four locks.
const BANK: Shape = Shape { words: 6, block_bytes: 16, threads: 3 };

/// Mixes transfers with audits. Returns whether every audit, even one that then aborts, finds a total of zero.
fn audits_balance(seed: u64, hardware: &Hardware) -> bool {
    let machine = Machine::new(Image::zeros(Phytm::bytes(BANK)), seed, None);
    let phytm = Phytm::open(machine.memory(), BANK, Some(hardware.clone()));
    let work = |number| {
        let (mut thread, mut dice) = (phytm.thread(number), Dice::new(seed << 8 | number as u64));
        let mut balances = true;
        for _ in 0..10 {
            // A long transfer seldom escapes a spurious abort, so it ends on the software path.
            let amounts = [1, u64::MAX].into_iter().cycle().take([2, 16][dice.below(2)]);
            let transfer: Vec<_> = amounts.map(|amount| (dice.below(BANK.words), amount)).collect();
            thread.run(&mut |transaction| {
                transfer.iter().try_for_each(|&(word, amount)| {
                    let balance = transaction.read(word)?;
                    transaction.write(word, balance.wrapping_add(amount))
                })
            });
            thread.run(&mut |transaction| {
                let add = |total: u64, word| Ok(total.wrapping_add(transaction.read(word)?));
                (0..BANK.words).try_fold(0, add).map(|total| balances &= total == 0)
            });
        }
        balances
    };
    machine.run(BANK.threads, work).into_iter().all(|balances| balances)
}

#[test]
fn no_phytm_transaction_sees_part_of_another_on_any_path() {
    let hardware = hardware(0..0);
    assert!((0..2 * SEEDS).all(|seed| audits_balance(seed, &hardware)));
    let events = hardware.events();
    assert!(PHYTM_PATHS.iter().all(|path| events.contains_key(path)), "{events:?}");
}

#[test]
fn the_audits_fail_hardware_that_ignores_the_locks_or_the_software_write_backs() {
    let layout = Layout::of(BANK);
    for ignored in [layout.locks, layout.writing_back..layout.writing_back + 8] {
        let hardware = hardware(ignored);
        assert!((0..SEEDS_FOR_A_BUG).any(|seed| !audits_balance(seed, &hardware)));
    }
}
