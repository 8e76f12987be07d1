//! Experiments on large collections, and on memory.

use anyhow::Result;

use super::{Lab, Probe};
use crate::findings::Unit;
use crate::job::Work;
use crate::output::{self, Table, count};
use bench_harness::contender::*;
use bench_harness::{Series, Spread};
use bench_maps::contenders::peers::{DASHMAP, PAPAYA};
use bench_maps::contenders::skiplist::CROSSBEAM_SKIPLIST;
use bench_maps::probes::Order;

pub const MILLION: u32 = 1_000_000;
/// However much the sizes shrink, the small maps take about a megabyte: more than the heap has free at the start.
const MIN_SMALL_MAPS_SIZE: u32 = 50_000;

pub fn shown(series: &Series, figure: &str, number: fn(f64) -> String) -> String {
    Spread::of(&series.figures(figure)).show(number)
}

pub fn ratio(over: (&Series, &str), under: (&Series, &str)) -> [Spread; 1] {
    [Spread::of_ratios(&over.0.figures(over.1), &under.0.figures(under.1))]
}

pub fn bulk_insert(lab: &mut Lab) -> Result<()> {
    let pairs = lab.size(MILLION).into();
    let fill = |one_transaction| Work::Probe(Probe::Fill { pairs, order: Order::Random, one_transaction });
    let mut table = Table::new(&[&format!("{} inserts", count(pairs)), "alone", "in one transaction"]);
    for map in Structure::ALL {
        let results = lab.run([false, true].map(|together| (map.in_memory(), fill(together))))?;
        let times = results.iter().map(|series| shown(series, "ns", output::nanos));
        table.row([map.type_name().to_owned()].into_iter().chain(times));
        let work = format!("{}: one transaction ÷ alone", map.type_name());
        lab.findings.ratio(work, ratio((&results[1], "ns"), (&results[0], "ns")));
    }
    lab.findings.tables.push(table);
    Ok(())
}

pub fn fill_order(lab: &mut Lab) -> Result<()> {
    let pairs = lab.size(MILLION).into();
    let fill = |order| (TREE, Work::Probe(Probe::Fill { pairs, order, one_transaction: false }));
    let results = lab.run([Order::Random, Order::Ascending, Order::Descending].map(fill))?;
    for (order, series) in ["ascending", "descending"].iter().zip(&results[1..]) {
        let work = format!("Filling a TreeMap with {} keys: time {order} ÷ time at random", count(pairs));
        lab.findings.ratio(work, ratio((series, "ns"), (&results[0], "ns")));
    }
    Ok(())
}

pub fn scan(lab: &mut Lab) -> Result<()> {
    let pairs = lab.size(MILLION).into();
    let probe = Work::Probe(Probe::Scan { pairs, time: lab.time() });
    let results = lab.run(Structure::ALL.map(|map| (map.in_memory(), probe.clone())))?;
    let keys = format!("{} keys", count(pairs));
    let mut table =
        Table::new(&[&keys, "scan, quiet", "beside the writer", "writes a second, quiet", "beside scans"]);
    for (name, series) in Structure::ALL.map(Structure::type_name).into_iter().zip(&results) {
        let (scans, writes) =
            (["quiet_scan_ns", "busy_scan_ns"], ["quiet_writes_per_second", "busy_writes_per_second"]);
        let times = scans.map(|figure| shown(series, figure, output::nanos));
        let rates = writes.map(|figure| shown(series, figure, output::si));
        table.row([name.to_owned()].into_iter().chain(times).chain(rates));
        let change = |[quiet, busy]: [&str; 2]| ratio((series, busy), (series, quiet));
        lab.findings.ratio(format!("{name}: the scan's time, busy ÷ quiet"), change(scans));
        lab.findings.ratio(format!("{name}: the writer's rate, busy ÷ quiet"), change(writes));
    }
    lab.findings.tables.push(table);
    Ok(())
}

