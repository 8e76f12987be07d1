//! Typed look-ups in a list of properties, with messages that say where a bad one is.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::{Error, Result, anyhow};

use super::properties::Property;

/// YCSB's properties for its own client, reports and databases. They mean nothing here.
const IGNORED: &[&str] = &[
    "columnfamily",
    "core_workload_insertion_retry_interval",
    "core_workload_insertion_retry_limit",
    "db",
    "discardscannedrecord",
    "dotransactions",
    "exporter",
    "exportfile",
    "fieldnameprefix",
    "label",
    "latencytrackederrors",
    "maxscanrate",
    "measurementtype",
    "readallfieldsbyname",
    "reportlatencyforeacherror",
    "scanoptimelimit",
    "status",
    "table",
];
const IGNORED_PREFIXES: &[&str] =
    &["hdrhistogram.", "histogram.", "htrace.", "measurement.", "status.", "timeseries."];
/// Longer keys and values are cut short in messages.
const SHOWN_CHARS: usize = 60;

pub struct Settings<'a> {
    properties: &'a [Property],
    /// Every key that has been asked for.
    known: RefCell<BTreeSet<&'static str>>,
}

impl<'a> Settings<'a> {
    pub fn new(properties: &'a [Property]) -> Self {
        Self { properties, known: RefCell::new(IGNORED.iter().copied().collect()) }
    }

    /// The last property with this key.
    pub fn find(&self, key: &'static str) -> Option<&'a Property> {
        self.known.borrow_mut().insert(key);
        self.properties.iter().rfind(|property| property.key == key)
    }

    /// An error about `key`, which says where that is set.
    pub fn error(&self, key: &'static str, problem: &str) -> Error {
        match self.find(key) {
            Some(Property { origin, value, .. }) => {
                anyhow!("{origin}: {key} is `{}`: {problem}", short(value))
            }
            None => anyhow!("{key} is not set: {problem}"),
        }
    }

    fn parsed<T>(
        &self,
        key: &'static str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(Property { value, .. }) = self.find(key) else { return Ok(None) };
        let hint = if value.contains('#') { " (a comment needs a line of its own)" } else { "" };
        parse(value).map(Some).ok_or_else(|| self.error(key, &format!("expected {expected}{hint}")))
    }

    pub fn whole(&self, key: &'static str, range: RangeInclusive<u64>) -> Result<Option<u64>> {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.parsed(key, &expected, |text| text.parse().ok().filter(|n| range.contains(n)))
    }

    pub fn real(&self, key: &'static str, range: RangeInclusive<f64>, default: f64) -> Result<f64> {
        let expected =
            format!("a number from {} to {}, with a point for decimals", range.start(), range.end());
        Ok(self
            .parsed(key, &expected, |text| text.parse().ok().filter(|n| range.contains(n)))?
            .unwrap_or(default))
    }

    /// The value of one of `choices`, named in any case. The first is the default.
    pub fn choice<T: Clone>(&self, key: &'static str, choices: &[(&str, T)]) -> Result<T> {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        let find = |text: &str| names.iter().position(|name| name.eq_ignore_ascii_case(text));
        Ok(choices[self.parsed(key, &names.join(" or "), find)?.unwrap_or(0)].1.clone())
    }

    pub fn flag(&self, key: &'static str, default: bool) -> Result<bool> {
        self.choice(key, &[(&default.to_string(), default), (&(!default).to_string(), !default)])
    }

    /// A warning for each key that nothing has asked for.
    pub fn warnings(&self) -> Vec<String> {
        let known = self.known.borrow();
        let is_known =
            |key: &str| known.contains(key) || IGNORED_PREFIXES.iter().any(|start| key.starts_with(start));
        let warn = |Property { key, origin, .. }: &Property| {
            let (key, lower) = (short(key), short(key).to_lowercase());
            let nearest = known.iter().min_by_key(|known| strsim::osa_distance(known, &lower)).unwrap_or(&"");
            format!("{origin}: unknown key `{key}` is ignored; the nearest known key is `{nearest}`")
        };
        self.properties.iter().filter(|property| !is_known(&property.key)).map(warn).collect()
    }
}

fn short(text: &str) -> String {
    text.char_indices().nth(SHOWN_CHARS).map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}
