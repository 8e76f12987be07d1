//! Tables, numbers and progress for people, and JSON for programs.

use std::fmt::{self, Display};
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// Prints a line. A reader that has gone away, such as `head`, is not an error.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints one JSON document.
pub fn print_json(value: &impl Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)?)
}

/// Escapes control characters, so that text from a user cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// A bar of `steps` steps on standard error, shown only on a terminal and cleared when dropped.
pub fn progress(message: &str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} [{bar:30}] {percent}%").expect("the template is valid");
    ProgressBar::new(steps)
        .with_style(style.progress_chars("=> "))
        .with_message(printable(message))
        .with_finish(ProgressFinish::AndClear)
}

/// A whole number with separators: `1,234,567`.
pub fn count(n: u64) -> String {
    match n {
        0..1000 => n.to_string(),
        _ => format!("{},{:03}", count(n / 1000), n % 1000),
    }
}

/// A number to three figures: `1.23`, `45.6 k`, `789 M`.
pub fn si(value: f64) -> String {
    scaled(value, 1000.0, &["", " k", " M", " G"])
}

/// A size to three figures: `1.23 MiB`.
pub fn bytes(value: f64) -> String {
    scaled(value, 1024.0, &[" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"])
}

/// A time in nanoseconds to three figures: `1.23 µs`.
pub fn nanos(value: f64) -> String {
    scaled(value, 1000.0, &[" ns", " µs", " ms", " s"])
}

fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= step - 0.5 && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    let decimals = if value == 0.0 { 0 } else { usize::from(value < 99.95) + usize::from(value < 9.995) };
    format!("{value:.decimals$}{}", units[unit])
}

/// Rows of text in aligned columns. A column of numbers is aligned to the right.
#[derive(Clone, Debug, Serialize)]
pub struct Table {
    /// The heading, then the body.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these column headings.
    pub fn new(headings: &[&str]) -> Self {
        Self { rows: vec![headings.iter().map(|heading| printable(heading)).collect()] }
    }

    /// Adds a row, cut or padded to the number of columns.
    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let mut row: Vec<String> = cells.into_iter().map(|cell| printable(&cell)).collect();
        row.resize(self.rows[0].len(), String::new());
        self.rows.push(row);
    }

    /// The table as Markdown.
    pub fn markdown(&self) -> String {
        let mut lines: Vec<Vec<String>> =
            self.rows.iter().map(|row| row.iter().map(|cell| escape_markdown(cell)).collect()).collect();
        let rule = |column| if self.is_numeric(column) { "--:" } else { "---" }.to_owned();
        lines.insert(1, (0..self.rows[0].len()).map(rule).collect());
        lines.iter().map(|cells| format!("| {} |\n", cells.join(" | "))).collect()
    }

    fn is_numeric(&self, column: usize) -> bool {
        self.rows[1..]
            .iter()
            .all(|row| row[column].chars().next().is_none_or(|c| c.is_ascii_digit() || c == '-'))
    }
}

/// Escapes what Markdown would read as markup.
pub fn escape_markdown(text: &str) -> String {
    text.chars().flat_map(|c| "\\|*`<>[]&".contains(c).then_some('\\').into_iter().chain([c])).collect()
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = vec![String::new(); self.rows.len()];
        for column in 0..self.rows[0].len() {
            let width = self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
            let numeric = self.is_numeric(column);
            for (line, row) in lines.iter_mut().zip(&self.rows) {
                let cell = &row[column];
                *line += &if numeric { format!("{cell:>width$}  ") } else { format!("{cell:width$}  ") };
            }
        }
        f.write_str(&lines.iter().map(|line| line.trim_end()).collect::<Vec<_>>().join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_figures_across_unit_boundaries() {
        assert_eq!([si(999.6), si(45_640.0), si(9.996)], ["1.00 k", "45.6 k", "10.0"]);
        assert_eq!([bytes(1536.0), nanos(250.0), count(1_002_030)], ["1.50 KiB", "250 ns", "1,002,030"]);
    }

    #[test]
    fn a_table_shows_control_characters_and_markup_as_text() {
        let mut table = Table::new(&["name", "rate"]);
        table.row(["\x1b|<b>".to_owned(), "1".to_owned()]);
        assert_eq!(table.to_string(), "name        rate\n\\u{1b}|<b>     1");
        assert_eq!(table.markdown(), "| name | rate |\n| --- | --: |\n| \\\\u{1b}\\|\\<b\\> | 1 |\n");
    }
}
