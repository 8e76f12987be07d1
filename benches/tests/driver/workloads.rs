use std::fs;
use std::path::Path;

use crate::command::{contenders, is_refused, outcome, passes, run};

fn here() -> &'static Path {
    Path::new(".")
}

#[test]
fn tpcc_passes_its_sixteen_checks_with_more_threads_than_warehouses() {
    for flags in ["--mix paper --index skip", "--mix full --index skip", "--mix full --index tree"] {
        let json =
            passes(here(), &format!("tpcc {flags} --shrink 50 --warehouses 2 --threads 5 --seconds 0.3"));
        let outcome = outcome(&json);
        assert_eq!(outcome["checks"].as_array().unwrap().len(), 16);
        assert!(outcome["figures"]["orders_after"].as_f64() > outcome["figures"]["orders_before"].as_f64());
    }
}

#[test]
fn one_terminal_leaves_the_same_totals_on_txmedley_as_under_a_lock() {
    let lineup = "--index skip,tree --against mutex-btree --repeats 1";
    let json = passes(
        here(),
        &format!("tpcc {lineup} --mix full --shrink 100 --warehouses 2 --threads 1 --transactions 3000"),
    );
    let totals = |contender: usize| {
        let figures = &json["results"][contender]["repeats"][0]["figures"];
        ["rolled_back", "orders_after", "absolute_balances_cents", "quantity_ordered"]
            .map(|name| figures[name].as_f64().unwrap())
    };
    assert!(totals(2)[0] > 0.0);
    assert_eq!([totals(0), totals(1)], [totals(2); 2]);
}

#[test]
fn tpcc_compares_itself_with_both_locks_and_prints_no_tpmc() {
    let finished = run(here(), "tpcc --compare --repeats 1 --shrink 100 --seconds 0.02");
    assert_eq!(finished.code, Some(0), "{finished:?}");
    for text in [
        "Derived from TPC-C",
        "commuting updates",
        "mutex-btree",
        "rwlock-btree",
        "skip ÷ it",
        "48 of 48 checks passed",
    ] {
        assert!(finished.stdout.contains(text), "{}", finished.stdout);
    }
    assert!(!finished.stdout.contains("tpmC"));
}

#[test]
fn a_ratio_is_the_quotient_of_the_rates_beside_it() {
    let json =
        passes(here(), "micro --structure tree --against mutex-btree --repeats 1 --keys 500 --seconds 0.02");
    assert_eq!(contenders(&json), ["tree", "mutex-btree"]);
    let rate = |row: usize| json["summary"][row]["transactions_per_second"]["median"].as_f64().unwrap();
    let ratio = json["summary"][1]["ratios"][0][1]["median"].as_f64().unwrap();
    assert!((ratio / (rate(0) / rate(1)) - 1.0).abs() < 1e-9);
}

#[test]
fn micro_passes_its_checks_on_every_structure_in_every_mode() {
    for flags in ["--keys 200 --zipf --alone", "--keys 200 --pairs strings --mix 1:1:1", "--pipeline"] {
        let json = passes(
            here(),
            &format!("micro {flags} --structure hash,skip,tree --repeats 1 --threads 3 --seconds 0.03"),
        );
        assert_eq!(contenders(&json), ["hash", "skip", "tree"]);
    }
}

#[test]
fn each_built_in_ycsb_workload_does_exactly_its_operations_in_its_proportions() {
    for (name, kind, share, contender) in [
        ("a", "update", 0.5, "hash"),
        ("b", "update", 0.05, "hash"),
        ("c", "read", 1.0, "hash"),
        ("d", "insert", 0.05, "hash"),
        ("e", "scan", 0.95, "skip"),
        ("f", "read-modify-write", 0.5, "hash"),
    ] {
        let sizes = "-p recordcount=200 -p operationcount=3001 -p dataintegrity=true --ops-per-transaction 4";
        let json = passes(here(), &format!("ycsb --workload {name} {sizes} --threads 3"));
        let figures = outcome(&json)["figures"].as_object().unwrap();
        let counts = figures.iter().filter(|(name, _)| name.ends_with(" operations"));
        assert_eq!(counts.map(|(_, count)| count.as_f64().unwrap()).sum::<f64>(), 3001.0);
        assert!(
            (figures[&format!("{kind} operations")].as_f64().unwrap() / 3001.0 - share).abs() < 0.03,
            "{name}"
        );
        assert_eq!(contenders(&json), [contender]);
    }
}

#[test]
fn later_files_and_flags_override_and_a_file_s_text_cannot_drive_the_terminal() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    fs::write(path.join("base"), "recordcount=50\noperationcount=10\nfieldcount=2\nthreadcount=3").unwrap();
    fs::write(path.join("more"), "operationcount 20\r\nfieldcount: 4\r\n").unwrap();
    let run_of = passes(path, "ycsb -P base -P more -p fieldcount=6");
    let workload = &run_of["settings"]["workload"];
    assert_eq!(
        [&workload["record_count"], &workload["operation_count"], &workload["field_count"]],
        [50, 20, 6]
    );
    assert_eq!(outcome(&run_of)["runs"][0]["threads"], 3);

    fs::write(path.join("odd"), "\x1b]0;key=1").unwrap();
    let finished = run(path, "ycsb -P base -P odd");
    assert_eq!(finished.code, Some(0));
    assert!(
        finished.stderr.starts_with("warning: odd:1: unknown key `\\u{1b}]0;key`"),
        "{}",
        finished.stderr
    );
}

#[test]
fn a_request_that_cannot_be_met_is_refused_with_its_cause() {
    for (words, cause) in [
        ("micro --threads 0", "from 1 to 1024"),
        ("micro --seconds nan", "expected seconds"),
        ("micro --mix 0:0:0", "not all zero"),
        ("micro --zipf 0", "--zipf must be above 0"),
        ("micro --against stored-hash", "needs --store"),
        ("tpcc --against crossbeam-skiplist", "cannot run this workload"),
        ("ycsb -P absent", "cannot read absent"),
        ("ycsb -p operationcount=0", "maxexecutiontime or --seconds"),
        ("ycsb --workload e --structure hash", "scans need an ordered map"),
    ] {
        is_refused(here(), words, cause);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_size_that_cannot_fit_in_memory_is_refused() {
    for words in [
        "tpcc --warehouses 65000",
        "ycsb -p recordcount=1000000000000",
        "micro --keys 4000000000 --pairs strings --mix 0:1:0",
    ] {
        is_refused(here(), words, "of memory");
    }
}
