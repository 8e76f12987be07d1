//! Transactions and lone operations under a seeded scheduler. Their results must fit one serial order that respects real time,
//! and each crash must leave a beginning of such an order.

use std::collections::{BTreeMap, BTreeSet};

use txmedley::pool::internals::{Dice, Machine, Site};
use txmedley::pool::{Error, Pool};

use crate::crash::{Failure, ensure, image_at, prepared, seeds};
use crate::map::{Kind, Map};
use crate::watchdog;

const THREADS: usize = 3;
const TASKS_EACH: usize = 2;
/// More than a descriptor takes.
const WORDS: u64 = 66;
/// The tree begins with one full leaf, or with two that are about to merge.
const KEYS: u64 = 62;

/// The list, the tree, and the words that are not 0.
type State = [BTreeMap<u64, u64>; 3];

#[derive(Clone, Copy, Debug)]
enum Op {
    Get(usize, u64),
    Put(usize, u64, u64),
    Remove(usize, u64),
    /// The sum of a map's values. Only a transaction's is atomic.
    Sum(usize),
    /// Adds 1 to every word.
    Raise,
}

impl Op {
    fn draw(dice: &mut Dice, is_lone: bool) -> Self {
        let place = dice.below(3);
        let key = dice.below(4) as u64;
        match dice.below(if is_lone { 9 } else { 11 }) {
            0..3 => Self::Get(place, key),
            3..7 => Self::Put(place, key, 1 + dice.below(1 << 20) as u64),
            7..9 => Self::Remove(place % 2, key),
            9 => Self::Sum(place % 2),
            _ => Self::Raise,
        }
    }

    fn perform(self, pool: &Pool, maps: &[Map; 2]) -> Result<Option<u64>, Error> {
        let word = |index| pool.find_root("words").unwrap().word(index as usize);
        match self {
            Self::Get(2, index) => Ok(Some(word(index)?.read()?).filter(|&value| value != 0)),
            Self::Put(2, index, value) => word(index)?.write(value).map(|()| None),
            Self::Get(map, key) => maps[map].get(key),
            Self::Put(map, key, value) => maps[map].insert(key, value),
            Self::Remove(map, key) => maps[map].remove(key),
            Self::Sum(map) => maps[map].iter().map(|pair| Ok(pair?.1)).sum::<Result<_, _>>().map(Some),
            Self::Raise => {
                (0..WORDS).try_for_each(|index| word(index)?.write(word(index)?.read()? + 1)).map(|()| None)
            }
        }
    }

    fn model(self, state: &mut State) -> Option<u64> {
        match self {
            Self::Get(place, key) => state[place].get(&key).copied(),
            Self::Put(place, key, value) => state[place].insert(key, value).filter(|_| place != 2),
            Self::Remove(map, key) => state[map].remove(&key),
            Self::Sum(map) => Some(state[map].values().sum()),
            Self::Raise => ((0..WORDS).for_each(|index| *state[2].entry(index).or_default() += 1), None).1,
        }
    }
}

/// A lone operation, or one attempt at a transaction.
#[derive(Debug)]
struct Record {
    began: usize,
    returned: usize,
    takes_effect: bool,
    steps: Vec<(Op, Option<u64>)>,
}

fn task(
    machine: &Machine,
    pool: &Pool,
    maps: &[Map; 2],
    dice: &mut Dice,
    bug: Option<Bug>,
) -> Result<Vec<Record>, Error> {
    let length = dice.below(4);
    let ops = Vec::from_iter((0..length.max(1)).map(|_| Op::draw(dice, length == 0)));
    let (mut records, mut began) = (Vec::new(), machine.now());
    let mut attempt = || {
        let steps = ops.iter().map(|&op| Ok((op, op.perform(pool, maps)?))).collect::<Result<_, Error>>()?;
        records.push(Record { began, returned: machine.now(), takes_effect: false, steps });
        began = machine.now();
        Ok::<_, Error>(())
    };
    if length == 0 || bug == Some(Bug::NoTransaction) { attempt() } else { pool.run(attempt) }?;
    let last = records.last_mut().expect("the closure has run");
    (last.returned, last.takes_effect) = (machine.now(), true);
    Ok(records)
}

/// Each beginning of a serial order: how many of each thread's records it has, and the state after it.
fn beginnings(history: &[Vec<Record>], start: State) -> BTreeSet<([usize; THREADS], State)> {
    let (mut found, mut pending) = (BTreeSet::new(), vec![([0; THREADS], start)]);
    while let Some((done, state)) = pending.pop() {
        let next = || (0..THREADS).filter_map(|thread| Some((thread, history[thread].get(done[thread])?)));
        for (thread, record) in
            next().filter(|(_, record)| next().all(|(_, other)| record.began <= other.returned))
        {
            let (mut after, mut further) = (state.clone(), done);
            further[thread] += 1;
            if record.steps.iter().all(|&(op, seen)| op.model(&mut after) == seen) {
                pending.extend(
                    Some((further, if record.takes_effect { after } else { state.clone() }))
                        .filter(|new| !found.contains(new)),
                );
            }
        }
        found.insert((done, state));
    }
    found
}

