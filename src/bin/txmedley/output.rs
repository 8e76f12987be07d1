//! What every command prints, and how it exits.

use std::io::{self, Write};
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

/// The exit codes, as `--help` lists them. 2 is clap's.
#[derive(Clone, Copy)]
pub enum Exit {
    Done = 0,
    Damaged = 1,
    InUse = 3,
    Failed = 4,
    SalvagedWithLoss = 5,
}

/// A command's result, in both forms.
pub struct Outcome {
    pub exit: Exit,
    /// Lines, whose control characters are escaped when they are printed.
    pub text: Vec<String>,
    /// `Null` if the command has printed its own.
    pub json: Value,
}

pub struct Failure {
    pub exit: Exit,
    pub message: String,
    /// What to do about it.
    pub hint: Option<&'static str>,
    pub json: Value,
}

pub fn print(result: Result<Outcome, Failure>, as_json: bool) -> ExitCode {
    let (mut out, mut err) = (io::stdout().lock(), io::stderr());
    let (exit, written) = match result {
        Ok(outcome) if as_json && !outcome.json.is_null() => {
            (outcome.exit, writeln!(out, "{:#}", outcome.json))
        }
        Ok(outcome) => {
            (outcome.exit, outcome.text.iter().try_for_each(|line| writeln!(out, "{}", printable(line))))
        }
        Err(failure) if as_json => (failure.exit, writeln!(out, "{:#}", json!({ "error": failure.json }))),
        Err(failure) => {
            let hint = failure.hint.map(|hint| format!("\nhint: {hint}")).unwrap_or_default();
            (failure.exit, writeln!(err, "error: {}{hint}", printable(&failure.message)))
        }
    };
    match written {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            let _ = writeln!(err, "error: cannot print the result: {cause}");
            ExitCode::from(Exit::Failed as u8)
        }
        _ => ExitCode::from(exit as u8),
    }
}

/// Escapes whatever a terminal might act on.
pub fn printable(text: &str) -> String {
    let escape = |c: char| if "\"'\\".contains(c) { c.to_string() } else { c.escape_debug().to_string() };
    text.chars().map(escape).collect()
}

/// A bar on standard error that vanishes when it is dropped. It draws only on a terminal.
pub fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:10} {wide_bar} {binary_bytes}/{binary_total_bytes}");
    ProgressBar::no_length()
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear)
}
