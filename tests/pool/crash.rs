//! Power loss at every step, on simulated persistent memory.

use std::collections::{BTreeMap, BTreeSet};

use txmedley::pool::internals::{
    Change, Dice, Image, Machine, Memory, Site, Subject, WORDS, Worker, Workload,
};
use txmedley::pool::{Error, Pool, SkipList};

use crate::{free_block, replace_block, watchdog};

pub type Failure = Box<dyn std::error::Error>;

/// A seeded run with one write-back or barrier left out, perhaps. It gives those that it reached.
type Scenario = fn(u64, Option<Site>) -> Result<BTreeSet<Site>, Failure>;

const SCENARIOS: [Scenario; 6] = [killed_commit, torn_descriptor, roots, words, skip_list, spill];

pub fn ensure(holds: bool, why: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(why().into()) }
}

/// The durable image of a pool after `setup`.
pub fn prepared(setup: impl FnOnce(&Pool)) -> Image {
    let machine = Machine::new(Image::empty_pool(), 0, None);
    setup(&Pool::simulated(machine.memory()).unwrap());
    image_at(&machine, machine.now()).after_power_loss(|choices| choices - 1)
}

pub fn image_at(machine: &Machine, time: usize) -> Image {
    machine.crashes(|crash| if crash.time >= time { Err(crash.image.clone()) } else { Ok(()) }).unwrap_err()
}

/// Two words to a line.
struct Words(Pool);

impl Subject for Words {
    fn worker(&self, _: usize) -> Box<dyn Worker + '_> {
        Box::new(self)
    }
}

impl Worker for &Words {
    fn read(&mut self, word: usize) -> u64 {
        self.0.find_root("words").unwrap().word(2 * word).unwrap().read().unwrap()
    }

    fn swap(&mut self, changes: &[Change]) -> bool {
        let (words, mut descriptor) = (self.0.find_root("words").unwrap(), self.0.descriptor());
        for change in changes {
            descriptor
                .add_word(words.word(2 * change.word).unwrap(), change.expected, change.desired)
                .unwrap();
        }
        descriptor.execute().unwrap().succeeded()
    }
}

fn blank_words() -> Image {
    prepared(|pool| _ = pool.root("words", 2 * WORDS).unwrap())
}

fn words(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    let open = |memory: Memory| match Pool::simulated(memory) {
        Ok(pool) => Ok(Box::new(Words(pool)) as Box<dyn Subject>),
        Err(error) => Err(error.to_string()),
    };
    let width = if seed.is_multiple_of(2) { 1..=3 } else { 1..=WORDS };
    Ok(Workload { blank: blank_words(), open: &open, width }.check(seed, omitted)?)
}

/// A process is killed in a commit, of which the cache may have more than the medium. Then power is lost in the recovery.
fn killed_commit(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    let (first, mut dice) = (Machine::new(blank_words(), seed, omitted), Dice::new(seed));
    let pool = Words(Pool::simulated(first.memory())?);
    let (opened, changed) = (first.now(), [0, 3, 5, 7]);
    (&pool).swap(&changed.map(|word| Change { word, expected: 0, desired: 1 }));
    let time = opened + dice.below(first.now() - opened + 1);
    let second = Machine::new(image_at(&first, time), seed, omitted);
    Pool::simulated(second.memory())?;
    second.crashes(|crash| {
        crash.power_losses(&mut dice, 2).try_for_each(|lost| {
            let pool = Words(Pool::simulated(lost.into_memory())?);
            let found = changed.map(|word| (&pool).read(word));
            ensure(found == [found[0]; 4], || format!("a kill at {time} leaves {found:?}"))
        })
    })?;
    Ok(second.sites())
}

/// A commit of two lines is torn. After recovery, another commit has the same second line.
fn torn_descriptor(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    let (mut dice, mut image, mut sites) = (Dice::new(seed), blank_words(), BTreeSet::new());
    for first in [0, 3] {
        let machine = Machine::new(image.clone(), seed, omitted);
        let pool = Words(Pool::simulated(machine.memory())?);
        let changes = [first, first + 1, first + 2, 7].map(|word| Change { word, expected: 0, desired: 1 });
        ensure((&pool).swap(&changes), || "the torn commit is present".into())?;
        machine.crashes(|crash| {
            crash.power_losses(&mut dice, 8).try_for_each(|lost| {
                let first_is_absent = (&Words(Pool::simulated(lost.clone().into_memory())?)).read(0) == 0;
                if first == 0 && first_is_absent {
                    image = lost;
                }
                ensure(first == 0 || first_is_absent, || "a torn commit came back".into())
            })
        })?;
        sites.append(&mut machine.sites());
    }
    Ok(sites)
}

