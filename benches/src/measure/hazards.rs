//! Experiments on uses that could make an ordinary call slow, or make the library hold memory.

use std::time::Duration;

use anyhow::Result;

use super::sizes::{MILLION, ratio, shown};
use super::{Lab, Probe};
use crate::findings::Unit;
use crate::job::Work;
use crate::output::{self, count};
use bench_harness::contender::{HASH, Structure};
use bench_harness::{Series, Spread};

const THOUSANDS: u32 = 2000;
const SLOW_CLOSURE: Duration = Duration::from_millis(100);

/// Adds the ratio of two figures of one probe.
fn add(lab: &mut Lab, work: String, series: &Series, over: &str, under: &str) {
    lab.findings.ratio(work, ratio((series, over), (series, under)));
}

/// Adds a probe's time at ten times `size` ÷ its time at `size`, which is 10 if its cost is linear.
fn add_growth(lab: &mut Lab, work: &str, size: u32, probe: impl Fn(u32) -> Probe) -> Result<()> {
    let sizes = [10 * size, size];
    let results = lab.run(sizes.map(|size| (HASH, Work::Probe(probe(size)))))?;
    let [many, few] = sizes.map(|size| count(size.into()));
    let growth = ratio((&results[0], "ns"), (&results[1], "ns"));
    lab.findings.ratio(format!("{work}: time for {many} ÷ for {few}"), growth);
    Ok(())
}

pub fn reclamation(lab: &mut Lab) -> Result<()> {
    let (size, time) = (lab.size(THOUSANDS).max(1), lab.time());
    let series = lab.probe(HASH, Probe::IdleThreads { threads: size, time })?;
    let threads = count(size.into());
    for (call, name) in [("get", "A get"), ("insert", "An insert"), ("make", "Making and dropping a map")] {
        let ratios = ["idle", "ended"].map(|when| {
            ratio((&series, &format!("{call}_{when}_ns")), (&series, &format!("{call}_{when}_twin_ns")))
        });
        let work = format!("{name}: time beside {threads} idle threads, and after they end, ÷ with none");
        lab.findings.ratio(work, ratios.concat());
    }
    add_growth(lab, "Iterators that are open at once", size, |count| Probe::Iterators { count, time })?;
    let popping = |items| Probe::IterateAndPop { items, time };
    add_growth(lab, "A transaction that iterates a queue and pops", size, popping)?;

    let writes = lab.size(MILLION);
    let series = lab.probe(HASH, Probe::Backlog { writes })?;
    let work = format!(
        "The longest call after {} writes beside an iterator, {}, ÷ dropping as many values",
        count(writes.into()),
        shown(&series, "longest_ns", output::nanos)
    );
    add(lab, work, &series, "longest_ns", "drop_all_ns");
    let most = Spread::of(&series.figures("most_destructors"));
    lab.findings.figure("The most destructors in one of those calls", Unit::Count, [most]);

    let series = lab.probe(HASH, Probe::Neighbour(time))?;
    let work =
        "The share of its rate that a writer keeps on a busy core, after an open iterator, ÷ a mutex's";
    add(lab, work.to_owned(), &series, "share", "mutex_share");
    Ok(())
}

pub fn held_memory(lab: &mut Lab) -> Result<()> {
    let writes = lab.size(THOUSANDS).max(1);
    let series = lab.probe(HASH, Probe::LargeValues { writes })?;
    let work =
        format!("1 MiB values alive in {} writes of one key: the most, and at the end", count(writes.into()));
    let alive = ["most_alive", "last_alive"].map(|figure| Spread::of(&series.figures(figure)));
    lab.findings.figure(work, Unit::Count, alive);

    let reads = lab.size(10 * MILLION);
    let series = lab.probe(HASH, Probe::Reread { reads })?;
    let work = format!("Memory that a transaction takes for {} reads of 100 keys", count(reads.into()));
    lab.findings.figure(work, Unit::Bytes, [Spread::of(&series.figures("bytes"))]);
    Ok(())
}

pub fn waits(lab: &mut Lab) -> Result<()> {
    let cells = lab.size(MILLION);
    let series = lab.probe(HASH, Probe::LargeCommit { cells })?;
    let work = format!(
        "The longest lone read beside a commit of {} cells ÷ that commit, of {}",
        count(cells.into()),
        shown(&series, "commit_ns", output::nanos)
    );
    add(lab, work, &series, "longest_ns", "commit_ns");

    let series = lab.probe(HASH, Probe::Starving(SLOW_CLOSURE / lab.args.shrink))?;
    let closure = shown(&series, "closure_ns", output::nanos);
    let work = format!("The longest insert into another map ÷ a starving closure, of {closure}");
    add(lab, work, &series, "longest_ns", "closure_ns");
    lab.findings.figure("Runs of that closure", Unit::Count, [Spread::of(&series.figures("runs"))]);
    Ok(())
}

pub fn sleepers(lab: &mut Lab) -> Result<()> {
    let (sleepers, time) = (lab.size(10_000), lab.time());
    for map in Structure::ALL {
        let series = lab.probe(map.in_memory(), Probe::Sleepers { count: sleepers, time })?;
        let work = format!(
            "{}: a writer beside {} sleepers on other keys ÷ alone",
            map.type_name(),
            count(sleepers.into())
        );
        add(lab, work, &series, "alone_ns", "beside_ns");
    }
    let threads = lab.size(1000).max(1);
    let series = lab.probe(HASH, Probe::Herd { threads })?;
    let work = format!("Threads woken by one push, with {} in pop_wait", count(threads.into()));
    lab.findings.figure(work, Unit::Count, [Spread::of(&series.figures("woken"))]);

    let series = lab.probe(HASH, Probe::Handoff(time))?;
    let ours = shown(&series, "queue_ns", output::nanos);
    let work = format!("Handing an item to a sleeping thread, in {ours}, ÷ a mutex and a condition variable");
    add(lab, work, &series, "queue_ns", "condvar_ns");
    Ok(())
}
