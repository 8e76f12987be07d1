//! A Markdown page, of which the report owns just the text between its markers.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::chart::SIGNATURE;

const OPENING: &str = "<!-- report: ";
const CLOSING: &str = "<!-- end of report -->";

pub struct Page {
    path: PathBuf,
}

impl Page {
    /// Opens a page that has markers, or starts a new one.
    pub fn open(path: &Path) -> Result<Self> {
        let page = Self { path: path.to_owned() };
        match read(path)? {
            Some(text) => ensure!(
                text.contains(OPENING),
                "{} has no `{OPENING}NAME -->` markers, so it is not the report's to change",
                path.display()
            ),
            None => write(path, &format!("# Benchmarks\n\n{OPENING}versions -->\n{CLOSING}\n"))?,
        }
        Ok(page)
    }

    /// Puts `body` between the markers for `name`, which are added at the end if the page lacks them.
    pub fn fill(&self, name: &str, body: &str) -> Result<()> {
        let filled = splice(&read(&self.path)?.unwrap_or_default(), name, body);
        write(&self.path, &filled.with_context(|| format!("cannot update {}", self.path.display()))?)
    }

    /// Saves a chart in the folder `charts` beside the page, and returns its link.
    pub fn save_chart(&self, name: &str, svg: &str) -> Result<String> {
        let link = format!("charts/{name}.svg");
        let path = self.path.with_file_name(&link);
        let ours = read(&path)?.is_none_or(|old| old.contains(SIGNATURE));
        ensure!(ours, "{} is not the report's to replace: move it away", path.display());
        write(&path, svg).map(|()| link)
    }
}

fn splice(text: &str, name: &str, body: &str) -> Result<String> {
    let opening = format!("{OPENING}{name} -->");
    let Some((before, rest)) = text.split_once(&opening) else {
        return Ok(format!("{text}\n## {name}\n\n{opening}\n{body}{CLOSING}\n"));
    };
    let parts = rest.split_once(CLOSING).filter(|(old, _)| !old.contains(OPENING));
    let (_, after) = parts.with_context(|| format!("`{opening}` has no `{CLOSING}`"))?;
    Ok(format!("{before}{opening}\n{body}{CLOSING}{after}"))
}

fn read(path: &Path) -> Result<Option<String>> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Writes by renaming, so that a full disk cannot cut off the text that a person wrote.
fn write(path: &Path, text: &str) -> Result<()> {
    let replace = || {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().context("it is not a file")?;
        fs::create_dir_all(folder)?;
        let mut draft = tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))?;
        draft.write_all(text.as_bytes())?;
        if let Ok(old) = fs::metadata(&path) {
            draft.as_file().set_permissions(old.permissions())?;
        }
        anyhow::Ok(draft.persist(&path).map(drop)?)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_between_one_pair_of_markers_changes() {
        let page =
            |a| format!("Intro\n{OPENING}a -->\n{a}{CLOSING}\nProse\n{OPENING}ab -->\nkept\n{CLOSING}\nEnd");
        assert_eq!(splice(&page("old\n"), "a", "new\n").unwrap(), page("new\n"));
        assert!(splice(&page("old\n").replacen(CLOSING, "", 1), "a", "new\n").is_err());
    }
}