/// A root is made where blocks have been.
fn roots(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    let used = prepared(|pool| {
        let mut blocks: Vec<_> = std::iter::from_fn(|| pool.allocate(4).ok()).collect();
        blocks.iter_mut().for_each(|block| block.set(0, 99).unwrap());
    });
    let (machine, mut dice) = (Machine::new(used, seed, omitted), Dice::new(seed));
    Pool::simulated(machine.memory())?.root("root", 12)?;
    let returned = machine.now();
    machine.crashes(|crash| {
        crash.power_losses(&mut dice, 3).try_for_each(|lost| {
            let pool = Pool::simulated(lost.into_memory())?;
            ensure(crash.time < returned || pool.find_root("root").is_some(), || "the root is lost".into())?;
            let root = pool.root("root", 12)?;
            let sum = (0..12).map(|index| root.word(index)?.read()).sum::<Result<u64, Error>>()?;
            ensure(sum == 0 && pool.check()?.root_bytes == 2048, || "the root is not clean".into())
        })
    })?;
    Ok(machine.sites())
}

/// A transaction is too large for a descriptor, and then a block takes the place of its spill.
fn spill(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    const SPILLED: usize = 64;
    let (blank, mut dice) = (prepared(|pool| _ = pool.root("words", SPILLED + 1).unwrap()), Dice::new(seed));
    let machine = Machine::new(blank, seed, omitted);
    let pool = Pool::simulated(machine.memory())?;
    let words = pool.root("words", SPILLED + 1)?;
    let began = machine.now();
    pool.run(|| (0..SPILLED).try_for_each(|index| words.word(index)?.write(1)))?;
    let returned = machine.now();
    replace_block(&pool, words.word(SPILLED)?, 12, 7)?;
    machine.crashes(|crash| {
        let is_sampled = crash.time >= began && dice.below(24) == 0;
        crash.power_losses(&mut dice, 1).filter(|_| is_sampled).try_for_each(|lost| {
            let pool = Pool::simulated(lost.into_memory())?;
            let (words, stats, guard) = (pool.root("words", SPILLED + 1)?, pool.check()?, pool.pin());
            let written = (0..SPILLED).map(|index| words.word(index)?.read()).sum::<Result<u64, Error>>()?;
            let is_whole = written == SPILLED as u64 && stats.format_version == 2;
            ensure(is_whole || written == 0 && crash.time < returned, || {
                format!("{written} words are written")
            })?;
            let link = words.word(SPILLED)?.read()?;
            ensure(link == 0 || guard.block(link)?.word(0)?.read()? == 7, || "the block is not whole".into())
        })
    })?;
    Ok(machine.sites())
}

/// One write to the list, and when it began and returned.
struct Write {
    key: u64,
    value: Option<u64>,
    began: usize,
    returned: usize,
}

