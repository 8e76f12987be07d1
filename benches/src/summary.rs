//! Prints what a workload did.

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use crate::output::{self, Table, printable};
use crate::verdict::Verdict;
use bench_harness::contender::Class;
use bench_harness::machine::Machine;
use bench_harness::{Latency, Run, Series, Spread};

/// Prints the results as text or JSON, and judges their checks.
pub fn present(title: &str, settings: &impl Serialize, results: &[Series], as_json: bool) -> Result<Verdict> {
    let failures = failed_checks(results);
    if as_json {
        let runs = 0..results[0].repeats[0].runs.len();
        let summary: Vec<_> = runs.flat_map(|run| rows(results, run)).collect();
        output::print_json(&json!({
            "workload": title,
            "settings": settings,
            "machine": Machine::this(),
            "passed": failures.is_empty(),
            "summary": summary,
            "results": results,
        }))?;
    } else {
        output::print(text(title, results, &failures))?;
    }
    Ok(Verdict::of(failures.is_empty()))
}

/// A line for each check that failed.
pub fn failed_checks(results: &[Series]) -> Vec<String> {
    let mut lines = Vec::new();
    for series in results {
        for check in series.repeats.iter().flat_map(|outcome| &outcome.checks) {
            if let Some(failure) = &check.failure {
                lines.push(printable(&format!("FAILED  {}: {}: {failure}", series.contender, check.name)));
            }
        }
    }
    lines
}

/// One contender's medians for one run.
#[derive(Serialize)]
struct Row {
    run: String,
    contender: String,
    transactions_per_second: Spread,
    p50_ns: f64,
    p99_ns: f64,
    p999_ns: f64,
    reruns_per_transaction: Option<f64>,
    peak_bytes: Option<u64>,
    /// How many times as fast as this contender each of txmedley's is.
    ratios: Vec<(String, Spread)>,
}

fn rows(results: &[Series], run: usize) -> Vec<Row> {
    let row = |series: &Series| {
        let first = &series.repeats[0].runs[run];
        let median = |figure: fn(&Run) -> f64| Spread::of(&series.each_run(run, figure)).median;
        let ratio = |ours: &Series| {
            (ours.contender.to_string(), Spread::of_ratios(&ours.rates(run), &series.rates(run)))
        };
        Row {
            run: first.label.clone(),
            contender: series.contender.to_string(),
            transactions_per_second: Spread::of(&series.rates(run)),
            p50_ns: median(|run| run.latency.p50_ns as f64),
            p99_ns: median(|run| run.latency.p99_ns as f64),
            p999_ns: median(|run| run.latency.p999_ns as f64),
            reruns_per_transaction: (first.reruns)
                .map(|_| median(|run| run.reruns.unwrap_or(0) as f64 / run.transactions as f64)),
            peak_bytes: series.repeats.iter().filter_map(|outcome| outcome.peak_bytes).max(),
            ratios: subjects(results).map(ratio).collect(),
        }
    };
    results.iter().map(row).collect()
}

/// The contenders that get a column of ratios: txmedley's, and of those only the durable ones if any are.
fn subjects(results: &[Series]) -> impl Iterator<Item = &Series> {
    let durable = results.iter().any(|series| series.contender.is_durable);
    results.iter().filter(move |Series { contender, .. }| {
        results.len() > 1 && contender.class == Class::Txmedley && contender.is_durable == durable
    })
}

fn text(title: &str, results: &[Series], failures: &[String]) -> String {
    let first = &results[0].repeats[0];
    let alone = results.len() == 1 && results[0].repeats.len() == 1;
    let mut lines = vec![printable(title)];
    if alone {
        lines.extend(first.notes.iter().map(|note| printable(note)));
    } else {
        lines.push(format!("Medians of {} interleaved runs, ± half their range.", results[0].repeats.len()));
    }
    for (index, run) in first.runs.iter().enumerate() {
        let threads = if run.threads == 1 { "1 thread".into() } else { format!("{} threads", run.threads) };
        lines.push(format!("\n{}, {threads}\n{}", printable(&run.label), rate_table(results, index)));
        if alone && run.kinds.len() > 1 {
            lines.push(format!("\n{}", kind_table(run)));
        }
    }
    lines.push(String::new());

    let outcomes = || results.iter().flat_map(|series| &series.repeats);
    if outcomes().flat_map(|outcome| &outcome.runs).any(|run| run.cut_short) {
        lines.push("A run stopped early, because the machine was running out of memory.".to_owned());
    }
    if alone {
        let passed = first.checks.iter().filter(|check| check.failure.is_none());
        lines.extend(passed.map(|check| format!("ok      {}", check.name)));
    }
    lines.extend_from_slice(failures);
    let checks: usize = outcomes().map(|outcome| outcome.checks.len()).sum();
    lines.push(format!("{} of {checks} checks passed.", checks - failures.len()));
    lines.join("\n")
}

fn rate_table(results: &[Series], run: usize) -> Table {
    let ratios: Vec<_> = subjects(results).map(|series| format!("{} ÷ it", series.contender)).collect();
    let mut headings = vec!["contender", "txn/s", "p50", "p99", "p99.9", "reruns", "peak memory"];
    headings.extend(ratios.iter().map(String::as_str).chain(["guarantee"]));
    let mut table = Table::new(&headings);
    for (row, series) in rows(results, run).into_iter().zip(results) {
        let mut cells = vec![row.contender, row.transactions_per_second.show(output::si)];
        cells.extend([row.p50_ns, row.p99_ns, row.p999_ns].map(output::nanos));
        cells.push(row.reruns_per_transaction.map_or("-".into(), |share| format!("{:.2}%", 100.0 * share)));
        cells.push(row.peak_bytes.map_or("-".into(), |bytes| output::bytes(bytes as f64)));
        cells.extend(row.ratios.iter().map(|(_, ratio)| format!("{:.2}×", ratio.median)));
        cells.push(series.guarantee.to_owned());
        table.row(cells);
    }
    table
}

fn kind_table(run: &Run) -> Table {
    let mut table = Table::new(&["transaction", "count", "p50", "p99", "p99.9"]);
    for (name, count, Latency { p50_ns, p99_ns, p999_ns, samples }) in &run.kinds {
        let time = |&ns: &u64| if *samples == 0 { "-".to_owned() } else { output::nanos(ns as f64) };
        table.row([name.clone(), output::count(*count), time(p50_ns), time(p99_ns), time(p999_ns)]);
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;
    use bench_harness::contender::HASH;
    use bench_harness::{Check, Outcome};

    #[test]
    fn a_check_that_fails_in_any_repeat_is_reported() {
        let outcome = |found| Outcome { checks: vec![Check::equal("count", found, 1)], ..Outcome::default() };
        let results = [Series::new(HASH, vec![outcome(1), outcome(2)])];
        let text = text("", &results, &failed_checks(&results));
        assert!(text.ends_with("FAILED  hash: count: found 2, expected 1\n1 of 2 checks passed."), "{text}");
    }
}
