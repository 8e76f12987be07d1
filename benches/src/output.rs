//! Tables for people, and JSON for programs.

use std::fmt::{self, Display};
use std::io::{self, Write};

pub use bench_harness::text::{bytes, count, nanos, printable, progress, si};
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
    fn a_table_shows_control_characters_and_markup_as_text() {
        let mut table = Table::new(&["name", "rate"]);
        table.row(["\x1b|<b>".to_owned(), "1".to_owned()]);
        assert_eq!(table.to_string(), "name        rate\n\\u{1b}|<b>     1");
        assert_eq!(table.markdown(), "| name | rate |\n| --- | --: |\n| \\\\u{1b}\\|\\<b\\> | 1 |\n");
    }
}
