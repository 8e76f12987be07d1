//! Decides whether a history is strictly serializable and opaque. Nothing here uses the library.
//!
//! There are two stages. [`infer`] derives the orderings that the results force, in the manner of
//! Elle, and a cycle among them is the shortest proof of a violation. Results such as "absent" and
//! `len` do not name their writer, so a history without a cycle may still be wrong. [`replay`]
//! therefore searches for a serial order that gives every result, and only such an order passes.

mod footprint;
pub mod graph;
mod infer;
pub mod model;
mod replay;

use std::fmt::Write;

use super::history::{History, Id, Step, Value};
use graph::Edge;

#[derive(Debug)]
pub enum Anomaly {
    /// A record saw a value that no commit left there.
    Uncommitted { reader: Id, value: Value },
    /// Each edge's record must come before the next one's, and the last before the first.
    Cycle(Vec<Edge>),
    /// The longest serial order that fits has `placed` records. Each record that could come next
    /// has a step that contradicts the state at that point.
    NoSerialOrder { placed: usize, next: Vec<(Id, Step)> },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    /// A serial order gives every result.
    Serializable,
    /// There is no cycle, but the search for a serial order reached its limit.
    Undecided,
}

pub fn check(history: &History) -> Result<Verdict, Anomaly> {
    replay::search(history, &infer::order(history)?)
}

impl Anomaly {
    /// The anomaly, with the records that show it.
    pub fn explain(&self, history: &History) -> String {
        let mut text = String::new();
        let mut line = |line: std::fmt::Arguments<'_>| writeln!(text, "{line}").expect("a string grows");
        match self {
            Anomaly::Uncommitted { reader, value } => {
                line(format_args!("{reader} saw {value}, which no commit left there:"));
                line(format_args!("  {reader} {}", history[*reader]));
                for (id, record) in history.records().filter(|(_, record)| writes(&record.steps, *value)) {
                    line(format_args!("  {id} {record}"));
                }
            }
            Anomaly::Cycle(edges) => {
                line(format_args!("shortest dependency cycle, of {} records:", edges.len()));
                for Edge { from, to, why } in edges {
                    line(format_args!("  {from} {}", history[*from]));
                    line(format_args!("    comes before {to}: {why}"));
                }
            }
            Anomaly::NoSerialOrder { placed, next } => {
                line(format_args!("no serial order goes past {placed} records; none of these can be next:"));
                for (id, step) in next {
                    line(format_args!("  {id} {}", history[*id]));
                    line(format_args!("    does not fit at: {step}"));
                }
            }
        }
        text
    }
}

fn writes(steps: &[Step], value: Value) -> bool {
    steps.iter().any(|step| match step {
        Step::Write { new, .. } => *new == Some(value),
        Step::Push(item) => *item == value,
        Step::Undone(steps) => writes(steps, value),
        _ => false,
    })
}
