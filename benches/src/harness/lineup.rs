//! The flags that choose contenders.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::contender::{Class, Contender, Structure};

const DEFAULT_REPEATS: usize = 3;

#[derive(Clone, Debug, clap::Args)]
pub struct Lineup {
    /// Also run every baseline that fits the workload, interleaved, and print ratios
    #[arg(long)]
    compare: bool,
    /// Compare with just these
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with_all = ["compare", "only"])]
    against: Vec<Contender>,
    /// Run just these, in place of txmedley (the names are those of --against)
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "compare")]
    #[arg(hide_possible_values = true)]
    only: Vec<Contender>,
    /// Runs of each contender [default: 3 in a comparison, else 1]
    #[arg(long, value_name = "N", value_parser = parse_repeats)]
    repeats: Option<usize>,
    /// Keep the data in a store under this directory
    #[arg(long, value_name = "DIR")]
    pub store: Option<PathBuf>,
}

pub fn parse_repeats(text: &str) -> Result<usize, String> {
    let repeats = text.parse().ok().filter(|n| (1..=1000).contains(n));
    repeats.ok_or_else(|| "expected a whole number from 1 to 1000".to_owned())
}

impl Lineup {
    /// txmedley with each of `structures`, then its rivals. `misfit` says why one cannot run the workload.
    pub fn contenders(
        &self,
        structures: &[Structure],
        misfit: impl Fn(Contender) -> Option<&'static str>,
    ) -> Result<Vec<Contender>> {
        let durable = self.store.is_some();
        let mut chosen = self.only.clone();
        if chosen.is_empty() {
            chosen.extend(structures.iter().map(|map| if durable { map.stored() } else { map.in_memory() }));
        }
        chosen.extend(&self.against);
        if self.compare && durable {
            chosen.extend(structures.iter().map(|map| map.in_memory()));
            chosen.extend(Contender::of_class(Class::Durable).into_iter().filter(|&c| misfit(c).is_none()));
        } else if self.compare {
            let classes = [Class::OneLock, Class::NotAtomic, Class::Transactional];
            let rivals = classes.into_iter().flat_map(Contender::of_class);
            // An unordered map is no rival of an ordered one, which does more.
            let hashed = structures.contains(&Structure::Hash);
            chosen.extend(rivals.filter(|&c| misfit(c).is_none() && (hashed || c.is_ordered())));
        }

        let mut contenders = Vec::new();
        for contender in chosen {
            contender.ensure_built()?;
            ensure!(durable || !contender.is_durable(), "{contender} needs --store DIR");
            if let Some(reason) = misfit(contender) {
                anyhow::bail!("{contender} cannot run this workload: {reason}");
            }
            if !contenders.contains(&contender) {
                contenders.push(contender);
            }
        }
        Ok(contenders)
    }

    pub fn repeats(&self, contenders: &[Contender]) -> usize {
        self.repeats.unwrap_or(if contenders.len() > 1 { DEFAULT_REPEATS } else { 1 })
    }
}
