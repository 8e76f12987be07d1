//! The store's whole view of the file system, so that tests can put a simulated one in its place.

mod real;
#[cfg(all(test, not(any(loom, shuttle))))]
pub(super) mod simulated;

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::{Damage, Error, Result};

/// Part of a file, mapped or copied.
pub(super) type Bytes = Box<dyn AsRef<[u8]> + Send + Sync>;
/// Holds a lock until it is dropped.
pub(super) type Lock = Box<dyn Send + Sync>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// Shared with other readers.
    Read,
    /// Exclusive.
    Write,
}

/// One flat directory. Nothing done to it survives power loss before the matching `sync`.
pub(super) trait Disk: Send + Sync {
    /// The name and length of each entry.
    fn list(&self) -> io::Result<BTreeMap<String, u64>>;
    /// The range must not change while the result lives.
    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes>;
    /// Opens a file to write. One that is absent is created, if `create` is set, and must be absent then.
    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> io::Result<()>;
    /// Returns `None` if someone else holds a lock that conflicts.
    fn lock(&self, name: &str, access: Access) -> io::Result<Option<Lock>>;
}

pub(super) trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
    /// Makes the file's contents and length durable.
    fn sync(&mut self) -> io::Result<()>;
}

/// A [`Disk`] whose errors name the file.
#[derive(Clone)]
pub(super) struct Dir {
    disk: Arc<dyn Disk>,
    path: PathBuf,
}

impl Dir {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf) -> Self {
        Self { disk, path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn damaged(&self, name: &str, offset: u64, damage: Damage) -> Error {
        Error::Damaged { path: self.path.join(name), offset, damage }
    }

    fn failed(&self, action: &'static str, name: &str) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::io(action, self.path.join(name), cause)
    }

    pub fn list(&self) -> Result<BTreeMap<String, u64>> {
        self.disk.list().map_err(|cause| Error::io("list", &self.path, cause))
    }

    pub fn read(&self, name: &str, range: Range<u64>) -> Result<Bytes> {
        self.disk.read(name, range).map_err(self.failed("read", name))
    }

    pub fn create(&self, name: &str) -> Result<File> {
        let file = self.disk.open(name, true).map_err(self.failed("create", name))?;
        Ok(File { file, path: self.path.join(name) })
    }

    pub fn open(&self, name: &str) -> Result<File> {
        let file = self.disk.open(name, false).map_err(self.failed("open", name))?;
        Ok(File { file, path: self.path.join(name) })
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.disk.rename(from, to).map_err(self.failed("rename", from))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.disk.remove(name).map_err(self.failed("remove", name))
    }

    pub fn sync(&self) -> Result<()> {
        self.disk.sync().map_err(|cause| Error::io("sync", &self.path, cause))
    }

    pub fn lock(&self, name: &str, access: Access) -> Result<Lock> {
        let lock = self.disk.lock(name, access).map_err(self.failed("lock", name))?;
        lock.ok_or_else(|| Error::Locked { path: self.path.clone() })
    }
}

/// A [`DiskFile`] whose errors name the file.
pub(super) struct File {
    file: Box<dyn DiskFile>,
    path: PathBuf,
}

impl File {
    pub fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write_at(offset, bytes).map_err(|cause| Error::io("write", &self.path, cause))
    }

    pub fn truncate(&mut self, len: u64) -> Result<()> {
        self.file.truncate(len).map_err(|cause| Error::io("truncate", &self.path, cause))
    }

    pub fn sync(&mut self) -> Result<()> {
        self.file.sync().map_err(|cause| Error::io("sync", &self.path, cause))
    }
}
