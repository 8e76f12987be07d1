use std::fs;

use bench_verify::check::{Verdict, check};
use bench_verify::history::Step;
use bench_verify::subject::{Entry, Roster};
use bench_verify::{basic_map, basic_queue, round};
use txmedley::{HashMap, Queue};

use crate::command::{is_refused, passes};

#[test]
fn verify_passes_and_checks_commits_and_rollbacks() {
    let json = passes(tempfile::tempdir().unwrap().path(), "verify --seconds 2");
    assert_eq!((&json["passed"], &json["undecided_rounds"]), (&true.into(), &0.into()));
    assert!(json["commits"].as_u64() > Some(0) && json["rollbacks"].as_u64() > Some(0), "{json}");
}

#[test]
fn verify_passes_on_a_store_and_leaves_its_directory_as_it_was() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("notes.txt"), "mine").unwrap();
    assert_eq!(passes(directory.path(), "verify --store . --seconds 1")["passed"], true);
    is_refused(directory.path(), "verify --store notes.txt", "cannot make a directory in notes.txt");
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    assert_eq!(fs::read_to_string(directory.path().join("notes.txt")).unwrap(), "mine");
}

#[test]
fn verify_refuses_more_threads_than_it_can_check() {
    is_refused(tempfile::tempdir().unwrap().path(), "verify --threads 65", "at most 64 threads");
}

#[test]
fn collections_with_only_the_basic_methods_are_given_only_those_and_are_read_to_the_end() {
    const ENTRIES: &[Entry] = &[basic_map!("hash", HashMap, ordered: false), basic_queue!("queue", Queue)];
    let entries: Vec<_> = ENTRIES.iter().collect();
    for seed in 0..6 {
        let history = round(&Roster::choose(&entries, seed), seed, 3, None).unwrap();
        assert!(check(&history).is_ok_and(|verdict| verdict != Verdict::Undecided), "seed {seed}");
        let last_reads = history.threads.last().unwrap();
        assert!(matches!(last_reads[0].steps[..], [Step::Scan { .. }]));
        assert_eq!(last_reads.last().unwrap().steps, [Step::Pop(None)]);
    }
}
