//! The commands, for a pool.

use std::path::Path;

use indicatif::BinaryBytes;
use serde_json::{Value, json};
use txmedley::pool::{self, Error, RootKind, RootStats, Stats};

use crate::output::{Exit, Failure, Outcome};

pub fn stat(path: &Path) -> Result<Outcome, Failure> {
    let stats = pool::stat(path)?;
    let mut text = vec![
        format!("format    pool, version {}", stats.format_version),
        format!("on disk   {}", BinaryBytes(stats.file_bytes)),
        format!("roots     {} in {}", stats.roots.len(), BinaryBytes(stats.root_bytes)),
        format!("blocks    {} in {}", stats.blocks, BinaryBytes(stats.block_bytes)),
        format!("free      {}", BinaryBytes(stats.free_bytes)),
    ];
    text.extend(stats.roots.iter().map(describe));
    Ok(Outcome { exit: Exit::Done, text, json: stats_json(&stats) })
}

pub fn check(path: &Path) -> Result<Outcome, Failure> {
    let stats = pool::check(path)?;
    let mut text =
        vec![format!("{path:?} is sound in structure; the values of a pool's words have no checksum.")];
    text.extend(stats.roots.iter().map(describe));
    Ok(Outcome { exit: Exit::Done, text, json: stats_json(&stats) })
}

fn describe(root: &RootStats) -> String {
    let keys = root.keys.map(|keys| format!(" of {keys} {}", if keys == 1 { "key" } else { "keys" }));
    format!("root      {:?} is {}{}", root.name, root.kind, keys.unwrap_or_default())
}

fn stats_json(stats: &Stats) -> Value {
    let roots = stats.roots.iter().map(|root| match root.kind {
        RootKind::Words(words) => json!({ "name": root.name, "kind": "words", "words": words }),
        RootKind::SkipList => json!({ "name": root.name, "kind": "skip_list", "keys": root.keys }),
        RootKind::BwTree => json!({ "name": root.name, "kind": "bw_tree", "keys": root.keys }),
        _ => json!({ "name": root.name, "kind": "other" }),
    });
    json!({
        "format": "pool",
        "format_version": stats.format_version,
        "disk_bytes": stats.file_bytes,
        "root_bytes": stats.root_bytes,
        "block_bytes": stats.block_bytes,
        "free_bytes": stats.free_bytes,
        "blocks": stats.blocks,
        "roots": roots.collect::<Vec<_>>(),
    })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (exit, kind, path) = match &error {
            Error::Damaged { path, .. } | Error::Truncated { path, .. } => {
                (Exit::Damaged, "damaged", Some(path))
            }
            Error::Locked { path, .. } => (Exit::InUse, "in_use", Some(path)),
            Error::NotAPool { path, .. } => (Exit::Failed, "not_a_pool", Some(path)),
            Error::Version { path, .. } => (Exit::Failed, "version", Some(path)),
            Error::Io { path, .. } => (Exit::Failed, "io", Some(path)),
            _ => (Exit::Failed, "other", None),
        };
        let hint = match error {
            Error::Locked { .. } => Some("stop the program that has it open"),
            Error::NotAPool { .. } => Some("for a store, give its directory"),
            _ => None,
        };
        let offset = if let Error::Damaged { offset, .. } = error { Some(offset) } else { None };
        let message = error.to_string();
        let path = path.map(|path| path.to_string_lossy());
        Self {
            exit,
            hint,
            json: json!({ "kind": kind, "message": message, "path": path, "offset": offset }),
            message,
        }
    }
}
