//! `txmedley stat` and `check`, on a pool.

use std::process::Command;

use serde_json::{Value, json};
use txmedley::pool::{BwTree, Pool, SkipList};

use crate::Scratch;

/// The exit code, and all that was printed.
fn tool(words: &str, scratch: &Scratch) -> (i32, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_txmedley"))
        .args(words.split(' '))
        .arg(&scratch.path)
        .output()
        .unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn the_tool_describes_a_pool_shows_names_as_text_and_changes_nothing() {
    let scratch = Scratch::new();
    let pool = scratch.create(Pool::MIN_BYTES);
    pool.root("\x1b[2J", 3).unwrap();
    SkipList::open(&pool, "list").unwrap().insert(1, 2).unwrap();
    BwTree::open(&pool, "tree").unwrap().insert(1, 2).unwrap();
    assert_eq!(tool("stat", &scratch).0, 3);
    drop(pool);
    let before = std::fs::read(&scratch.path).unwrap();

    let (code, text) = tool("stat", &scratch);
    assert!(
        code == 0 && text.contains("\"\\u{1b}[2J\" is an array of 3 words") && !text.contains('\x1b'),
        "{text}"
    );
    assert!(tool("check", &scratch).1.contains("\"list\" is a skip list of 1 key"));
    let report: Value = serde_json::from_str(&tool("check --json", &scratch).1).unwrap();
    assert_eq!(report["roots"][1], json!({ "name": "list", "kind": "skip_list", "keys": 1 }));
    assert_eq!(report["roots"][2], json!({ "name": "tree", "kind": "bw_tree", "keys": 1 }));
    assert!(std::fs::read(&scratch.path).unwrap() == before);
}

#[test]
fn the_tool_tells_a_damaged_pool_from_a_file_that_is_none() {
    let scratch = Scratch::new();
    drop(scratch.create(Pool::MIN_BYTES));
    std::fs::File::options().write(true).open(&scratch.path).unwrap().set_len(5000).unwrap();
    let (code, text) = tool("check", &scratch);
    assert!(code == 1 && text.contains("test.pool\" is truncated"), "{text}");

    std::fs::write(&scratch.path, "hello").unwrap();
    let (code, text) = tool("check", &scratch);
    assert!(code == 4 && text.contains("test.pool\" is not a txmedley pool"), "{text}");
}