/// Three threads write keys of their own, which are neighbours, through several crashes.
fn skip_list(seed: u64, omitted: Option<Site>) -> Result<BTreeSet<Site>, Failure> {
    const THREADS: usize = 3;
    let contents = |pool: &Pool| -> Result<BTreeMap<u64, u64>, Error> {
        pool.check()?;
        SkipList::open(pool, "list")?.iter().collect()
    };
    let (mut dice, mut sites) = (Dice::new(seed), BTreeSet::new());
    let mut image = prepared(|pool| _ = SkipList::open(pool, "list").unwrap());
    for _ in 0..3 {
        let machine = Machine::new(image, dice.roll(), omitted);
        let pool = Pool::simulated(machine.memory())?;
        let (list, start, life_seed) = (SkipList::open(&pool, "list")?, contents(&pool)?, dice.roll());
        let recovered = machine.now();
        let writes = machine.run(THREADS, |thread| {
            let mut dice = Dice::new(life_seed + thread as u64);
            let mut write = || {
                let (key, began) = (seed * 100 + (dice.below(2) * THREADS + thread) as u64, machine.now());
                let value = (dice.below(3) > 0).then(|| dice.roll());
                value.map_or_else(|| list.remove(key), |value| list.insert(key, value))?;
                Ok(Write { key, value, began, returned: machine.now() })
            };
            (0..4).map(|_| write()).collect::<Result<Vec<_>, Error>>()
        });
        let writes: Vec<Write> =
            writes.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();

        machine.crashes(|crash| {
            crash.power_losses(&mut dice, 1).try_for_each(|lost| {
                let found = contents(&Pool::simulated(lost.into_memory())?)?;
                let keys = start.keys().chain(found.keys()).chain(writes.iter().map(|write| &write.key));
                keys.filter(|_| crash.time >= recovered).try_for_each(|key| {
                    let latest = |counts: &dyn Fn(&Write) -> bool| {
                        let write = writes.iter().rfind(|write| write.key == *key && counts(write));
                        write.map_or(start.get(key).copied(), |write| write.value)
                    };
                    let allowed = [
                        latest(&|write| write.returned <= crash.time),
                        latest(&|write| write.began < crash.time),
                    ];
                    ensure(allowed.contains(&found.get(key).copied()), || {
                        format!("seed {seed}: key {key} is wrong")
                    })
                })
            })
        })?;
        sites.append(&mut machine.sites());
        image = image_at(&machine, dice.below(machine.now()));
        if dice.below(2) == 0 {
            image = image.after_power_loss(|choices| dice.below(choices));
        }
    }
    Ok(sites)
}

pub fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("POOL_SEEDS").map_or(default, |seeds| seeds.parse().unwrap())
}

#[test]
fn after_a_crash_at_any_step_each_swap_is_whole_or_absent_and_none_that_was_seen_is_lost() {
    let _watchdog = watchdog();
    seeds(20).for_each(|seed| _ = words(seed, None).unwrap());
}

#[test]
fn after_a_crash_at_any_step_the_skip_list_is_whole_and_no_node_leaks() {
    let _watchdog = watchdog();
    seeds(10).for_each(|seed| _ = skip_list(seed, None).unwrap());
}

#[test]
fn after_a_crash_a_transaction_that_spills_is_whole_or_absent() {
    seeds(40).for_each(|seed| _ = spill(seed, None).unwrap());
}

#[test]
fn after_a_crash_at_any_step_a_new_root_is_absent_or_all_zeros() {
    seeds(5).for_each(|seed| _ = roots(seed, None).unwrap());
}

#[test]
fn a_commit_that_was_killed_stays_whole_or_absent_if_power_is_lost_in_its_recovery() {
    seeds(100).for_each(|seed| _ = killed_commit(seed, None).unwrap());
}

#[test]
fn a_commit_that_recovery_found_torn_never_comes_back() {
    seeds(8).for_each(|seed| _ = torn_descriptor(seed, None).unwrap());
}

#[test]
fn what_is_read_on_reopening_after_a_failed_flush_survives_power_loss() {
    let _watchdog = watchdog();
    let values = |pool: &Pool| [0, 3, 5, 7].map(|word| (&Words(pool.clone())).read(word));
    let first = Machine::new(blank_words(), 0, None);
    let pool = Words(Pool::simulated(first.memory()).unwrap());
    let opened = first.now();
    let history = [[0, 0, 0, 0], [1, 1, 1, 1], [2, 1, 1, 1], [2, 3, 3, 1]];
    for (words, expected, desired) in [(&[0, 3, 5, 7][..], 0, 1), (&[0], 1, 2), (&[3, 5], 1, 3)] {
        let changes: Vec<_> = words.iter().map(|&word| Change { word, expected, desired }).collect();
        assert!((&pool).swap(&changes));
    }

    let mut dice = Dice::new(0);
    for time in opened..=first.now() {
        let second = Machine::new(image_at(&first, time).after_failed_flush(), 0, None);
        let seen = values(&Pool::simulated(second.memory()).unwrap());
        let end = second.now();
        let outcome = second.crashes(|crash| {
            crash.power_losses(&mut dice, 1).try_for_each(|lost| {
                let found = values(&Pool::simulated(lost.into_memory())?);
                let sound = if crash.time == end { found == seen } else { history.contains(&found) };
                ensure(sound, || format!("failure at {time}: read {seen:?}, and then found {found:?}"))
            })
        });
        outcome.unwrap();
    }
}