fn state_of(pool: &Pool) -> Result<State, Failure> {
    let stats = pool.check()?;
    let maps = Kind::BOTH.map(|kind| kind.open(pool));
    let words =
        (0..WORDS).filter_map(|index| Some((index, Op::Get(2, index).perform(pool, &maps).unwrap()?)));
    let state = [
        maps[0].iter().collect::<Result<_, _>>()?,
        maps[1].iter().collect::<Result<_, _>>()?,
        words.collect(),
    ];
    // With a root of words, `check` cannot tell a leak.
    maps.iter().try_for_each(|map| map.iter().try_for_each(|pair| map.remove(pair?.0).map(drop)))?;
    ensure(pool.stats()?.blocks == 0, || format!("some of {} blocks have leaked", stats.blocks))?;
    Ok(state)
}

#[derive(Clone, Copy, PartialEq)]
enum Bug {
    NoTransaction,
    Omitted(Site),
}

/// Looks at about one crash in `one_in`, if any. Returns the write-backs and barriers that it has reached.
fn lives(seed: u64, one_in: Option<usize>, bug: Option<Bug>) -> Result<BTreeSet<Site>, Failure> {
    let (mut dice, mut sites) = (Dice::new(seed), BTreeSet::new());
    let mut image = prepared(|pool| {
        let [list, tree] =
            (pool.root("words", WORDS as usize).unwrap(), Kind::BOTH.map(|kind| kind.open(pool))).1;
        list.insert(1, 1).unwrap();
        (1..KEYS).step_by(2).take(30 + seed as usize % 2).for_each(|key| _ = tree.insert(key, key).unwrap());
        (7..KEYS - 15).step_by(2).filter(|_| seed % 2 == 1).for_each(|key| _ = tree.remove(key).unwrap());
    });
    for _ in 0..2 {
        let start = state_of(&Pool::simulated(image.clone().into_memory())?)?;
        let machine = Machine::new(
            image,
            dice.roll(),
            bug.and_then(|bug| if let Bug::Omitted(site) = bug { Some(site) } else { None }),
        );
        let pool = Pool::simulated(machine.memory())?;
        let (maps, recovered, life_seed) =
            (Kind::BOTH.map(|kind| kind.open(&pool)), machine.now(), dice.roll());
        let history = machine.run(THREADS, |thread| {
            let mut dice = Dice::new(life_seed + thread as u64);
            let tasks = (0..TASKS_EACH).map(|_| task(&machine, &pool, &maps, &mut dice, bug));
            tasks.collect::<Result<Vec<_>, _>>().map(|tasks| Vec::from_iter(tasks.into_iter().flatten()))
        });
        let history = history.into_iter().collect::<Result<Vec<_>, _>>()?;
        let beginnings = beginnings(&history, start);
        let allows = |time: usize, found: &State| {
            let fits = |(records, done): (&Vec<Record>, usize)| {
                let (before, after) = records.split_at(done);
                before.iter().all(|record| record.began <= time)
                    && after.iter().all(|record| record.returned >= time)
            };
            beginnings.iter().any(|(done, state)| state == found && history.iter().zip(*done).all(fits))
        };
        let end = image_at(&machine, machine.now());
        let last = state_of(&Pool::simulated(end.after_power_loss(|_| 0).into_memory())?)?;
        ensure(allows(usize::MAX, &last), || {
            format!("seed {seed}: no serial order gives {last:?}: {history:#?}")
        })?;
        machine.crashes(|crash| {
            if crash.time < recovered || one_in.is_none_or(|one_in| dice.below(one_in) > 0) {
                return Ok(());
            }
            crash.power_losses(&mut dice, 1).try_for_each(|lost| {
                let found = state_of(&Pool::simulated(lost.into_memory())?)?;
                ensure(allows(crash.time, &found), || {
                    format!("seed {seed}: a crash at {} leaves {found:?}", crash.time)
                })
            })
        })?;
        sites.append(&mut machine.sites());
        image = image_at(&machine, recovered + dice.below(machine.now() - recovered + 1));
        if dice.below(2) == 0 {
            image = image.after_power_loss(|choices| dice.below(choices));
        }
    }
    Ok(sites)
}

#[test]
fn every_attempt_and_lone_operation_fits_one_serial_order() {
    let _watchdog = watchdog();
    seeds(150).for_each(|seed| _ = lives(seed, None, None).unwrap());
}

#[test]
fn after_a_crash_each_transaction_is_whole_or_absent_and_no_block_leaks() {
    let _watchdog = watchdog();
    seeds(12).for_each(|seed| _ = lives(seed, Some(12), None).unwrap());
}

#[test]
fn the_checker_catches_operations_that_are_not_atomic_together_and_a_commit_that_is_not_flushed() {
    let _watchdog = watchdog();
    assert!((0..100).any(|seed| lives(seed, None, Some(Bug::NoTransaction)).is_err()));
    let mut commits =
        lives(0, None, None).unwrap().into_iter().filter(|site| site.file().ends_with("log.rs"));
    let bug = Bug::Omitted(commits.next().unwrap());
    assert!((0..20).any(|seed| lives(seed, Some(12), Some(bug)).is_err()));
}
