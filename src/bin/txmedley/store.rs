//! The commands, for a store.

use std::io::{self, ErrorKind};
use std::path::Path;

use indicatif::BinaryBytes;
use serde_json::{Value, json};
use txmedley::store::offline::{self, Report};
use txmedley::store::{Error, Progress, Store};

use crate::output::{Exit, Failure, Outcome, printable, progress_bar};

pub fn stat(path: &Path) -> Result<Outcome, Failure> {
    let report = offline::stat(path, show_progress())?;
    Ok(Outcome { exit: Exit::Done, text: describe(&report), json: report_json(&report) })
}

pub fn check(path: &Path) -> Result<Outcome, Failure> {
    let report = offline::check(path, show_progress())?;
    let mut text = vec![format!("{path:?} is sound: {}", summary(&report))];
    if !report.sealed {
        text.push(format!("It is {}.", state(&report)));
    }
    Ok(Outcome { exit: Exit::Done, text, json: report_json(&report) })
}

pub fn dump(path: &Path, collection: Option<&str>) -> Result<Outcome, Failure> {
    match offline::dump(path, collection, io::stdout().lock(), |_| {}) {
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::BrokenPipe => {}
        outcome => outcome?,
    }
    Ok(Outcome { exit: Exit::Done, text: Vec::new(), json: Value::Null })
}

pub fn compact(path: &Path) -> Result<Outcome, Failure> {
    let store = Store::builder().create(false).progress(show_progress()).open(path)?;
    let before = store.stats().disk_bytes;
    store.compact()?;
    store.close()?;
    let after = store.stats().disk_bytes;
    Ok(Outcome {
        exit: Exit::Done,
        text: vec![format!("Compacted {path:?} from {} to {}.", BinaryBytes(before), BinaryBytes(after))],
        json: json!({ "disk_bytes_before": before, "disk_bytes_after": after }),
    })
}

pub fn backup(from: &Path, to: &Path) -> Result<Outcome, Failure> {
    let report = offline::backup(from, to, show_progress())?;
    let text = vec![format!("Copied to {to:?}: {}", summary(&report))];
    Ok(Outcome { exit: Exit::Done, text, json: report_json(&report) })
}

pub fn salvage(from: &Path, to: &Path) -> Result<Outcome, Failure> {
    let salvage = offline::salvage(from, to, show_progress())?;
    let mut text = vec![format!("Saved to {to:?}: {}", summary(&salvage.saved))];
    text.extend(table(&salvage.saved));
    match &salvage.damage {
        None => text.push("The source is sound: nothing was lost.".into()),
        Some(damage) => text.extend([
            format!("{damage}."),
            format!(
                "Lost: whatever is missing there, and the {} of the log that are left after the last sound batch.",
                BinaryBytes(salvage.lost_bytes)
            ),
            if salvage.consistent {
                "The copy is a state that the store once had, in whole transactions.".into()
            } else {
                "The damage is in a compacted part, so the copy is NOT a state that the store once had: \
                 its entries are genuine, but any entry may be missing."
                    .into()
            },
        ]),
    }
    let json = json!({
        "saved": report_json(&salvage.saved),
        "damage": salvage.damage.as_ref().map(error_json),
        "lost_bytes": salvage.lost_bytes,
        "consistent": salvage.consistent,
    });
    Ok(Outcome {
        exit: if salvage.damage.is_some() { Exit::SalvagedWithLoss } else { Exit::Done },
        text,
        json,
    })
}

pub fn salvage_all(from: &Path, to: &Path) -> Result<Outcome, Failure> {
    let rescue = offline::salvage_all(from, to, show_progress())?;
    let saved = offline::stat(to, |_| {})?;
    let mut text = vec![format!("Saved to {to:?}: {}", summary(&saved))];
    text.extend(table(&saved));
    text.extend(rescue.holes.iter().map(|hole| match &hole.bytes {
        bytes if bytes.is_empty() => format!("{:?} is missing, or older than the other files.", hole.path),
        bytes => format!("{:?} cannot be read from offset {} to {}.", hole.path, bytes.start, bytes.end),
    }));
    for collection in &rescue.collections {
        let (name, stale) = (&collection.info.name, collection.maybe_stale_entries);
        text.extend(collection.may_miss_entries.then(|| format!("{name:?} may lack entries.")));
        text.extend((stale > 0).then(|| format!("{name:?}: up to {stale} of its entries may be stale.")));
    }
    text.push(if rescue.holes.is_empty() {
        "Nothing was lost.".into()
    } else {
        "The copy need NOT be a state that the store once had. A collection that is not named above is exact."
            .into()
    });
    let holes = rescue.holes.iter().map(|hole| {
        json!({
            "path": hole.path.to_string_lossy(),
            "offset": hole.bytes.start,
            "bytes": hole.bytes.end - hole.bytes.start,
            "may_hold_entries": hole.may_hold_entries,
            "may_hold_removals": hole.may_hold_removals,
        })
    });
    let collections = rescue.collections.iter().map(|collection| {
        json!({
            "name": collection.info.name,
            "may_miss_entries": collection.may_miss_entries,
            "maybe_stale_entries": collection.maybe_stale_entries,
        })
    });
    Ok(Outcome {
        exit: if rescue.holes.is_empty() { Exit::Done } else { Exit::SalvagedWithLoss },
        text,
        json: json!({ "saved": report_json(&saved), "holes": Vec::from_iter(holes), "collections": Vec::from_iter(collections) }),
    })
}