#[test]
fn a_block_or_root_made_after_a_failed_flush_has_none_of_the_mediums_old_contents() {
    let fill = |pool: &Pool, value| {
        let mut blocks: Vec<_> = std::iter::from_fn(|| pool.allocate(4).ok()).collect();
        blocks.iter_mut().for_each(|block| block.set(1, value).unwrap());
    };
    let used = prepared(|pool| (pool.root("link", 1).unwrap(), fill(pool, 99)).1);
    let first = Machine::new(used, 0, None);
    fill(&Pool::simulated(first.memory()).unwrap(), 0);

    let second = Machine::new(image_at(&first, first.now()).after_failed_flush(), 0, None);
    let pool = Pool::simulated(second.memory()).unwrap();
    replace_block(&pool, pool.root("link", 1).unwrap().word(0).unwrap(), 4, 0).unwrap();
    pool.root("new", 4).unwrap();

    let lost = image_at(&second, second.now()).after_power_loss(|_| 0);
    let pool = Pool::simulated(lost.into_memory()).unwrap();
    let (guard, link) = (pool.pin(), pool.root("link", 1).unwrap().word(0).unwrap());
    let made = [guard.block(link.read().unwrap()).unwrap(), pool.find_root("new").unwrap()];
    assert_eq!(made.map(|block| block.word(1).unwrap().read().unwrap()), [0, 0]);
}

#[test]
fn a_thousand_power_losses_while_blocks_are_replaced_leak_none_and_free_none_twice() {
    const SLOTS: usize = 5;
    let _watchdog = watchdog();
    let (mut dice, mut image) = (Dice::new(1), prepared(|pool| _ = pool.root("slots", SLOTS).unwrap()));
    let baseline = Pool::simulated(image.clone().into_memory()).unwrap().stats().unwrap();
    for cycle in 0..=1000 {
        let machine = Machine::new(image, cycle, None);
        let pool = Pool::simulated(machine.memory()).unwrap();
        let slot = |index| pool.find_root("slots").unwrap().word(index).unwrap();
        let linked: Vec<_> =
            (0..SLOTS).map(|index| (index, slot(index).read().unwrap())).filter(|s| s.1 != 0).collect();
        assert_eq!(pool.stats().unwrap().blocks, linked.len() as u64, "cycle {cycle}");
        for (index, offset) in linked {
            assert_eq!(pool.pin().block(offset).unwrap().word(0).unwrap().read().unwrap(), 1 + index as u64);
        }
        if cycle == 1000 {
            (0..SLOTS).for_each(|index| free_block(&pool, slot(index)).unwrap());
            return assert_eq!(pool.stats().unwrap(), baseline);
        }
        for _ in 0..3 {
            match (dice.below(SLOTS), dice.below(30)) {
                (index, 0..5) => free_block(&pool, slot(index)).unwrap(),
                (index, words) => replace_block(&pool, slot(index), words, 1 + index as u64).unwrap(),
            }
        }
        // Most steps are recovery's write-backs, which come first.
        image = image_at(&machine, machine.now() - dice.below(100))
            .after_power_loss(|choices| dice.below(choices));
    }
}

#[test]
fn leaving_out_any_one_barrier_or_write_back_is_caught() {
    let _watchdog = watchdog();
    let sources = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/pool")).unwrap();
    let sources: String =
        sources.filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok()).collect();
    let in_source =
        sources.matches("memory.barrier()").count() + sources.matches("memory.write_back(").count();

    // Which scenarios reach each site. A helper's flushes need a lucky schedule, so seeds are tried until all are met.
    let mut sites = BTreeMap::<Site, BTreeSet<usize>>::new();
    for seed in 0..100 {
        for (index, scenario) in SCENARIOS.iter().enumerate() {
            scenario(seed, None)
                .unwrap()
                .into_iter()
                .for_each(|site| _ = sites.entry(site).or_default().insert(index));
        }
        if sites.len() == in_source {
            break;
        }
    }
    assert_eq!(sites.len(), in_source, "the scenarios reach only {:?}", sites.keys());
    for (site, scenarios) in sites {
        let fails = |index: usize, seed| SCENARIOS[index](seed, Some(site)).is_err();
        // The first scenario is by far the quickest.
        let caught = (0..100)
            .find(|&seed| scenarios.contains(&0) && fails(0, seed))
            .or_else(|| (0..300).find(|&seed| scenarios.iter().any(|&index| fails(index, seed))));
        println!("{site}: caught by seed {caught:?}");
        assert!(caught.is_some(), "nothing needs {site}");
    }
}