pub fn growth(lab: &mut Lab) -> Result<()> {
    let pairs = lab.size(10 * MILLION).into();
    let mut table =
        Table::new(&[&format!("growing to {} keys", count(pairs)), "longest insert", "mean insert"]);
    for series in
        lab.run([HASH, MUTEX_HASH].map(|contender| (contender, Work::Probe(Probe::Grow { pairs }))))?
    {
        let times = ["longest_ns", "mean_ns"].map(|figure| shown(&series, figure, output::nanos));
        table.row([series.contender.to_string()].into_iter().chain(times));
    }
    lab.findings.tables.push(table);
    Ok(())
}

/// Sizes hardly vary, so each is taken once. The largest fills are ascending, which is much the quickest.
pub fn memory(lab: &mut Lab) -> Result<()> {
    let (few, many) = (lab.size(MILLION).into(), lab.size(10 * MILLION).into());
    let footprint = |contender, pairs, order| (contender, Work::Probe(Probe::Footprint { pairs, order }));
    for map in Structure::ALL {
        let cases = [(few, Order::Random), (few, Order::Ascending), (many, Order::Ascending)];
        let results =
            lab.run_times(1, cases.map(|(pairs, order)| footprint(map.in_memory(), pairs, order)))?;
        let work = format!("{}: resident bytes for a u64 pair, at {}", map.type_name(), count(few));
        lab.findings.figure(work, Unit::Bytes, [Spread::of(&results[0].figures("bytes"))]);
        let work = format!("{}: bytes for a pair at {} ÷ at {}", map.type_name(), count(many), count(few));
        lab.findings.ratio(work, ratio((&results[2], "bytes"), (&results[1], "bytes")));
    }
    let mut table = Table::new(&["others", &format!("resident bytes for a u64 pair, at {}", count(few))]);
    let others = [MUTEX_HASH, MUTEX_BTREE, CROSSBEAM_SKIPLIST, DASHMAP, PAPAYA];
    for series in lab.run_times(1, others.map(|contender| footprint(contender, few, Order::Random)))? {
        table.row([series.contender.to_string(), shown(&series, "bytes", output::bytes)]);
    }
    lab.findings.tables.push(table);
    Ok(())
}

pub fn empty(lab: &mut Lab) -> Result<()> {
    let results = lab.run_times(1, [(HASH, Work::Probe(Probe::Empty))])?;
    for (name, &bytes) in &results[0].repeats[0].figures {
        lab.findings.figure(format!("An empty {name}"), Unit::Bytes, [Spread::of(&[bytes])]);
    }
    Ok(())
}

/// Sizes hardly vary, so each is taken once.
pub fn small_maps(lab: &mut Lab) -> Result<()> {
    let contenders = [HASH, SKIP, TREE, MUTEX_HASH, MUTEX_BTREE];
    let mut by_size = Vec::new();
    for pairs in [1, 20, 200] {
        // Some 20 MB of std's maps, so that pages and the library's segments are lost in the mean.
        let maps = lab.size(MILLION).max(MIN_SMALL_MAPS_SIZE) / (pairs + 10);
        let probe = Work::Probe(Probe::SmallMaps { pairs: pairs.into(), maps });
        by_size.push(lab.run_times(1, contenders.map(|contender| (contender, probe.clone())))?);
    }
    let mut table = Table::new(&["resident bytes of a map", "1 pair", "20 pairs", "200 pairs"]);
    for (row, contender) in contenders.iter().enumerate() {
        let sizes = by_size.iter().map(|results| shown(&results[row], "bytes", output::bytes));
        table.row([contender.to_string()].into_iter().chain(sizes));
    }
    lab.findings.tables.push(table);
    for (row, map) in Structure::ALL.into_iter().enumerate() {
        let (rival, name) = if map == Structure::Hash { (3, "HashMap") } else { (4, "BTreeMap") };
        let work =
            format!("{} ÷ std's {name} in an Arc<Mutex>, with 1, 20 and 200 u64 pairs", map.type_name());
        let ratios =
            by_size.iter().flat_map(|results| ratio((&results[row], "bytes"), (&results[rival], "bytes")));
        lab.findings.ratio(work, ratios);
    }
    Ok(())
}
