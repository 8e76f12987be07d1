//! Draws a panel of rates as bars: one group for each column, each on its own linear scale from zero.

use svg::Document;
use svg::node::element::{Description, Line, Rectangle, Text, Title};

use crate::findings::Panel;
use crate::output::{self, printable};

/// In every chart, so that a later report knows which files it may replace.
pub const SIGNATURE: &str = "Drawn by txmedley-bench report";

const WIDTH: f64 = 900.0;
const MARGIN: f64 = 16.0;
const NAMES_WIDTH: f64 = 140.0;
/// Room for the figure after the longest bar.
const FIGURE_WIDTH: f64 = 70.0;
const TOP: f64 = 64.0;
const ROW_HEIGHT: f64 = 24.0;
const BAR_HEIGHT: f64 = 16.0;
const INK: &str = "#1f2328";
const OURS: &str = "#2f6fde";
const OTHERS: &str = "#aeb6bf";

pub fn draw(panel: &Panel) -> String {
    let bottom = TOP + ROW_HEIGHT * panel.rows.len() as f64;
    let (title, height) = (printable(&panel.title), bottom + 32.0);
    let middle = |row: usize| TOP + ROW_HEIGHT * (row as f64 + 0.5);
    let mut chart = Document::new()
        .set("viewBox", (0.0, 0.0, WIDTH, height))
        .set("width", WIDTH)
        .set("height", height)
        .set("font-family", "Helvetica, Arial, sans-serif")
        .set("font-size", 13)
        .add(Title::new(&title))
        .add(Description::new().add(svg::node::Text::new(SIGNATURE)))
        .add(rectangle(0.0, 0.0, WIDTH, height, "#ffffff"))
        .add(text(MARGIN, 20.0, &title).set("font-size", 15).set("font-weight", "bold"))
        .add(text(MARGIN, bottom + 16.0, "Longer is better. Bars are medians, and lines span the repeats. Each column has its own scale.").set("font-size", 11));
    for (number, row) in panel.rows.iter().enumerate() {
        let weight = if row.is_ours { "bold" } else { "normal" };
        let name = text(NAMES_WIDTH - 8.0, middle(number), &row.name);
        chart = chart.add(name.set("text-anchor", "end").set("font-weight", weight));
    }

    let column_width = (WIDTH - NAMES_WIDTH) / panel.columns.len() as f64;
    for (column, heading) in panel.columns.iter().enumerate() {
        let left = NAMES_WIDTH + column_width * column as f64;
        let rates =
            || panel.rows.iter().enumerate().filter_map(|(number, row)| Some((number, row.rates[column]?)));
        let greatest = rates().map(|(_, rate)| rate.most).fold(f64::MIN_POSITIVE, f64::max);
        let length = |rate: f64| (rate / greatest * (column_width - FIGURE_WIDTH)).round();
        chart = chart.add(text(left, TOP - 14.0, heading).set("font-weight", "bold"));
        for (number, rate) in rates() {
            let (y, colour) = (middle(number), if panel.rows[number].is_ours { OURS } else { OTHERS });
            let span = Line::new().set("x1", left + length(rate.least)).set("x2", left + length(rate.most));
            chart = chart
                .add(rectangle(left, y - BAR_HEIGHT / 2.0, length(rate.median).max(1.0), BAR_HEIGHT, colour))
                .add(span.set("y1", y).set("y2", y).set("stroke", INK))
                .add(text(left + length(rate.most) + 5.0, y, &output::si(rate.median)).set("font-size", 12));
        }
    }
    format!("{chart}\n")
}

/// Text whose middle is at the height `y`.
fn text(x: f64, y: f64, words: &str) -> Text {
    Text::new(printable(words)).set("x", x.round()).set("y", y + 4.0).set("fill", INK)
}

fn rectangle(x: f64, y: f64, width: f64, height: f64, colour: &str) -> Rectangle {
    Rectangle::new()
        .set("x", x.round())
        .set("y", y)
        .set("width", width)
        .set("height", height)
        .set("fill", colour)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::findings::Row;
    use bench_harness::Spread;

    #[test]
    fn bars_are_in_proportion_and_names_stay_text() {
        let row = |name: &str, rate| Row {
            name: name.into(),
            is_ours: true,
            guarantee: "",
            rates: vec![Some(Spread::of(&[rate]))],
        };
        let svg = draw(&Panel {
            title: "t".into(),
            columns: vec!["c".into()],
            rows: vec![row("<b>&", 2e6), row("b", 1e6)],
        });
        assert!(svg.contains(r#"width="690""#) && svg.contains(r#"width="345""#), "{svg}");
        assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains("<b>"), "{svg}");
    }
}
