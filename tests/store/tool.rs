//! The `txmedley` tool, on stores.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use txmedley::{Store, TxCounter};

use crate::support::{contents, edit, numbers, scratch, segments, small_store};

/// The exit code, and all that was printed.
fn tool(words: &[&str], paths: &[&Path]) -> (i32, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_txmedley")).args(words).args(paths).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn json(command: &str, paths: &[&Path]) -> (i32, Value) {
    let (code, text) = tool(&[command, "--json"], paths);
    (code, serde_json::from_str(&text).unwrap())
}

#[test]
fn stat_check_and_backup_describe_a_store_and_change_nothing() {
    let (dir, path) = scratch();
    small_store(&path);
    let (before, copy) = (contents(&path), dir.path().join("copy"));
    for (code, report) in [json("stat", &[&path]), json("check", &[&path]), json("backup", &[&path, &copy])] {
        let collection = &report["collections"][0];
        assert_eq!((code, &collection["name"], &collection["entries"]), (0, &"numbers".into(), &20.into()));
    }
    assert!(tool(&["stat"], &[&path]).1.contains("HashMap<u64, u64>"));
    assert_eq!(contents(&path), before);
    assert_eq!(numbers(&Store::open(&copy).unwrap(), "numbers").len(), 20);
}

#[test]
fn stat_shows_a_counter_as_one() {
    let (_dir, path) = scratch();
    TxCounter::open(&Store::open(&path).unwrap(), "hits", 0).unwrap();
    assert_eq!(json("stat", &[&path]).1["collections"][0]["kind"], "TxCounter");
    assert!(tool(&["stat"], &[&path]).1.trim_end().ends_with("  TxCounter"));
}

#[test]
fn compact_shrinks_a_store_and_keeps_its_entries() {
    let (_dir, path) = scratch();
    small_store(&path);
    let (code, sizes) = json("compact", &[&path]);
    assert!(code == 0 && sizes["disk_bytes_after"].as_u64() < sizes["disk_bytes_before"].as_u64(), "{sizes}");
    assert_eq!(numbers(&Store::open(&path).unwrap(), "numbers").len(), 20);
}

#[test]
fn salvage_copies_what_precedes_the_damage_and_says_what_was_lost() {
    let (dir, path) = scratch();
    small_store(&path);
    edit(&segments(&path)[0], |bytes| *bytes.iter_mut().nth_back(20).unwrap() ^= 1);
    let (before, copy) = (contents(&path), dir.path().join("copy"));

    for (code, report) in
        [json("check", &[&path]), json("compact", &[&path]), json("backup", &[&path, &copy])]
    {
        assert_eq!((code, &report["error"]["kind"]), (1, &"damaged".into()));
    }
    let (code, report) = json("salvage", &[&path, &copy]);
    assert_eq!((code, &report["consistent"]), (5, &true.into()));
    assert!(report["lost_bytes"].as_u64() > Some(20) && report["damage"]["offset"].is_u64(), "{report}");
    assert_eq!(contents(&path), before);
    let map = numbers(&Store::open(&copy).unwrap(), "numbers");
    assert!(map.len() == 18 && (0..18).all(|key| map.contains_key(&key)));
}

#[test]
fn each_kind_of_failure_has_its_exit_code() {
    let (dir, path) = scratch();
    assert_eq!(tool(&["stat"], &[]).0, 2);
    assert_eq!([tool(&["stat"], &[&path]).0, tool(&["compact"], &[&path]).0], [4, 4]);
    assert!(!path.exists());
    let store = Store::open(&path).unwrap();
    assert_eq!([tool(&["check"], &[&path]).0, tool(&["compact"], &[&path]).0], [0, 3]);
    assert_eq!(tool(&["dump"], &[&path, Path::new("absent")]).0, 4);
    store.close().unwrap();
    assert_eq!(json("salvage", &[&path, dir.path()]).1["error"]["kind"], "destination_exists");
}

#[test]
fn control_characters_in_names_are_escaped() {
    let (dir, path) = scratch();
    numbers(&Store::open(&path).unwrap(), "a\x1b[2J\nb");
    for (_, text) in [tool(&["stat"], &[&path]), tool(&["stat"], &[&dir.path().join("a\x1b[2J\nb")])] {
        assert!(text.contains(r"a\u{1b}[2J\nb") && !text.contains('\x1b'), "{text}");
    }
}

#[test]
fn dump_ends_quietly_when_its_pipe_is_closed() {
    let (_dir, path) = scratch();
    let store = Store::open(&path).unwrap();
    numbers(&store, "numbers").extend((0..50_000).map(|key| (key, key)));
    store.sync().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_txmedley"));
    let mut child =
        command.arg("dump").arg(&path).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&first).unwrap()["collection"], "numbers");
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn salvage_of_all_goes_past_the_damage_and_says_what_may_be_wrong() {
    let (dir, path) = scratch();
    small_store(&path);
    edit(&segments(&path)[0], |bytes| *bytes.iter_mut().nth_back(14 * 18).unwrap() ^= 1);
    let (code, text) = tool(&["salvage", "--all", "--json"], &[&path, &dir.path().join("copy")]);
    let report: Value = serde_json::from_str(&text).unwrap();
    assert_eq!((code, &report["saved"]["collections"][0]["entries"]), (5, &19.into()));
    let expected =
        serde_json::json!([{"name": "numbers", "may_miss_entries": true, "maybe_stale_entries": 0}]);
    assert_eq!((&report["collections"], &report["holes"][0]["bytes"]), (&expected, &14.into()));
}
