//! Loads the map, runs the phases, and checks the result.

use std::path::Path;

use anyhow::Result;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, RngCore};
use rand_distr::Zipf;

use super::{Config, Mix, Phase};
use crate::contenders::{self, Held};
use crate::map::{self, Commit, Look, Map, Numbers, Op, Pair, Record, Records, Tally};
use bench_harness::contender::Contender;
use bench_harness::{Check, Client, Outcome, below, drive, generator};

/// Drawing a Zipfian number takes longer than a look-up, so this many are drawn beforehand.
const MAX_ZIPF_DRAWS: usize = 1 << 22;
const VALUE_BYTES: u32 = 100;

/// Makes the pair for a key's number.
pub trait Numbered: Held {
    fn key(n: u32) -> Self::Key;
    fn value(n: u32) -> Self::Value;
    fn expectation(n: u32) -> Self::Look;
}

impl Numbered for Numbers {
    fn key(n: u32) -> u64 {
        n.into()
    }

    fn value(n: u32) -> u64 {
        !u64::from(n)
    }

    fn expectation(n: u32) -> u64 {
        Self::value(n)
    }
}

impl Numbered for Records {
    fn key(n: u32) -> String {
        let mut key = String::with_capacity(16);
        key.push_str("account:");
        key.extend((0..8).rev().filter_map(|digit| char::from_digit(n >> (4 * digit) & 15, 16)));
        key
    }

    fn value(n: u32) -> Record {
        Record::new(&[VALUE_BYTES], |_, bytes| bytes.fill(n as u8))
    }

    fn expectation(_: u32) -> Look {
        Look { field: None, tag: None }
    }
}

pub fn execute<P: Numbered>(
    config: &Config,
    contender: Contender,
    seed: u64,
    directory: Option<&Path>,
) -> Result<Outcome> {
    let loaded = u64::from(config.keys / 2);
    let map = contenders::open::<P>(contender, loaded, directory)?;
    let mut rng = generator(seed, u64::MAX);
    let mut keys: Vec<u32> = (0..config.keys).collect();
    keys.shuffle(&mut rng);
    map::load(&*map, loaded, |n| (P::key(keys[n as usize]), P::value(keys[n as usize])))?;
    let skewed = config.zipf.map(|exponent| zipfian_draws(&mut keys, exponent, &mut rng)).transpose()?;
    drop(keys);

    let mut outcome = Outcome::default();
    let mut tally = Tally::default();
    for (number, &Phase { mix, commit, pace }) in config.phases.iter().enumerate() {
        let label = match commit {
            Commit::Alone => format!("get:insert:remove {mix}, operations alone"),
            Commit::Together => format!("get:insert:remove {mix}"),
            Commit::Synced => format!("get:insert:remove {mix}, each synced"),
        };
        let (run, clients) = drive(&label, pace, &map, |thread| {
            // A phase that replayed an earlier one's choices would find its writes already made.
            let mut rng = generator(seed, (number << 32 | thread) as u64);
            let skewed = skewed.as_deref().map(|draws| (draws, rng.random_range(0..draws.len())));
            let (ops, tally) = Default::default();
            Worker { map: &*map, config, mix, commit, rng, skewed, ops, tally }
        })?;
        clients.iter().for_each(|client| tally += client.tally);
        outcome.runs.push(run);
    }
    outcome.checks = checks(tally, loaded, contender.is_atomic().then(|| map.count()).transpose()?);
    map::finish(map, contender);
    Ok(outcome)
}

fn checks(tally: Tally, loaded: u64, count: Option<u64>) -> Vec<Check> {
    let mut checks = vec![Check::equal("no get returned a wrong value", tally.wrong, 0)];
    let expected = i128::from(loaded + tally.added) - i128::from(tally.removed);
    checks.extend(
        count.map(|count| Check::equal("pairs = loaded + inserted - removed", count.into(), expected)),
    );
    checks
}

