//! The pages count what the code marks.

use std::fs;
use std::path::Path;

/// What only a transactional structure has, apart from its loads and its iterators.
const KIT_CALLS: [&str; 9] = [
    "op.step(",
    "op.help(",
    "op.confirm(",
    "gap.confirm(",
    "gap.require(",
    "op.follow_up(",
    "step.require(",
    "pile.add(",
    "pile.remove(",
];

/// The lines that have the mark at their end, or above them. Each use of the kit must.
fn marked_lines(source: &str) -> usize {
    let lines: Vec<_> = source.lines().map(str::trim).collect();
    for pair in lines.windows(2).filter(|pair| KIT_CALLS.iter().any(|call| pair[1].contains(call))) {
        assert!(pair[0] == "// tx" || pair[1].ends_with("// tx"), "not marked: {}", pair[1]);
    }
    lines.iter().filter(|line| line.ends_with("// tx")).count()
}

#[test]
fn each_page_has_the_number_of_its_transactional_lines() {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let folders =
        fs::read_dir(sources).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir());
    let checked = folders.map(|folder| {
        let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        let code = files.filter(|file| file.extension().is_some_and(|extension| extension == "rs"));
        let count: usize = code.map(|file| marked_lines(&fs::read_to_string(file).unwrap())).sum();
        let page = fs::read_to_string(folder.join("README.md")).unwrap();
        assert!(page.contains(&format!("**{count} lines**")), "{} has {count}", folder.display());
    });
    assert_eq!(checked.count(), 5);
}