fn show_progress() -> impl Fn(Progress) + Send + Sync + 'static {
    let bar = progress_bar();
    move |progress| {
        bar.set_message(format!("{:?}", progress.phase));
        bar.set_length(progress.total_bytes);
        bar.set_position(progress.done_bytes);
    }
}

fn summary(report: &Report) -> String {
    let entries: u64 = report.collections.iter().map(|collection| collection.entries).sum();
    let collections = report.collections.len();
    format!(
        "{entries} {} in {collections} {}, {} on disk.",
        if entries == 1 { "entry" } else { "entries" },
        if collections == 1 { "collection" } else { "collections" },
        BinaryBytes(report.disk_bytes)
    )
}

fn state(report: &Report) -> String {
    match (report.sealed, report.torn_bytes) {
        (true, _) => "closed".into(),
        (false, 0) => "not closed".into(),
        (false, torn) => format!("not closed; the next open drops a torn batch of {}", BinaryBytes(torn)),
    }
}

fn describe(report: &Report) -> Vec<String> {
    let mut lines = vec![
        format!("format    store, version {}", report.format_version),
        format!("state     {}", state(report)),
        format!("segments  {}", report.segments),
        format!("on disk   {}", BinaryBytes(report.disk_bytes)),
        format!("live      about {}", BinaryBytes(report.live_bytes)),
    ];
    lines.extend(table(report));
    lines
}

fn table(report: &Report) -> Vec<String> {
    if report.collections.is_empty() {
        return Vec::new();
    }
    let mut rows = vec![["collection", "entries", "live", "type"].map(String::from)];
    rows.extend(report.collections.iter().map(|collection| {
        let (name, live) = (printable(&collection.info.name), BinaryBytes(collection.live_bytes));
        [name, collection.entries.to_string(), live.to_string(), collection.info.to_string()]
    }));
    let [a, b, c] =
        [0, 1, 2].map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let lines = rows
        .iter()
        .map(|[name, entries, live, kind]| format!("{name:a$}  {entries:>b$}  {live:>c$}  {kind}"));
    [String::new()].into_iter().chain(lines).collect()
}

fn report_json(report: &Report) -> Value {
    let collections = report.collections.iter().map(|collection| {
        let info = &collection.info;
        json!({
            "name": info.name,
            "kind": info.kind.to_string(),
            "key": { "type": info.key.name, "shape": info.key.shape },
            "value": { "type": info.value.name, "shape": info.value.shape },
            "entries": collection.entries,
            "live_bytes": collection.live_bytes,
        })
    });
    json!({
        "format": "store",
        "format_version": report.format_version,
        "sealed": report.sealed,
        "segments": report.segments,
        "disk_bytes": report.disk_bytes,
        "live_bytes": report.live_bytes,
        "torn_bytes": report.torn_bytes,
        "collections": collections.collect::<Vec<_>>(),
    })
}

fn error_json(error: &Error) -> Value {
    let (kind, path) = match error {
        Error::Damaged { path, .. } => ("damaged", Some(path)),
        Error::Locked { path, .. } => ("in_use", Some(path)),
        Error::NotAStore { path, .. } => ("not_a_store", Some(path)),
        Error::Version { path, .. } => ("version", Some(path)),
        Error::DestinationExists { path, .. } => ("destination_exists", Some(path)),
        Error::Io { path, .. } => ("io", Some(path)),
        _ => ("other", None),
    };
    let offset = if let Error::Damaged { offset, .. } = error { Some(offset) } else { None };
    let path = path.map(|path| path.to_string_lossy());
    json!({ "kind": kind, "message": error.to_string(), "path": path, "offset": offset })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (exit, hint) = match error {
            Error::Damaged { .. } => (
                Exit::Damaged,
                Some(
                    "`txmedley salvage FROM TO` copies what precedes the damage, and with `--all` every sound entry",
                ),
            ),
            Error::Locked { .. } => (Exit::InUse, Some("stop the program that has it open")),
            _ => (Exit::Failed, None),
        };
        Self { exit, message: error.to_string(), hint, json: error_json(&error) }
    }
}
