//! Every map behind the workloads' one trait.

use bench_harness::contender::MUTEX_BTREE;
use bench_harness::generator;
use bench_maps::contenders::{entries, misfit, open};
use bench_maps::map::{Commit, Edit, Look, Op, Pair, Record, Records, Tally};
use rand::Rng;

fn record(tag: u64) -> Record {
    Record::new(&[3, 0, 20], |field, bytes| Record::fill_known(tag, field, bytes))
}

/// Random transactions on few keys. An edit makes a later read's check fail, so tallies depend on values.
fn script(ordered: bool) -> Vec<Vec<Op<Records>>> {
    let mut rng = generator(7, 0);
    let mut op = || {
        let tag = rng.random_range(0..24);
        let (key, look) = (format!("key{tag:02}"), Look { field: None, tag: Some(tag) });
        match rng.random_range(0..6) {
            0 | 1 => Op::Add(key, record(tag)),
            2 => Op::Remove(key),
            3 => Op::Edit(key, Edit::Field(2, vec![1; rng.random_range(19..22)])),
            4 if ordered => Op::Scan(key, rng.random_range(1..6), look),
            _ => Op::Read(key, look),
        }
    };
    (0..300).map(|n| (0..1 + n % 4).map(|_| op()).collect()).collect()
}

#[test]
fn every_contender_gives_the_results_of_a_locked_btree_map() {
    let built = entries().into_iter().map(|entry| entry.contender).filter(|contender| contender.is_built);
    for contender in built.filter(|&contender| misfit::<Records>(contender).is_none()) {
        let scratch = tempfile::tempdir().unwrap();
        let map = open::<Records>(contender, 8, contender.is_durable.then_some(scratch.path())).unwrap();
        let model = open::<Records>(MUTEX_BTREE, 8, None).unwrap();
        let mut total = Tally::default();
        for (n, ops) in script(contender.is_ordered).iter().enumerate() {
            let commit =
                if n % 100 == 0 { Commit::Synced } else { [Commit::Alone, Commit::Together][n % 3 % 2] };
            let tally = map.run(ops, commit).unwrap();
            assert_eq!(tally, model.run(ops, commit).unwrap(), "{contender}, transaction {n}");
            total += tally;
        }
        map.settle().unwrap();
        assert_eq!(map.count().unwrap(), total.added - total.removed, "{contender}");
        assert!(total.missed > 0 && total.wrong > 0 && total.removed > 0, "{total:?}");
    }
}

#[test]
fn an_edit_changes_its_field_alone_and_leaves_other_holders_the_old_record() {
    for length in [3, 9] {
        let old = record(5);
        let mut new = old.clone();
        Records::edit(&mut new, &Edit::Field(0, vec![0; length]));
        let intact = |record, field| {
            Records::look(Records::value_bytes(record).as_ref(), Look { field: Some(field), tag: Some(5) })
        };
        assert_eq!([intact(&new, 0), intact(&new, 2), intact(&old, 0)], [false, true, true]);
    }
}
