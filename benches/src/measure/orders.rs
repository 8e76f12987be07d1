//! Experiments on several collections at once: TPC-C's orders, and queued jobs.

use anyhow::Result;

use super::maps::{CROWD, slowest_thread};
use super::{Lab, Probe};
use crate::findings::{Panel, best, row};
use crate::job::Work;
use crate::output::{self, Table};
use bench_harness::contender::*;
use bench_harness::{Pace, Series, Spread};
use bench_maps::pipeline;
use bench_tpcc::{Config, METHOD, Mix, Scale};

/// These runs are longer than others by this factor, since their tables grow in steps.
const LONGER: u32 = 3;
const MAX_SHRINK: u32 = 100;

pub fn tpcc(lab: &mut Lab) -> Result<()> {
    let threads = lab.pace().threads;
    let pace = |threads| Pace::timed(threads, LONGER * lab.time());
    let shrink = lab.args.shrink.min(MAX_SHRINK) as u16;
    let case = |mix, warehouses: usize, threads| {
        Work::Tpcc(Config {
            scale: Scale { warehouses: warehouses as u16, shrink },
            mix,
            pace: pace(threads),
        })
    };
    let cases: [(Work, &[Contender]); 5] = [
        (case(Mix::Paper, threads, threads), &[SKIP, TREE, STORED_SKIP, MUTEX_BTREE]),
        (case(Mix::Full, threads, threads), &[SKIP, TREE, MUTEX_BTREE, RWLOCK_BTREE]),
        (case(Mix::Paper, 1, threads), &[SKIP, MUTEX_BTREE]),
        (case(Mix::Paper, 1, 1), &[SKIP]),
        (case(Mix::Paper, threads, CROWD * threads), &[SKIP]),
    ];
    let jobs = cases.iter().flat_map(|(work, contenders)| contenders.iter().map(|&c| (c, work.clone())));
    let mut results = lab.run(jobs)?.into_iter();
    let [paper, full, shared, single, crowd] =
        cases.map(|(_, contenders)| results.by_ref().take(contenders.len()).collect::<Vec<_>>());

    let rates =
        |contender| [&paper, &full, &shared].map(|case| Some(Spread::of(&best(case, &[contender], 0)?)));
    lab.findings.panels.push(Panel {
        title: format!(
            "Transactions a second, derived from TPC-C, {}; {METHOD}",
            lab.pace().describe_threads()
        ),
        columns: ["newOrder and payment", "all five", "two on one warehouse"].map(String::from).into(),
        rows: paper.iter().chain(full.last()).map(|series| row(series, rates(series.contender))).collect(),
    });

    let locks = &[MUTEX_BTREE, RWLOCK_BTREE][..];
    let (against_one, crowded) =
        (format!("skip: {threads} threads ÷ 1"), format!("skip: {} threads ÷ {threads}", CROWD * threads));
    for (work, (over, ours), (under, rivals)) in [
        ("newOrder and payment: skip ÷ one lock", (&paper, SKIP), (&paper, locks)),
        ("All five: skip ÷ the best lock", (&full, SKIP), (&full, locks)),
        ("One warehouse: skip ÷ one lock", (&shared, SKIP), (&shared, locks)),
        (&against_one, (&paper, SKIP), (&single, &[SKIP])),
        (&crowded, (&crowd, SKIP), (&paper, &[SKIP])),
        ("stored-skip ÷ skip", (&paper, STORED_SKIP), (&paper, &[SKIP])),
    ] {
        let ratio =
            best(over, &[ours], 0).zip(best(under, rivals, 0)).map(|(a, b)| Spread::of_ratios(&a, &b));
        lab.findings.ratio(work, ratio);
    }
    slowest_thread(lab, "One warehouse: the slowest thread ÷ the mean, in the worst run", shared[..1].iter());
    Ok(())
}

pub fn queue(lab: &mut Lab) -> Result<()> {
    let lone = lab.probe(HASH, Probe::Queue(lab.pace()))?;
    let jobs = Work::Pipeline(pipeline::Config { pace: lab.pace() });
    let pipelines = lab.run([HASH, MUTEX_HASH].map(|contender| (contender, jobs.clone())))?;

    let mut table = Table::new(&["work", "contender", "a second"]);
    let rate = |series: &Series, run| Spread::of(&series.rates(run)).show(output::si);
    for (number, run) in lone.repeats[0].runs.iter().enumerate() {
        table.row(["a push and a pop".to_owned(), run.label.clone(), rate(&lone, number)]);
    }
    for series in &pipelines {
        table.row(["a step of the job pipeline".to_owned(), series.contender.to_string(), rate(series, 0)]);
    }
    lab.findings.tables.push(table);
    lab.findings.ratio("Queue ÷ SegQueue", [Spread::of_ratios(&lone.rates(0), &lone.rates(1))]);
    Ok(())
}
