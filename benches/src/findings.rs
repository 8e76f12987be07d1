//! What an experiment found, ready to print or to put on a page.

use std::fmt;

use serde::Serialize;

use crate::output::{self, Table};
use crate::summary::failed_checks;
use bench_harness::contender::{Class, Contender};
use bench_harness::{Series, Spread};

#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub panels: Vec<Panel>,
    /// Tables that have no chart.
    pub tables: Vec<Table>,
    pub figures: Vec<Figure>,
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
pub struct Figure {
    pub work: String,
    pub unit: Unit,
    /// One value, or one for each mix or setting.
    pub measured: Vec<Spread>,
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
    pub fn figure(
        &mut self,
        work: impl fmt::Display,
        unit: Unit,
        measured: impl IntoIterator<Item = Spread>,
    ) {
        self.figures.push(Figure { work: work.to_string(), unit, measured: measured.into_iter().collect() });
    }

    pub fn ratio(&mut self, work: impl fmt::Display, measured: impl IntoIterator<Item = Spread>) {
        self.figure(work, Unit::Times, measured);
    }

    pub fn figure_table(&self) -> Option<Table> {
        let mut table = Table::new(&["figure", "measured"]);
        for Figure { work, unit, measured } in &self.figures {
            let values: Vec<_> =
                measured.iter().map(|spread| spread.show(|value| unit.show(value))).collect();
            table.row([work.clone(), values.join(" / ")]);
        }
        (!self.figures.is_empty()).then_some(table)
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
    fn table(&self) -> Table {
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
        self.tables.iter().chain(&self.figure_table()).try_for_each(|table| writeln!(f, "{table}\n"))?;
        self.problems().iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}

pub fn row(series: &Series, rates: impl IntoIterator<Item = Option<Spread>>) -> Row {
    let (name, is_ours) = (series.contender.to_string(), series.contender.class == Class::Txmedley);
    Row { name, is_ours, guarantee: series.guarantee, rates: rates.into_iter().collect() }
}

/// The rates of whichever of `group` has the best median in this run, if any of them ran.
pub fn best(results: &[Series], group: &[Contender], run: usize) -> Option<Vec<f64>> {
    let rates =
        results.iter().filter(|series| group.contains(&series.contender)).map(|series| series.rates(run));
    rates.max_by(|a, b| Spread::of(a).median.total_cmp(&Spread::of(b).median))
}
