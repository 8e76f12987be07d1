//! Experiments on the store.

use anyhow::Result;

use super::maps::{CROWD, MIXES, compare, panel, paper};
use super::sizes::{MILLION, ratio, shown};
use super::{Lab, Probe};
use crate::contenders;
use crate::findings::Unit;
use crate::findings::best;
use crate::job::Work;
use crate::output::{self, Table, count};
use bench_harness::contender::{Class, STORED_HASH, Structure};
use bench_harness::{Pace, Spread};
use bench_maps::map::Commit;

/// The overwrites last this many times as long as other runs, to see several compactions.
const OVERWRITE_LONGER: u32 = 15;

pub fn throughput(lab: &mut Lab) -> Result<()> {
    let peers = contenders::of_class(Class::Durable);
    // Twice the usual length, so that the final sync is a small part of a run.
    let usual = Pace::timed(lab.pace().threads, 2 * lab.time());
    let crowd = Pace { threads: CROWD * usual.threads, ..lab.pace() };
    let settings = [(Commit::Together, usual), (Commit::Synced, crowd)];
    let ours = Structure::ALL.into_iter().flat_map(|map| [map.in_memory(), map.stored()]);
    let job = |contender| {
        let syncs = contender == STORED_HASH || peers.contains(&contender);
        (contender, Work::Micro(paper(lab, &settings[..1 + usize::from(syncs)])))
    };
    let jobs: Vec<_> = ours.chain(peers.iter().copied()).map(job).collect();
    let results = lab.run(jobs)?;

    let durable: Vec<_> = results.iter().filter(|series| series.contender.is_durable).cloned().collect();
    lab.findings.panels.push(panel(format!("synced every 50 ms, {}", usual.describe_threads()), &durable, 0));
    lab.findings.panels.push(panel(format!("each one synced, {}", crowd.describe_threads()), &durable, 1));
    for map in Structure::ALL {
        let rates = |contender, mix| best(&results, &[contender], mix);
        let share = |mix| Some(Spread::of_ratios(&rates(map.stored(), mix)?, &rates(map.in_memory(), mix)?));
        let work = format!("{}: stored ÷ in memory", map.type_name());
        lab.findings.ratio(work, (0..MIXES).filter_map(share));
    }
    let work = "Stored HashMap ÷ the best durable peer";
    compare(lab, &results, work, (&[STORED_HASH], 0), (&peers, 0));
    compare(lab, &results, &format!("{work}, each synced"), (&[STORED_HASH], 1), (&peers, 1));
    Ok(())
}

pub fn sync(lab: &mut Lab) -> Result<()> {
    let series = lab.probe(STORED_HASH, Probe::Sync(2 * lab.time()))?;
    let mut table = Table::new(&["work", "median time"]);
    table.row(["one small transaction and sync".to_owned(), shown(&series, "store_ns", output::nanos)]);
    table.row(["a bare append and fdatasync".to_owned(), shown(&series, "bare_ns", output::nanos)]);
    lab.findings.tables.push(table);
    lab.findings.ratio("The first ÷ the second", ratio((&series, "store_ns"), (&series, "bare_ns")));
    Ok(())
}

pub fn reopen(lab: &mut Lab) -> Result<()> {
    let (sizes, threads) =
        ([MILLION, 10 * MILLION].map(|size| u64::from(lab.size(size))), lab.pace().threads);
    let results =
        lab.run_times(1, sizes.map(|pairs| (STORED_HASH, Work::Probe(Probe::Reopen { pairs, threads }))))?;
    let mut table = Table::new(&["pairs in a HashMap", "inserting", "reopening"]);
    for (pairs, series) in sizes.iter().zip(&results) {
        let times = ["insert_ns", "reopen_ns"].map(|figure| shown(series, figure, output::nanos));
        table.row([count(*pairs)].into_iter().chain(times));
    }
    lab.findings.tables.push(table);
    let (large, [few, many]) = ((&results[1], "reopen_ns"), sizes.map(count));
    lab.findings
        .ratio(format!("Reopening {many} ÷ inserting them"), ratio(large, (&results[1], "insert_ns")));
    lab.findings
        .ratio(format!("Reopening {many} ÷ reopening {few}"), ratio(large, (&results[0], "reopen_ns")));
    Ok(())
}

pub fn upgrade(lab: &mut Lab) -> Result<()> {
    let sizes = [MILLION / 10, MILLION, 10 * MILLION].map(|size| lab.size(size));
    let results = lab.run(sizes.map(|pairs| (STORED_HASH, Work::Probe(Probe::Upgrade { pairs }))))?;
    let mut table = Table::new(&["structs in a HashMap", "opening", "upgrading"]);
    let counts = sizes.map(|size| count(size.into()));
    for (count, series) in counts.iter().zip(&results) {
        let times = ["open_ns", "upgrade_ns"].map(|figure| shown(series, figure, output::nanos));
        table.row([count.clone()].into_iter().chain(times));
    }
    lab.findings.tables.push(table);
    let upgrade = |size: usize| (&results[size], "upgrade_ns");
    lab.findings.ratio(
        format!("Upgrading {} ÷ opening them", counts[1]),
        ratio(upgrade(1), (&results[1], "open_ns")),
    );
    lab.findings.ratio(
        "Upgrading ten times as many",
        [1, 2].into_iter().flat_map(|size| ratio(upgrade(size), upgrade(size - 1))),
    );
    Ok(())
}

pub fn collections(lab: &mut Lab) -> Result<()> {
    let (pairs, [few, many]) = (lab.size(400_000), [100, 2000].map(|count| lab.size(count).max(1)));
    let probe = |collections| (STORED_HASH, Work::Probe(Probe::Collections { pairs, collections }));
    let results = lab.run([few, many].map(probe))?;
    let [pairs, few, many] = [pairs, few, many].map(|number| count(number.into()));
    let work = format!("Opening {pairs} pairs in {many} collections ÷ in {few}");
    lab.findings.ratio(work, ratio((&results[1], "open_ns"), (&results[0], "open_ns")));
    Ok(())
}

pub fn disk_size(lab: &mut Lab) -> Result<()> {
    let pace = Pace::timed(lab.pace().threads, OVERWRITE_LONGER * lab.time());
    let probe = Probe::Overwrite { pairs: lab.size(MILLION / 2), pace };
    let results = lab.run_times(1, [(STORED_HASH, Work::Probe(probe))])?;
    let figure = |name| results[0].figures(name)[0];
    let work = format!(
        "Largest size on disk while {} of keys and values is overwritten {:.0} times",
        output::bytes(figure("live_bytes")),
        figure("rounds"),
    );
    lab.findings.figure(work, Unit::Bytes, [Spread::of(&[figure("largest_bytes")])]);
    Ok(())
}

pub fn idle(lab: &mut Lab) -> Result<()> {
    let time = 5 * lab.time();
    let results = lab.run_times(1, [(STORED_HASH, Work::Probe(Probe::Idle(time)))])?;
    for (what, figure) in
        [("Wake-ups of an idle store", "wake_ups"), ("Files that it writes", "files_written")]
    {
        let work = format!("{what}, in {}", output::nanos(time.as_nanos() as f64));
        lab.findings.figure(work, Unit::Count, [Spread::of(&results[0].figures(figure))]);
    }
    Ok(())
}
