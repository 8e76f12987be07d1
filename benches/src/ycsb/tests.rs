use bench_maps::ycsb::choose::{self, Keyspace};
use bench_maps::ycsb::workload::{Lengths, Requests, Workload};

use super::workload::histogram;
use super::*;
use bench_harness::generator;

fn read(text: &str) -> Result<(Workload, Vec<String>)> {
    let properties = properties::parse(text, "w")?;
    let settings = Settings::new(&properties);
    let workload = workload::read(&settings)?;
    workload::validate(&workload, &settings)?;
    Ok((workload, settings.warnings()))
}

/// How often each of 1,000 records is chosen, as a share of all choices.
fn popularity(distribution: &str) -> Vec<f64> {
    let (workload, _) = read(&format!("recordcount=1000\nrequestdistribution={distribution}")).unwrap();
    let (keyspace, mut rng, mut shares) = (Keyspace::new(&workload), generator(1, 0), vec![0.0; 1000]);
    (0..100_000).for_each(|_| shares[keyspace.choose(&mut rng) as usize] += 1e-5);
    shares
}

#[test]
fn unset_properties_take_ycsb_s_defaults() {
    let (workload, warnings) = read("recordcount=5\ntable=t\nhistogram.buckets=9").unwrap();
    assert_eq!((workload.proportions, workload.requests), ([0.95, 0.05, 0.0, 0.0, 0.0], Requests::Uniform));
    assert_eq!((workload.field_count, &workload.field_length), (10, &Lengths::Constant(100)));
    assert_eq!(workload.scan_length, Lengths::Uniform(1, 1000));
    assert!(
        workload.read_all_fields && !workload.write_all_fields && workload.hashed_keys && warnings.is_empty()
    );
}

#[test]
fn keys_have_the_names_that_ycsb_gives_them() {
    let (hashed, _) = read("recordcount=5").unwrap();
    assert_eq!(
        [0, 1].map(|n| choose::key_name(&hashed, n)),
        ["user6284781860667377211", "user8517097267634966620"]
    );
    let (ordered, _) = read("recordcount=5\ninsertorder=ordered\nzeropadding=4").unwrap();
    assert_eq!(choose::key_name(&ordered, 12), "user0012");
}

#[test]
fn an_unknown_or_wrong_case_key_is_ignored_with_the_nearest_known_one() {
    let (workload, warnings) = read("recordcount=5\nFieldCount=3\nreadporportion=1").unwrap();
    assert_eq!(workload.field_count, 10);
    assert_eq!(
        warnings,
        [
            "w:2: unknown key `FieldCount` is ignored; the nearest known key is `fieldcount`",
            "w:3: unknown key `readporportion` is ignored; the nearest known key is `readproportion`",
        ]
    );
}

#[test]
fn a_bad_value_is_an_error_that_names_its_file_line_and_key() {
    for line in [
        "readproportion=0,5",
        "readproportion=NaN",
        "updateproportion=-1",
        "recordcount=1e6",
        "recordcount=0",
        "fieldcount=10 # ten",
        "requestdistribution=gaussian",
        "readallfields=yes",
        "minscanlength=1001",
        "insertstart=5",
        "insertcount=6",
        "workload=site.ycsb.workloads.TimeSeriesWorkload",
    ] {
        let error = read(&format!("recordcount=5\n{line}")).unwrap_err().to_string();
        let (key, value) = line.split_once('=').unwrap();
        assert!(error.starts_with(&format!("w:2: {key} is `{value}`: ")), "{error}");
    }
    assert!(read("fieldcount=1").unwrap_err().to_string().starts_with("recordcount is not set"));
}

#[test]
fn each_request_distribution_has_its_shape() {
    let near =
        |found: f64, expected: f64| assert!((found / expected - 1.0).abs() < 0.06, "{found} for {expected}");
    near(popularity("uniform")[..500].iter().sum(), 0.5);
    popularity("sequential").into_iter().for_each(|share| near(share, 0.001));
    near(popularity("hotspot")[..200].iter().sum(), 0.8);
    near(popularity("latest")[999], 0.129);
    // 95% fall in the newest 857, of the 97% that fall on a record at all.
    near(1.0 - popularity("exponential")[143..].iter().sum::<f64>(), 1.0 - 0.95 / 0.9697);
    // The first of 10^10 ranks has 1 / 26.47 of the draws, and its record has a share of the rest.
    near(popularity("zipfian").into_iter().fold(0.0, f64::max), 0.0387);
}

#[test]
fn a_record_is_not_chosen_until_it_and_all_before_it_are_inserted() {
    let (workload, _) = read("recordcount=3\nrequestdistribution=latest").unwrap();
    let (keyspace, mut rng) = (Keyspace::new(&workload), generator(1, 0));
    let mut newest = || (0..200).map(|_| keyspace.choose(&mut rng)).max();
    let (first, second) = (keyspace.claim(), keyspace.claim());
    keyspace.acknowledge(second);
    assert_eq!(newest(), Some(2));
    keyspace.acknowledge(first);
    assert_eq!(newest(), Some(4));
}

#[test]
fn a_histogram_file_gives_lengths_in_blocks() {
    let lengths = histogram("BlockSize\t8\n0\t0\n2\t5\n", "h").unwrap();
    assert_eq!(choose::length(&mut generator(1, 0), &lengths), 24);
    assert!(histogram("BlockSize 8\n\n1 many", "h").unwrap_err().to_string().starts_with("h:3: "));
}
