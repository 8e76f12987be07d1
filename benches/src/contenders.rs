//! The contenders of all the workloads, by name.

use std::collections::HashSet;

use bench_harness::contender::{Class, Contender};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::{Deserialize, Deserializer, de};

/// Each contender once, though several workloads may have it.
pub fn all() -> Vec<Contender> {
    let named = (bench_maps::contenders::entries().into_iter().map(|entry| entry.contender))
        .chain(bench_tpcc::contenders::entries().into_iter().map(|entry| entry.contender))
        .chain(bench_maps::everyday::contenders::entries().into_iter().map(|entry| entry.contender))
        .chain(bench_maps::pipeline::contenders::entries().into_iter().map(|entry| entry.contender));
    let mut names = HashSet::new();
    named.filter(|contender| names.insert(contender.name)).collect()
}

/// Those of `class` that this build has.
pub fn of_class(class: Class) -> Vec<Contender> {
    all().into_iter().filter(|contender| contender.class == class && contender.is_built).collect()
}

fn named(name: &str) -> Result<Contender, String> {
    all()
        .into_iter()
        .find(|contender| contender.name == name)
        .ok_or_else(|| format!("no contender is {name}"))
}

/// For a flag that names contenders.
pub fn parser() -> impl TypedValueParser<Value = Contender> {
    PossibleValuesParser::new(all().iter().map(|contender| contender.name)).try_map(|name| named(&name))
}

/// For a flag that names maps in txmedley's transactions, of those that `fit`.
pub fn map_parser(fits: fn(Contender) -> bool) -> impl TypedValueParser<Value = Contender> {
    let maps = of_class(Class::Txmedley).into_iter().filter(|&map| !map.is_durable && fits(map));
    PossibleValuesParser::new(maps.map(|map| map.name)).try_map(|name| named(&name))
}

/// The same map in a store.
pub fn stored(map: Contender) -> anyhow::Result<Contender> {
    named(&format!("stored-{map}")).map_err(anyhow::Error::msg)
}

/// For a JSON field that names one.
pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Contender, D::Error> {
    named(&String::deserialize(deserializer)?).map_err(de::Error::custom)
}
