use std::fs;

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
