//! `pmwcas --reopen`: the writers that it kills, and what it prints.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use bench_pmwcas::reopen::{Row, measure};
use txmedley::pool::FlushMode;

use super::{Args, Flush};
use crate::output::{self, Table};
use crate::verdict::Verdict;

/// Kills for each repeat, since one opening is too short to time well.
const KILLS_PER_REPEAT: usize = 8;

pub fn run(args: &Args) -> Result<Verdict> {
    let (mode, kills) = (args.flush.mode(), usize::from(args.repeats) * KILLS_PER_REPEAT);
    let kill = |path: &Path, kill| kill_a_writer(path, mode, args.common.seed.wrapping_add(kill as u64));
    // Filling is not measured, so it takes the fastest mode there is.
    let rows = measure(&args.dir(), Flush::DEFAULT.mode(), mode, kills, &kill)?;
    let passed = rows.iter().all(|row| row.keys_are_whole);
    print(args, mode, &rows, passed)?;
    Ok(Verdict::of(passed))
}

fn print(args: &Args, mode: FlushMode, rows: &[Row], passed: bool) -> Result<()> {
    let ratio = rows[1].open_nanos as f64 / rows[0].open_nanos as f64;
    if args.common.json {
        return output::print_json(
            &serde_json::json!({ "flush_mode": mode.to_string(), "pools": rows, "ratio": ratio, "passed": passed }),
        );
    }
    let mut table = Table::new(&["pool", "keys", "open", "first insert", "check"]);
    for row in rows {
        table.row([
            output::bytes(row.bytes as f64),
            output::count(row.keys),
            output::nanos(row.open_nanos as f64),
            output::nanos(row.first_insert_nanos as f64),
            if row.keys_are_whole { "ok" } else { "KEYS LOST" }.to_owned(),
        ]);
    }
    let kills = usize::from(args.repeats) * KILLS_PER_REPEAT;
    output::print(format!(
        "opening after SIGKILL, median of {kills}; flush mode: {mode}\n{table}\nthe larger takes {ratio:.2}x as long to open"
    ))
}

fn kill_a_writer(path: &Path, mode: FlushMode, seed: u64) -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["pmwcas", "--flush", &mode.to_string(), "--seed", &seed.to_string(), "--churn"]).arg(path);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context("cannot start a writer")?;
    let busy = child.stdout.as_mut().expect("it is piped").read_exact(&mut [0]);
    child.kill()?;
    child.wait()?;
    busy.context("the writer stopped by itself")
}
