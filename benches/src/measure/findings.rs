//! What an experiment found, ready to print or to put on a page.

use std::fmt;

use serde::Serialize;

use crate::harness::{Series, Spread, failed_checks};
use crate::output::{self, Table};

#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub panels: Vec<Panel>,
    /// Tables that have no chart.
    pub tables: Vec<Table>,
    pub targets: Vec<Target>,
    /// Every run, as measured.
    pub results: Vec<Series>,
}

/// Rates of several contenders on several kinds of work: a table, and a chart.
#[derive(Debug, Serialize)]
pub struct Panel {
    pub title: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

#[derive(Debug, Serialize)]
pub struct Row {
    pub name: String,
    pub is_ours: bool,
    pub guarantee: &'static str,
    /// One for each column that this contender ran.
    pub rates: Vec<Option<Spread>>,
}

#[derive(Debug, Serialize)]
pub struct Target {
    pub work: String,
    pub unit: Unit,
    pub bound: Bound,
    /// One figure, or one for each mix.
    pub measured: Vec<Spread>,
    pub met: bool,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Times,
    Bytes,
    Count,
}

impl Unit {
    fn show(self, value: f64) -> String {
        match self {
            Self::Times if value < 1.0 => format!("{value:.2}×"),
            Self::Times => format!("{}×", output::si(value)),
            Self::Bytes => output::bytes(value),
            Self::Count => format!("{value:.0}"),
        }
    }
}

impl Findings {
    /// Adds a target for a ratio.
    pub fn ratio(
        &mut self,
        work: impl fmt::Display,
        bound: Bound,
        measured: impl IntoIterator<Item = Spread>,
    ) {
        self.target(work, Unit::Times, bound, measured);
    }

    /// Adds a target, which is met if the median of every figure is within the bound.
    pub fn target(
        &mut self,
        work: impl fmt::Display,
        unit: Unit,
        bound: Bound,
        measured: impl IntoIterator<Item = Spread>,
    ) {
        let measured: Vec<_> = measured.into_iter().collect();
        let met = measured.iter().all(|figure| match bound {
            Bound::AtLeast(least) => figure.median >= least,
            Bound::AtMost(most) => figure.median <= most,
        });
        self.targets.push(Target { work: work.to_string(), unit, bound, measured, met });
    }

    pub fn target_table(&self) -> Option<Table> {
        let mut table = Table::new(&["figure", "measured", "target", "result"]);
        for Target { work, unit, bound, measured, met } in &self.targets {
            let figures: Vec<_> =
                measured.iter().map(|figure| figure.show(|value| unit.show(value))).collect();
            let bound = match *bound {
                Bound::AtLeast(least) => format!("≥ {}", unit.show(least)),
                Bound::AtMost(most) => format!("≤ {}", unit.show(most)),
            };
            table.row([
                work.clone(),
                figures.join(" / "),
                bound,
                if *met { "met" } else { "MISSED" }.to_owned(),
            ]);
        }
        (!self.targets.is_empty()).then_some(table)
    }

    /// Lines for checks that failed, and for runs whose figures cannot be trusted.
    pub fn problems(&self) -> Vec<String> {
        let cut = |series: &&Series| {
            series.repeats.iter().flat_map(|outcome| &outcome.runs).any(|run| run.cut_short)
        };
        let cut = self
            .results
            .iter()
            .filter(cut)
            .map(|series| format!("FAILED  {}: out of memory", series.contender));
        failed_checks(&self.results).into_iter().chain(cut).collect()
    }
}

impl Panel {
    pub fn table(&self) -> Table {
        let columns = self.columns.iter().map(String::as_str);
        let headings: Vec<_> = ["contender"].into_iter().chain(columns).chain(["guarantee"]).collect();
        let mut table = Table::new(&headings);
        for row in &self.rows {
            let rates =
                row.rates.iter().map(|rate| rate.map_or("-".to_owned(), |rate| rate.show(output::si)));
            table.row([row.name.clone()].into_iter().chain(rates).chain([row.guarantee.to_owned()]));
        }
        table
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.panels.iter().try_for_each(|panel| writeln!(f, "{}\n{}\n", panel.title, panel.table()))?;
        self.tables.iter().chain(&self.target_table()).try_for_each(|table| writeln!(f, "{table}\n"))?;
        self.problems().iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_missed_if_any_mix_misses_it() {
        let mut findings = Findings::default();
        let figures = || [Spread::of(&[1.4]), Spread::of(&[1.1, 1.2, 1.9])];
        for bound in [Bound::AtLeast(1.2), Bound::AtLeast(1.3), Bound::AtMost(1.4), Bound::AtMost(1.3)] {
            findings.ratio("", bound, figures());
        }
        assert_eq!(
            findings.targets.iter().map(|target| target.met).collect::<Vec<_>>(),
            [true, false, true, false]
        );
    }
}
