//! Reads the properties of YCSB's `CoreWorkload`, with its defaults.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use bench_harness::MAX_THREADS;
use bench_maps::ycsb::workload::{Lengths, Requests, Workload};

use super::properties::read_text;
use super::settings::Settings;

/// Keeps sums of counts far from overflow.
const MAX_COUNT: u64 = 1 << 60;
const MAX_FIELD_BYTES: u64 = 1 << 30;
const PROPORTIONS: [(&str, f64); 5] = [
    ("readproportion", 0.95),
    ("updateproportion", 0.05),
    ("insertproportion", 0.0),
    ("scanproportion", 0.0),
    ("readmodifywriteproportion", 0.0),
];

/// Asks `settings` for every key that it knows, unless one has a bad value. `validate` does the rest.
pub fn read(settings: &Settings) -> Result<Workload> {
    if settings.find("workload").is_some_and(|class| class.value.rsplit('.').next() != Some("CoreWorkload")) {
        return Err(settings.error("workload", "only site.ycsb.workloads.CoreWorkload is implemented"));
    }
    let count = |key| settings.whole(key, 0..=MAX_COUNT);
    let record_count = settings.whole("recordcount", 1..=MAX_COUNT)?.unwrap_or(0);
    let insert_start = count("insertstart")?.unwrap_or(0);
    let mut proportions = [0.0; 5];
    for (weight, (key, default)) in proportions.iter_mut().zip(PROPORTIONS) {
        *weight = settings.real(key, 0.0..=1e9, default)?;
    }
    Ok(Workload {
        record_count,
        insert_start,
        insert_count: count("insertcount")?.unwrap_or(record_count.saturating_sub(insert_start)),
        operation_count: count("operationcount")?.unwrap_or(0),
        max_seconds: settings.whole("maxexecutiontime", 0..=1_000_000)?.unwrap_or(0),
        target: count("target")?.unwrap_or(0),
        thread_count: settings.whole("threadcount", 1..=MAX_THREADS as u64)?.map(|n| n as usize),
        proportions,
        requests: requests(settings)?,
        scan_length: scan_length(settings)?,
        field_count: settings.whole("fieldcount", 1..=1 << 20)?.unwrap_or(10) as usize,
        field_length: field_length(settings)?,
        read_all_fields: settings.flag("readallfields", true)?,
        write_all_fields: settings.flag("writeallfields", false)?,
        data_integrity: settings.flag("dataintegrity", false)?,
        hashed_keys: settings.choice("insertorder", &[("hashed", true), ("ordered", false)])?,
        zero_padding: settings.whole("zeropadding", 0..=1000)?.unwrap_or(1) as usize,
    })
}

/// Checks the properties against each other.
pub fn validate(workload: &Workload, settings: &Settings) -> Result<()> {
    let require = |holds, key, problem| if holds { Ok(()) } else { Err(settings.error(key, problem)) };
    let loaded_end = workload.insert_start + workload.insert_count;
    let constant_fields = matches!(workload.field_length, Lengths::Constant(_));
    require(workload.record_count > 0, "recordcount", "a workload must say how many records to load")?;
    require(workload.insert_start < workload.record_count, "insertstart", "it must be below recordcount")?;
    require(workload.insert_count > 0, "insertcount", "the load needs a record or more")?;
    require(loaded_end <= workload.record_count, "insertcount", "with insertstart, it passes recordcount")?;
    require(workload.proportions != [0.0; 5], "readproportion", "so are the other proportions")?;
    require(!workload.data_integrity || constant_fields, "dataintegrity", "that needs constant field lengths")
}

fn requests(settings: &Settings) -> Result<Requests> {
    let hotspot = Requests::Hotspot {
        data: settings.real("hotspotdatafraction", 0.0..=1.0, 0.2)?,
        operations: settings.real("hotspotopnfraction", 0.0..=1.0, 0.8)?,
    };
    let exponential = Requests::Exponential {
        percentile: settings.real("exponential.percentile", 0.001..=99.999, 95.0)?,
        fraction: settings.real("exponential.frac", 0.0..=1000.0, 0.857_142_857_1)?,
    };
    let choices = [
        ("uniform", Requests::Uniform),
        ("zipfian", Requests::Zipfian),
        ("latest", Requests::Latest),
        ("sequential", Requests::Sequential),
        ("hotspot", hotspot),
        ("exponential", exponential),
    ];
    settings.choice("requestdistribution", &choices)
}

fn scan_length(settings: &Settings) -> Result<Lengths> {
    let most = settings.whole("maxscanlength", 1..=u32::MAX.into())?.unwrap_or(1000);
    let least = settings.whole("minscanlength", 0..=most)?.unwrap_or(1);
    let (least, most) = (least as u32, most as u32);
    let choices = [("uniform", Lengths::Uniform(least, most)), ("zipfian", Lengths::Zipfian(least, most))];
    settings.choice("scanlengthdistribution", &choices)
}

fn field_length(settings: &Settings) -> Result<Lengths> {
    let most = settings.whole("fieldlength", 0..=MAX_FIELD_BYTES)?.unwrap_or(100);
    let least = settings.whole("minfieldlength", 0..=most)?.unwrap_or(most.min(1));
    let (least, most) = (least as u32, most as u32);
    let file = settings.find("fieldlengthhistogram").map_or("hist.txt", |file| &file.value);
    let choices = [
        ("constant", Some(Lengths::Constant(most))),
        ("uniform", Some(Lengths::Uniform(least, most))),
        ("zipfian", Some(Lengths::Zipfian(least, most))),
        ("histogram", None),
    ];
    let from_file = || {
        let buckets = read_text(Path::new(file)).and_then(|text| histogram(&text, file));
        buckets.map_err(|error| settings.error("fieldlengthdistribution", &format!("{error:#}")))
    };
    settings.choice("fieldlengthdistribution", &choices)?.map_or_else(from_file, Ok)
}

/// Parses `BlockSize N`, then lines of a bucket's number and its count. Bucket `i` is `i + 1` blocks long.
pub fn histogram(text: &str, file: &str) -> Result<Lengths> {
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    let mut lines = lines.map(|(number, line)| (number, line.trim().split_once(char::is_whitespace)));
    let number = |text: &str| text.trim().parse::<u32>().ok().map(u64::from);
    let block = lines.next().and_then(|(_, words)| words.filter(|(name, _)| *name == "BlockSize"));
    let block = block
        .and_then(|(_, size)| number(size))
        .with_context(|| format!("{file} must begin `BlockSize N`"))?;
    let bucket = |(index, count)| {
        let length = Some((number(index)? + 1) * block).filter(|&length| length <= MAX_FIELD_BYTES)?;
        Some((length as u32, number(count)? as f64))
    };
    let mut buckets = Vec::new();
    for (line, words) in lines {
        let expected =
            || format!("{file}:{line}: expected the number of a bucket up to 1 GiB, and its count");
        buckets.push(words.and_then(bucket).with_context(expected)?);
    }
    ensure!(buckets.iter().any(|(_, count)| *count > 0.0), "{file} counts no field");
    Ok(Lengths::Histogram(buckets))
}
