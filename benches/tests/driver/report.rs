use std::fs;

use crate::command::{is_refused, run};

const TINY: &str = "--shrink 5000 --seconds 0.002 --repeats 1";

#[test]
#[cfg(target_os = "linux")]
fn the_report_fills_every_section_of_the_benchmarks_page_and_one_can_be_rerun_alone() {
    let directory = tempfile::tempdir().unwrap();
    let (path, published) = (directory.path(), include_str!("../../../docs/benchmarks.md"));
    let report = |experiments: &str| {
        let finished = run(path, &format!("report {experiments}--page page.md {TINY}"));
        assert_eq!(finished.code, Some(0), "{finished:?}");
        fs::read_to_string(path.join("page.md")).unwrap()
    };
    fs::write(path.join("page.md"), published).unwrap();
    let markers = |page: &str| page.matches("<!-- report: ").count();
    let fresh = |page: &str| page.matches(" --shrink 5000`").count();
    let command = published.split_once(" \\\n").unwrap().1.lines().next().unwrap();
    let page = report(&format!("{} ", command.trim()));
    assert_eq!(markers(&page), markers(published), "the page lacks an experiment of its command");
    assert_eq!(fresh(&page), markers(&page) - 1, "the page has a section that its command leaves stale");
    assert!(page.contains("](charts/hash-map.svg)") && path.join("charts/hash-map.svg").is_file());

    let whole = report("");
    assert!(markers(&whole) > markers(published) && fresh(&whole) == markers(&whole) - 1);

    let rerun = report("fill-order --seed 2 ");
    assert_eq!(rerun.matches("--seed 2").count(), 1);
    let before = |page: &str| page.split("<!-- report: fill-order").next().map(str::to_owned);
    assert_eq!(before(&rerun), before(&whole));
}

#[test]
fn the_report_replaces_no_page_or_chart_that_is_not_its_own() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    fs::create_dir(path.join("charts")).unwrap();
    for (file, page) in [("notes.md", "notes.md"), ("charts/strings.svg", "new.md")] {
        fs::write(path.join(file), "mine").unwrap();
        is_refused(path, &format!("report strings --page {page} {TINY}"), "not the report's");
        assert_eq!(fs::read_to_string(path.join(file)).unwrap(), "mine");
    }
}
