//! Experiments on `micro`. Their runs come in threes, one for each of the paper's mixes.

use anyhow::Result;

use super::Lab;
use crate::contenders;
use crate::findings::{Panel, best, row};
use crate::job::Work;
use crate::output::count;
use bench_harness::contender::*;
use bench_harness::{Outcome, Pace, Series, Spread};
use bench_maps::contenders::peers::{DASHMAP, PAPAYA, SCC};
use bench_maps::contenders::published::*;
use bench_maps::contenders::skiplist::CROSSBEAM_SKIPLIST;
use bench_maps::contenders::untransformed::{PLAIN_FRASER, PLAIN_MICHAEL};
use bench_maps::map::Commit;
use bench_maps::micro::{Config, DEFAULT_KEYS, DEFAULT_MAX_OPS, DEFAULT_ZIPF, Mix, Pairs, Phase};

pub const MIXES: usize = Mix::PAPER.len();
/// Threads in a run with too many, as a multiple of the usual number.
pub const CROWD: usize = 4;
const HASH_LOCKS: [Contender; 2] = [MUTEX_HASH, RWLOCK_HASH];
const TREE_LOCKS: [Contender; 2] = [MUTEX_BTREE, RWLOCK_BTREE];
/// The maps, and the usual choice in place of each.
const MAIN_RIVALS: [Contender; 6] = [HASH, MUTEX_HASH, SKIP, TREE, MUTEX_BTREE, CROSSBEAM_SKIPLIST];

/// The paper's benchmark, with three runs for each of `settings`.
pub fn paper(lab: &Lab, settings: &[(Commit, Pace)]) -> Config {
    let phases =
        settings.iter().flat_map(|&(commit, pace)| Mix::PAPER.map(|mix| Phase { mix, commit, pace }));
    let keys = lab.size(DEFAULT_KEYS);
    Config { keys, max_ops: DEFAULT_MAX_OPS, zipf: None, pairs: Pairs::Numbers, phases: phases.collect() }
}

fn plain(lab: &Lab) -> Config {
    paper(lab, &[(Commit::Together, lab.pace())])
}

fn jobs(contenders: &[Contender], config: &Config) -> Vec<(Contender, Work)> {
    contenders.iter().map(|&contender| (contender, Work::Micro(config.clone()))).collect()
}

/// The rates of the three runs numbered `set`, of each contender that has them.
pub fn panel(title: String, results: &[Series], set: usize) -> Panel {
    let ran = results.iter().filter(|series| series.repeats[0].runs.len() > set * MIXES);
    let row = |series: &Series| {
        row(series, (0..MIXES).map(|mix| Some(Spread::of(&series.rates(set * MIXES + mix)))))
    };
    let columns = Mix::PAPER.iter().map(Mix::to_string).collect();
    Panel {
        title: format!("Transactions a second by get:insert:remove, {title}"),
        columns,
        rows: ran.map(row).collect(),
    }
}

/// One side of a ratio: the best of some contenders, in one set of three runs.
pub type Side<'a> = (&'a [Contender], usize);

/// Adds each mix's ratio, unless this build lacks one side.
pub fn compare(lab: &mut Lab, results: &[Series], work: &str, over: Side, under: Side) {
    let rates = |(group, set): Side, mix| best(results, group, set * MIXES + mix);
    let ratio = |mix| Some(Spread::of_ratios(&rates(over, mix)?, &rates(under, mix)?));
    if let Some(ratios) = (0..MIXES).map(ratio).collect::<Option<Vec<_>>>() {
        lab.findings.ratio(work, ratios);
    }
}

pub fn hash_map(lab: &mut Lab) -> Result<()> {
    let transactional = contenders::of_class(Class::Transactional);
    let contenders = [&[HASH, MUTEX_HASH, RWLOCK_HASH, DASHMAP, PAPAYA, SCC], &transactional[..]].concat();
    let results = lab.run(jobs(&contenders, &plain(lab)))?;
    lab.findings.panels.push(panel(lab.pace().describe_threads(), &results, 0));
    for (work, rivals) in [
        ("HashMap ÷ the best one-lock map", &HASH_LOCKS[..]),
        ("HashMap ÷ papaya", &[PAPAYA]),
        ("HashMap ÷ scc", &[SCC]),
        ("HashMap ÷ the best transactional crate", &transactional),
    ] {
        compare(lab, &results, work, (&[HASH], 0), (rivals, 0));
    }
    Ok(())
}

pub fn ordered_maps(lab: &mut Lab) -> Result<()> {
    let results = lab.run(jobs(&[SKIP, TREE, MUTEX_BTREE, RWLOCK_BTREE, CROSSBEAM_SKIPLIST], &plain(lab)))?;
    lab.findings.panels.push(panel(lab.pace().describe_threads(), &results, 0));
    for (work, ours, rivals) in [
        ("SkipMap ÷ crossbeam-skiplist", &[SKIP][..], &[CROSSBEAM_SKIPLIST][..]),
        ("TreeMap ÷ crossbeam-skiplist", &[TREE], &[CROSSBEAM_SKIPLIST]),
        ("The faster of them ÷ the best locked BTreeMap", &[SKIP, TREE], &TREE_LOCKS),
    ] {
        compare(lab, &results, work, (ours, 0), (rivals, 0));
    }
    Ok(())
}

