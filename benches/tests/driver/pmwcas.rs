//! `pmwcas` as a user runs it.

use std::process::{Command, Output};

use serde_json::Value;

/// Runs in a directory of its own, which must be empty afterwards.
fn pmwcas(flags: &str) -> Output {
    let directory = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_txmedley-bench"));
    let output =
        command.arg("pmwcas").args(flags.split(' ')).env("TMPDIR", directory.path()).output().unwrap();
    assert_eq!(directory.path().read_dir().unwrap().count(), 0, "{flags}: a file was left");
    output
}

fn report(flags: &str) -> Value {
    let output = pmwcas(&format!("--compare --json --words 500 --repeats 1 --seconds 0.02 {flags}"));
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["passed"], true);
    report
}

#[test]
fn one_thread_counts_the_steps_that_each_algorithm_is_known_to_take() {
    let report = report("--threads 1 --skew 0");
    let steps = |row: &Value| {
        let [cases, barriers] =
            ["cases_per_operation", "barriers_per_operation"].map(|steps| row[steps].as_f64().unwrap());
        format!("{} {cases} {barriers}", row["algorithm"].as_str().unwrap())
    };
    let rows: Vec<_> = report["cases"][0]["algorithms"].as_array().unwrap().iter().map(steps).collect();
    let known = [
        "pool 7 1",
        "wang 16 8",
        "wang-batched 16 4",
        "sugiura-dirty-flags 3 5",
        "sugiura 3 4",
        "pavlovic 3 4",
    ];
    assert_eq!(rows, known);
}

#[test]
fn every_algorithm_keeps_its_sums_under_contention_at_each_extreme() {
    report("--threads 6 --skew 2 -k 8 --block-size 16");
    assert_eq!(report("--threads 6 --skew 2 -k 1")["cases"][0]["algorithms"][3]["algorithm"], "pcas");
    assert_eq!(report("--threads 2 --skew 1 --flush msync --block-size 48")["flush_mode"], "msync");
}

#[test]
fn the_algorithms_on_emulated_htm_keep_their_sums_and_are_labelled() {
    let report = report("--emulated --threads 3 --skew 1");
    for row in report["cases"][0]["algorithms"].as_array().unwrap() {
        assert_eq!(row["algorithm"].as_str().unwrap().ends_with("-emulated"), row["emulated"].is_object());
    }
    assert_eq!(report["cases"][0]["algorithms"][7]["algorithm"], "pavlovic-htm-emulated");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn every_measurement_of_transactions_and_the_tree_leaves_the_right_data() {
    let output = pmwcas("--transactions --shrink 1000 --repeats 1 --seconds 0.005 --json");
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["passed"], true);
    let lengths =
        ["comparisons", "barriers", "footprints"].map(|list| report[list].as_array().unwrap().len());
    assert_eq!(lengths, [10, 3, 2]);
    assert_eq!(report["barriers"][0]["barriers_per_transaction"], 1.0);
}

#[test]
fn a_bad_flag_is_refused_with_its_cause() {
    let cases = [
        ("-k 9", "1..=8"),
        ("--skew nan", "from 0 to 2"),
        ("--block-size 8", "multiple of 16"),
        ("--words 2", "at least -k"),
        ("--dir absent", "cannot create a file in \"absent\""),
        ("--reopen --compare", "cannot be used with"),
        ("--transactions --flush msync", "cannot be used with"),
        ("--transactions --shrink 0", "1..=1000"),
        ("--transactions --dir absent", "cannot create a file in \"absent\""),
        ("--shrink 10", "needs --transactions"),
    ];
    for (flags, cause) in cases {
        let output = pmwcas(flags);
        assert!(
            output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}