/// Draws keys by a random ranking, so that popular keys are not neighbours.
fn zipfian_draws(keys: &mut [u32], exponent: f64, rng: &mut SmallRng) -> Result<Vec<u32>> {
    keys.shuffle(rng);
    let ranks = Zipf::new(keys.len() as f64, exponent)?;
    let draws = keys.len().saturating_mul(64).clamp(1 << 16, MAX_ZIPF_DRAWS);
    Ok((0..draws).map(|_| keys[(rng.sample(ranks) as usize).min(keys.len()) - 1]).collect())
}

struct Worker<'a, P: Pair> {
    map: &'a dyn Map<P>,
    config: &'a Config,
    mix: Mix,
    commit: Commit,
    rng: SmallRng,
    /// The Zipfian draws, and this thread's place in them.
    skewed: Option<(&'a [u32], usize)>,
    ops: Vec<Op<P>>,
    tally: Tally,
}

impl<P: Numbered> Client for Worker<'_, P> {
    const KINDS: &'static [&'static str] = &["transaction"];

    fn prepare(&mut self) -> usize {
        let [gets, inserts, removes] = self.mix.0.map(u32::from);
        self.ops.clear();
        for _ in 0..=below(self.rng.next_u32(), self.config.max_ops) {
            let bits = self.rng.next_u64();
            let n = match &mut self.skewed {
                None => below(bits as u32, self.config.keys),
                Some((draws, place)) => {
                    *place = place.checked_sub(1).unwrap_or(draws.len() - 1);
                    draws[*place]
                }
            };
            self.ops.push(match below((bits >> 32) as u32, gets + inserts + removes) {
                choice if choice < gets => Op::Read(P::key(n), P::expectation(n)),
                choice if choice < gets + inserts => Op::Add(P::key(n), P::value(n)),
                _ => Op::Remove(P::key(n)),
            });
        }
        0
    }

    fn execute(&mut self) -> Result<()> {
        self.tally += self.map.run(&self.ops, self.commit)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::micro::Pairs;

    #[test]
    fn transactions_have_one_to_ten_operations_in_the_proportions_of_the_mix() {
        let map = parking_lot::Mutex::new(std::collections::BTreeMap::new());
        let config = &Config { keys: 100, max_ops: 10, zipf: None, pairs: Pairs::Numbers, phases: vec![] };
        let (mix, commit, (ops, tally)) = (Mix([18, 1, 1]), Commit::Together, Default::default());
        let mut worker: Worker<Numbers> =
            Worker { map: &map, config, mix, commit, rng: generator(1, 0), skewed: None, ops, tally };
        let (mut sizes, mut kinds) = ([0; 11], [0u32; 3]);
        for _ in 0..20_000 {
            worker.prepare();
            sizes[worker.ops.len()] += 1;
            for op in &worker.ops {
                kinds[usize::from(matches!(op, Op::Add(..)))
                    + 2 * usize::from(matches!(op, Op::Remove(_)))] += 1;
            }
        }
        assert!(sizes[0] == 0 && sizes[1..].iter().all(|n| (1800..2200).contains(n)), "{sizes:?}");
        assert!(kinds[1..].iter().all(|&n| (17..=18).contains(&(kinds[0] / n))), "{kinds:?}");
    }

    #[test]
    fn the_likeliest_of_a_thousand_zipfian_keys_is_drawn_thirteen_times_in_a_hundred() {
        let mut keys: Vec<u32> = (0..1000).collect();
        let draws = zipfian_draws(&mut keys, 0.99, &mut generator(1, 0)).unwrap();
        let share = draws.iter().filter(|&&key| key == keys[0]).count() as f64 / draws.len() as f64;
        assert!((0.12..0.14).contains(&share), "{share}");
    }

    #[test]
    fn the_checks_catch_a_lost_insert_and_a_wrong_value() {
        let failed =
            |tally, count| checks(tally, 10, Some(count)).iter().map(|c| c.failure.is_some()).collect();
        let tally = Tally { added: 3, removed: 1, ..Tally::default() };
        let results: [Vec<bool>; 3] =
            [failed(tally, 12), failed(tally, 11), failed(Tally { wrong: 1, ..tally }, 12)];
        assert_eq!(results, [[false, false], [false, true], [true, false]]);
    }
}
