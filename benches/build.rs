//! Records the versions of the compiler and of the crates under test, for the report.

use std::process::Command;
use std::{env, fs};

const ALWAYS: &[&str] = &["txmedley", "parking_lot", "foldhash", "crossbeam-skiplist", "crossbeam-queue"];
const PEERS: &[&str] = &[
    "dashmap",
    "papaya",
    "scc",
    "txmap",
    "fast-stm",
    "concread",
    "skipdb",
    "surrealmx",
    "redb",
    "fjall",
    "sled",
];

fn main() {
    println!("cargo::rerun-if-changed=../Cargo.lock");
    let lock = fs::read_to_string("../Cargo.lock").unwrap_or_default().replace('\r', "");
    let peers = if env::var_os("CARGO_FEATURE_PEERS").is_some() { PEERS } else { &[] };
    let mut versions = vec![compiler().unwrap_or_else(|| "an unknown rustc".to_owned())];
    for name in ALWAYS.iter().chain(peers) {
        versions.push(format!("{name} {}", version(&lock, name).unwrap_or("(version unknown)")));
    }
    println!("cargo::rustc-env=CONTENDER_VERSIONS={}", versions.join(", "));
}

fn compiler() -> Option<String> {
    let output = Command::new(env::var_os("RUSTC")?).arg("--version").output().ok()?;
    Some(String::from_utf8(output.stdout).ok()?.split(" (").next()?.trim().to_owned())
}

/// The newest version in the lock file, where an older one is only some peer's dependency.
fn version<'a>(lock: &'a str, name: &str) -> Option<&'a str> {
    lock.rsplit_once(&format!("name = \"{name}\"\nversion = \""))?.1.split('"').next()
}
