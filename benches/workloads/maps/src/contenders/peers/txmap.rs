//! txmap, whose transactions name their keys beforehand and lock those keys' shards.

use anyhow::{Result, bail};
use foldhash::fast::RandomState;
use txmap::{
    ImmediateBuildablePhase, ImmediateTxBuilder, MutexPolicy, Shards, TxMap, TxMapBuilder, TxResult,
};

use crate::map::{Commit, Map, Op, Pair, Tally};
use bench_harness::contender::Contender;

pub type Sharded<K, V> = TxMap<K, V, MutexPolicy, RandomState>;
type Draft<'a, P, Phase = ImmediateBuildablePhase> =
    ImmediateTxBuilder<'a, <P as Pair>::Key, <P as Pair>::Value, MutexPolicy, RandomState, Tally, Phase>;

pub fn open<K, V>(contender: Contender) -> Sharded<K, V> {
    let shards = match contender.name {
        "txmap-8" => Shards::_8,
        "txmap-128" => Shards::_128,
        _ => Shards::_32,
    };
    TxMapBuilder::default().with_shards(shards).with_hasher(RandomState::default()).build()
}

impl<P: Pair> Map<P> for Sharded<P::Key, P::Value> {
    /// A prepared transaction has a fixed shape, so these are immediate ones. A single operation needs neither.
    fn run(&self, ops: &[Op<P>], commit: Commit) -> Result<Tally> {
        if commit == Commit::Alone || ops.len() < 2 {
            let mut tally = Tally::default();
            ops.iter().for_each(|op| alone(self, op, &mut tally));
            return Ok(tally);
        }
        match ops[1..].iter().fold(then(self.immediate_tx(), &ops[0]), then).execute() {
            TxResult::Completed { state } => Ok(state),
            TxResult::RequirementNotMet { requirement, .. } => bail!("txmap requires {requirement}"),
        }
    }

    fn count(&self) -> Result<u64> {
        Ok(self.len() as u64)
    }
}

fn is_right<P: Pair>(value: &P::Value, look: P::Look) -> bool {
    P::look(P::value_bytes(value).as_ref(), look)
}

fn count_read(tally: &mut Tally, right: Option<bool>) {
    tally.missed += u64::from(right.is_none());
    tally.wrong += u64::from(right == Some(false));
}

fn alone<P: Pair>(map: &Sharded<P::Key, P::Value>, op: &Op<P>, tally: &mut Tally) {
    match op {
        Op::Read(key, look) => count_read(tally, map.get_with(key, |value| is_right::<P>(value, *look))),
        Op::Add(key, value) => {
            tally.added += u64::from(map.insert_with_if_absent(key.clone(), || value.clone()))
        }
        Op::Edit(key, edit) => tally.missed += u64::from(!map.modify(key, |_, value| P::edit(value, edit))),
        Op::Remove(key) => tally.removed += u64::from(map.remove(key).is_some()),
        Op::Scan(..) => unreachable!("only ordered contenders are given scans"),
    }
}

fn then<'a, P: Pair, Phase>(draft: Draft<'a, P, Phase>, op: &'a Op<P>) -> Draft<'a, P> {
    match op {
        Op::Read(key, look) => draft.get(key.clone(), |_, value, tally| {
            count_read(tally, value.map(|value| is_right::<P>(value, *look)));
        }),
        Op::Add(key, value) => draft.insert_with_if_absent(key.clone(), |_, tally| {
            tally.added += 1;
            value.clone()
        }),
        Op::Edit(key, edit) => draft.update(key.clone(), |_, value, tally| {
            tally.missed += u64::from(value.is_none());
            value.map(|value| P::edited(value, edit))
        }),
        Op::Remove(key) => draft.remove_if(key.clone(), |_, _, tally| {
            tally.removed += 1;
            true
        }),
        Op::Scan(..) => unreachable!("only ordered contenders are given scans"),
    }
}
