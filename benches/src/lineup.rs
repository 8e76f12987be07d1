//! The flags that choose contenders.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::contenders;
use crate::flags::parse_repeats;
use bench_harness::contender::{Class, Contender};

const DEFAULT_REPEATS: usize = 3;

#[derive(Clone, Debug, clap::Args)]
pub struct Lineup {
    /// Also run every baseline that fits the workload, interleaved, and print ratios
    #[arg(long)]
    compare: bool,
    /// Compare with just these
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with_all = ["compare", "only"])]
    #[arg(value_parser = contenders::parser())]
    against: Vec<Contender>,
    /// Run just these, in place of txmedley (the names are those of --against)
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "compare")]
    #[arg(hide_possible_values = true, value_parser = contenders::parser())]
    only: Vec<Contender>,
    /// Runs of each contender [default: 3 in a comparison, else 1]
    #[arg(long, value_name = "N", value_parser = parse_repeats)]
    repeats: Option<usize>,
    /// Keep the data in a store under this directory
    #[arg(long, value_name = "DIR")]
    pub store: Option<PathBuf>,
}

impl Lineup {
    /// txmedley with each of `structures`, then its rivals. `misfit` says why one cannot run the workload.
    pub fn contenders(
        &self,
        structures: &[Contender],
        misfit: impl Fn(Contender) -> Option<&'static str>,
    ) -> Result<Vec<Contender>> {
        let durable = self.store.is_some();
        let mut chosen = self.only.clone();
        if chosen.is_empty() {
            for &map in structures {
                chosen.push(if durable { contenders::stored(map)? } else { map });
            }
        }
        chosen.extend(&self.against);
        if self.compare && durable {
            chosen.extend(structures);
            chosen.extend(contenders::of_class(Class::Durable).into_iter().filter(|&c| misfit(c).is_none()));
        } else if self.compare {
            let classes = [Class::OneLock, Class::NotAtomic, Class::Transactional];
            let rivals = classes.into_iter().flat_map(contenders::of_class);
            // An unordered map is no rival of an ordered one, which does more.
            let hashed = structures.iter().any(|map| !map.is_ordered);
            chosen.extend(rivals.filter(|&c| misfit(c).is_none() && (hashed || c.is_ordered)));
        }

        let mut lineup = Vec::new();
        for contender in chosen {
            contender.ensure_built()?;
            ensure!(durable || !contender.is_durable, "{contender} needs --store DIR");
            if let Some(reason) = misfit(contender) {
                anyhow::bail!("{contender} cannot run this workload: {reason}");
            }
            if !lineup.contains(&contender) {
                lineup.push(contender);
            }
        }
        Ok(lineup)
    }

    pub fn repeats(&self, contenders: &[Contender]) -> usize {
        self.repeats.unwrap_or(if contenders.len() > 1 { DEFAULT_REPEATS } else { 1 })
    }
}
