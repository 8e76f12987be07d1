//! Runs the works on every contender that fits, and takes the ratios.

use anyhow::{Result, ensure};
use bench_harness::contender::{Contender, HASH, MUTEX_HASH, RWLOCK_HASH};
use bench_harness::{Pace, Series, Spread};
use bench_maps::contenders::peers::{SCC, TXMAPS};
use bench_maps::everyday::{Config, Setting, Task};

use crate::contenders;
use crate::findings::{Findings, Panel, best, row};
use crate::job::{self, Job, Work};

const LOCKS: [Contender; 2] = [MUTEX_HASH, RWLOCK_HASH];
/// The works of the geometric mean.
const AVERAGED: [Task; 5] = [Task::Transfer, Task::TransferLarge, Task::Get, Task::Jobs, Task::Counter];

/// One work, and what each contender did with it.
type Case<'a> = (Task, &'a [Series]);
/// For each setting, a ratio for each repeat.
type Ratios = Vec<Vec<f64>>;

/// Runs the contenders in `only`, or all if it is empty, each on those of `tasks` that it fits.
pub fn compare(
    tasks: &[Task],
    only: &[Contender],
    pace: Pace,
    repeats: usize,
    seed: u64,
) -> Result<Findings> {
    for &contender in only {
        contender.ensure_built()?;
        ensure!(tasks.iter().any(|&task| task.fits(contender)), "{contender} cannot run any of these works");
    }
    let lineup = |task: Task| {
        let chosen =
            move |&c: &Contender| task.fits(c) && c.is_built && (only.is_empty() || only.contains(&c));
        contenders::all().into_iter().filter(chosen)
    };
    let jobs = tasks.iter().flat_map(|&task| {
        let job = move |contender| Job { contender, work: Work::Everyday(Config { task, pace }), seed };
        lineup(task).map(job)
    });
    let results = job::interleave("everyday", &jobs.collect::<Vec<_>>(), repeats, None)?;
    let mut rest = &results[..];
    let cases: Vec<Case> =
        tasks.iter().filter_map(|&task| Some((task, rest.split_off(..lineup(task).count())?))).collect();

    let panels = Setting::ALL.map(|setting| panel(&cases, setting, pace)).into();
    let mut findings = Findings { panels, ..Findings::default() };
    let mut add = |work: String, ratios: &Ratios| {
        findings.ratio(work, ratios.iter().map(|repeats| Spread::of(repeats)));
    };
    let mut averaged = Vec::new();
    for (rival, group) in [("the better lock", &LOCKS[..]), ("the best txmap", &TXMAPS), ("scc", &[SCC])] {
        for &(task, results) in &cases {
            let Some(ratios) = ratios(results, group) else { continue };
            add(format!("{task}: txmedley ÷ {rival}"), &ratios);
            if group == LOCKS && AVERAGED.contains(&task) {
                averaged.push(ratios);
                if averaged.len() == AVERAGED.len() {
                    add("The geometric mean of those five".to_owned(), &geometric_mean(&averaged));
                }
            }
        }
    }
    Ok(Findings { results, ..findings })
}

fn panel(cases: &[Case], setting: Setting, pace: Pace) -> Panel {
    let row_of = |series: &Series| {
        let rate =
            |(_, results): &Case| Some(Spread::of(&best(results, &[series.contender], setting as usize)?));
        row(series, cases.iter().map(rate))
    };
    let fullest = cases.iter().map(|&(_, results)| results).max_by_key(|results| results.len());
    Panel {
        title: format!("Transactions a second, {}", setting.describe(pace)),
        columns: cases.iter().map(|(task, _)| task.to_string()).collect(),
        rows: fullest.into_iter().flatten().map(row_of).collect(),
    }
}

/// txmedley ÷ the best of `rivals` in each setting, if any of them ran.
fn ratios(results: &[Series], rivals: &[Contender]) -> Option<Ratios> {
    let in_run = |run| {
        let (ours, theirs) = (best(results, &[HASH], run)?, best(results, rivals, run)?);
        Some(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect())
    };
    (0..Setting::ALL.len()).map(in_run).collect()
}

/// Taken within each repeat, over one work or more.
fn geometric_mean(works: &[Ratios]) -> Ratios {
    let mean = |run: usize, repeat: usize| {
        works.iter().map(|work| work[run][repeat]).product::<f64>().powf(1.0 / works.len() as f64)
    };
    let in_run =
        |(run, repeats): (usize, &Vec<f64>)| (0..repeats.len()).map(|repeat| mean(run, repeat)).collect();
    works[0].iter().enumerate().map(in_run).collect()
}
