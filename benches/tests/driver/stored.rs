use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use txmedley::{HashMap, Store};

use crate::command::{WATCHDOG, contenders, driver, is_refused, outcome, passes, run};

const TPCC: &str = "tpcc --store db --mix full --shrink 50 --warehouses 2 --threads 3";

fn size(directory: &Path) -> u64 {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.metadata().ok()).map(|file| file.len()).sum()
}

/// Kills a long run once it has added about `bytes` to the store's files.
fn kill_after_writing(directory: &Path, bytes: u64) {
    let (store, began) = (directory.join("db"), Instant::now());
    let (mut last, mut written) = (size(&store), 0);
    let mut child =
        driver(directory, &format!("{TPCC} --seconds 200")).stdout(Stdio::null()).spawn().unwrap();
    while written < bytes && began.elapsed() < WATCHDOG {
        assert_eq!(child.try_wait().unwrap(), None, "the run ended by itself");
        std::thread::sleep(Duration::from_micros(500));
        let now = size(&store);
        (last, written) = (now, written + now.saturating_sub(last));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(began.elapsed() < WATCHDOG, "the run wrote too little");
}

#[test]
fn tpcc_goes_on_from_its_store_after_a_kill_in_its_creation_its_load_or_its_run() {
    let directory = tempfile::tempdir().unwrap();
    let finish = || {
        let json = passes(directory.path(), &format!("{TPCC} --seconds 0.02"));
        ["orders_before", "orders_after"].map(|name| outcome(&json)["figures"][name].as_f64().unwrap())
    };
    for bytes in [1, 2_000, 100_000] {
        kill_after_writing(directory.path(), bytes);
    }
    let [_, mut orders] = finish();
    let [after_clean_end, after_more] = finish();
    assert_eq!(after_clean_end, orders);
    orders = after_more;

    // The last is more than a store leaves unsynced, so some of that run must survive.
    let mut gained = 0.0;
    for bytes in [1, 300_000, 24_000_000] {
        kill_after_writing(directory.path(), bytes);
        let [recovered, after] = finish();
        assert!(orders <= recovered);
        (gained, orders) = (gained + recovered - orders, after);
    }
    assert!(gained > 0.0, "nothing of the killed runs survived");
    is_refused(directory.path(), "tpcc --store db --warehouses 3", "loaded with --warehouses 2 --shrink 50");
}

#[test]
fn tpcc_runs_nothing_on_a_recovered_database_that_fails_a_check_and_exits_with_one() {
    let directory = tempfile::tempdir().unwrap();
    let (path, words) = (directory.path(), format!("{TPCC} --transactions 10"));
    passes(path, &words);
    assert!(Store::open(path.join("db")).unwrap().delete_collection("tpcc.history").unwrap());
    let finished = run(path, &words);
    assert_eq!(finished.code, Some(1), "{finished:?}");
    for text in
        ["nothing was run", "FAILED  stored-skip: 8: W_YTD = sum(H_AMOUNT): warehouse 1", "12 of 15 checks"]
    {
        assert!(finished.stdout.contains(text), "{}", finished.stdout);
    }
}

#[test]
fn tpcc_leaves_another_program_s_store_or_files_as_they_are() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    let open = || HashMap::<u64, u64>::open(&Store::open(path.join("db")).unwrap(), "tpcc.item").unwrap();
    open().insert(1, 2);
    is_refused(path, TPCC, "the driver did not make");
    assert_eq!(open().get(&1), Some(2));

    fs::create_dir(path.join("papers")).unwrap();
    fs::write(path.join("papers/thesis"), "mine").unwrap();
    is_refused(path, "tpcc --store papers --shrink 100", "cannot open a store in papers");
    assert_eq!(size(&path.join("papers")), 4);
}

#[test]
fn other_workloads_remove_their_own_stores_and_nothing_else() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    fs::write(path.join("thesis"), "mine").unwrap();
    for (words, expected) in [
        ("micro --keys 200 --seconds 0.02 --against hash --repeats 1", &["stored-hash", "hash"][..]),
        ("micro --keys 200 --seconds 0.02 --structure tree --sync --pairs strings", &["stored-tree"]),
        ("micro --pipeline --seconds 0.02", &["stored-hash"]),
        ("ycsb --workload e -p recordcount=100 -p operationcount=200", &["stored-skip"]),
    ] {
        assert_eq!(contenders(&passes(path, &format!("{words} --store ."))), expected);
        assert_eq!(fs::read_dir(path).unwrap().count(), 1);
    }
    assert_eq!(fs::read_to_string(path.join("thesis")).unwrap(), "mine");
}
