//! The operating system's file system: finding or making the directory that a path names.

#[cfg(not(unix))]
mod by_path;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

#[cfg(not(unix))]
use self::by_path::Directory;
#[cfg(unix)]
use self::unix::Directory;
use super::{Dir, Disk};
use crate::store::error::{Error, Result};

impl Dir {
    /// The directory at `path`, which must exist. It stays that directory, whatever the path comes to name.
    pub fn existing(path: &Path) -> Result<Self> {
        let not_a_store = |reason| Error::NotAStore { path: path.into(), reason };
        match Directory::at(path) {
            Ok(directory) => Ok(Self::new(Arc::new(directory), path.into())),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(not_a_store("it does not exist")),
            Err(_) if path.exists() && !path.is_dir() => Err(not_a_store("it is not a directory")),
            Err(cause) => Err(Error::io("open", path, cause)),
        }
    }

    /// The directory at `path`, made with its parents if it is absent.
    pub fn existing_or_new(path: &Path) -> Result<Self> {
        create_directory(path).map_err(|cause| Error::io("create", path, cause))?;
        Self::existing(path)
    }
}

fn create_directory(path: &Path) -> io::Result<()> {
    let sync = |path: &Path| Directory::at(path)?.sync();
    if path.symlink_metadata().is_ok() {
        // Whoever made it may not have synced its name. Its parent need not be ours to open.
        let _ = sync(&path.join(".."));
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create_directory(parent)?;
    match Directory::create(path) {
        Err(cause) if cause.kind() != ErrorKind::AlreadyExists => Err(cause),
        _ => sync(parent),
    }
}