pub fn published(lab: &mut Lab) -> Result<()> {
    let in_memory = [PLAIN_MICHAEL, MICHAEL, HASH, PLAIN_FRASER, FRASER, ROTATING, SKIP, NATARAJAN, TREE];
    let stored = [STORED_MICHAEL, STORED_FRASER, STORED_ROTATING, STORED_NATARAJAN];
    // The first mix only writes.
    let mut writes = plain(lab);
    writes.phases.truncate(1);
    let results = lab.run([jobs(&in_memory, &plain(lab)), jobs(&stored, &writes)].concat())?;
    lab.findings.panels.push(panel(lab.pace().describe_threads(), &results[..in_memory.len()], 0));
    for (work, over, under) in [
        ("Michael's table: time in transactions ÷ untransformed", PLAIN_MICHAEL, MICHAEL),
        ("Fraser's list: time in transactions ÷ untransformed", PLAIN_FRASER, FRASER),
        ("HashMap ÷ Michael's table", HASH, MICHAEL),
        ("SkipMap ÷ Fraser's list", SKIP, FRASER),
        ("SkipMap ÷ the rotating list", SKIP, ROTATING),
        ("TreeMap ÷ Natarajan and Mittal's tree", TREE, NATARAJAN),
    ] {
        compare(lab, &results, work, (&[over], 0), (&[under], 0));
    }
    let share =
        |(stored, map)| Some(Spread::of_ratios(&best(&results, &[stored], 0)?, &best(&results, &[map], 0)?));
    let shares = stored.into_iter().zip([MICHAEL, FRASER, ROTATING, NATARAJAN]).filter_map(share);
    lab.findings.ratio("Stored ÷ in memory, writes only: michael, fraser, rotating, natarajan", shares);
    Ok(())
}

pub fn alone(lab: &mut Lab) -> Result<()> {
    let config = paper(lab, &[(Commit::Together, lab.pace()), (Commit::Alone, lab.pace())]);
    let results = lab.run(jobs(&[HASH, SKIP, TREE], &config))?;
    for map in Structure::ALL {
        let (work, ours) =
            (format!("{}: time in transactions ÷ time alone", map.type_name()), [map.in_memory()]);
        compare(lab, &results, &work, (&ours, 1), (&ours, 0));
    }
    Ok(())
}

pub fn threads(lab: &mut Lab) -> Result<()> {
    let usual = lab.pace();
    let (one, crowd) = (Pace { threads: 1, ..usual }, Pace { threads: CROWD * usual.threads, ..usual });
    let settings = [one, usual, crowd].map(|pace| (Commit::Together, pace));
    let ours = jobs(&[HASH, SKIP, TREE], &paper(lab, &settings));
    let results = lab.run([ours, jobs(&[MUTEX_HASH, MUTEX_BTREE], &paper(lab, &settings[..1]))].concat())?;
    lab.findings.panels.push(panel(one.describe_threads(), &results, 0));
    for map in Structure::ALL {
        let work =
            format!("{}: {} ÷ {}", map.type_name(), crowd.describe_threads(), usual.describe_threads());
        compare(lab, &results, &work, (&[map.in_memory()], 2), (&[map.in_memory()], 1));
    }
    Ok(())
}

pub fn skew(lab: &mut Lab) -> Result<()> {
    let config = Config { zipf: Some(DEFAULT_ZIPF), ..plain(lab) };
    let results =
        lab.run(jobs(&[HASH, MUTEX_HASH, RWLOCK_HASH, SKIP, TREE, MUTEX_BTREE, RWLOCK_BTREE], &config))?;
    lab.findings.panels.push(panel(
        format!("Zipf {DEFAULT_ZIPF}, {}", lab.pace().describe_threads()),
        &results,
        0,
    ));
    for (map, locks) in Structure::ALL.into_iter().zip([HASH_LOCKS, TREE_LOCKS, TREE_LOCKS]) {
        let work = format!("{} ÷ the best one-lock map of its kind", map.type_name());
        compare(lab, &results, &work, (&[map.in_memory()], 0), (&locks, 0));
    }
    let ours = results.iter().filter(|series| series.contender.class == Class::Txmedley);
    slowest_thread(lab, "The slowest thread ÷ the mean, in the worst run of any map", ours);
    Ok(())
}

pub fn slowest_thread<'a>(lab: &mut Lab, work: &str, results: impl Iterator<Item = &'a Series>) {
    let runs = results.flat_map(|series| &series.repeats).flat_map(|outcome| &outcome.runs);
    let worst = runs.map(|run| run.slowest_thread_share).fold(1.0, f64::min);
    lab.findings.ratio(work, [Spread::of(&[worst])]);
}

pub fn strings(lab: &mut Lab) -> Result<()> {
    let results = lab.run(jobs(&MAIN_RIVALS, &Config { pairs: Pairs::Strings, ..plain(lab) }))?;
    let title = format!("String keys and 100-byte values, {}", lab.pace().describe_threads());
    lab.findings.panels.push(panel(title, &results, 0));
    Ok(())
}

/// Loading takes far longer than the runs, so each contender makes all its repeats on one load.
pub fn large(lab: &mut Lab) -> Result<()> {
    let repeated = paper(lab, &vec![(Commit::Together, lab.pace()); lab.args.repeats]);
    let config = Config { keys: lab.size(10 * DEFAULT_KEYS), ..repeated };
    let mut results = lab.run_times(1, jobs(&MAIN_RIVALS, &config))?;
    for series in &mut results {
        let whole = series.repeats.remove(0);
        let repeat = |runs: &[_]| Outcome { runs: runs.to_vec(), ..Default::default() };
        series.repeats = whole.runs.chunks(MIXES).map(repeat).collect();
    }
    let title = format!("{} keys, {}", count(config.keys.into()), lab.pace().describe_threads());
    lab.findings.panels.push(panel(title, &results, 0));
    Ok(())
}
