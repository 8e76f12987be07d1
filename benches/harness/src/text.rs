//! Numbers, untrusted text and progress, as people see them.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_figures_across_unit_boundaries() {
        assert_eq!([si(999.6), si(45_640.0), si(9.996)], ["1.00 k", "45.6 k", "10.0"]);
        assert_eq!([bytes(1536.0), nanos(250.0), count(1_002_030)], ["1.50 KiB", "250 ns", "1,002,030"]);
    }
}
