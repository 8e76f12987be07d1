//! Runs experiments, and writes their tables and charts into a Markdown page.

mod chart;
mod page;

use std::path::PathBuf;

use anyhow::Result;

use self::page::Page;
use crate::findings::Findings;
use crate::measure::{self, Experiment};
use crate::output::escape_markdown;
use crate::verdict::Verdict;
use bench_harness::machine::Machine;

/// The crates under test, with their versions, as the build script found them.
const VERSIONS: &str = env!("CONTENDER_VERSIONS");

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct Args {
    /// The page to update or create; charts go in the folder `charts` beside it
    #[arg(long, value_name = "FILE", default_value = "txmedley-report/benchmarks.md")]
    page: PathBuf,
    #[command(flatten)]
    measure: measure::Args,
}

pub fn run(args: &Args) -> Result<Verdict> {
    args.measure.experiments()?;
    let page = Page::open(&args.page)?;
    if !cfg!(feature = "peers") {
        eprintln!("warning: this build lacks `--features peers`, so the report leaves the peers out");
    }
    let machine = escape_markdown(&Machine::this().to_string());
    let build =
        if cfg!(debug_assertions) { "a debug build, whose speeds mean nothing" } else { "a release build" };
    page.fill("versions", &format!("Machine: {machine}.\n\nVersions, in {build}: {VERSIONS}.\n"))?;
    let verdict = measure::run_each(&args.measure, |experiment, findings| {
        page.fill(&experiment.name(), &section(&page, experiment, findings, &args.measure.describe())?)
    })?;
    eprintln!("Wrote {}", crate::output::printable(&args.page.display().to_string()));
    Ok(verdict)
}

fn section(page: &Page, experiment: Experiment, findings: &Findings, settings: &str) -> Result<String> {
    let mut blocks = Vec::new();
    for (number, panel) in (1..).zip(&findings.panels) {
        let name = if number == 1 { experiment.name() } else { format!("{}-{number}", experiment.name()) };
        let link = page.save_chart(&name, &chart::draw(panel))?;
        blocks.push(format!("![{}]({link})\n", escape_markdown(&panel.title)));
    }
    blocks.extend(findings.tables.iter().chain(&findings.figure_table()).map(|table| table.markdown()));
    blocks.extend(findings.problems().iter().map(|line| format!("**{}**\n", escape_markdown(line))));
    blocks.push(format!("From `report {} {settings}`.\n", experiment.name()));
    Ok(blocks.join("\n"))
}
