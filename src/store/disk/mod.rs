//! The store's whole view of the file system, so that tests can put a simulated one in its place.

mod real;
#[cfg(any(feature = "test-hooks", all(test, not(any(loom, shuttle)))))]
#[allow(missing_docs)]
pub mod simulated;
mod still;

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::error::{Damage, Error, Result};
use super::lock;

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
    /// Whether `path` now leads to this directory.
    fn is_at(&self, _path: &Path) -> bool {
        false
    }
    /// The name of each entry. It looks at none of them, since they need not be the store's.
    fn list(&self) -> io::Result<BTreeSet<String>>;
    /// Returns `None` if the entry is neither a regular file nor a link to one.
    fn len(&self, name: &str) -> io::Result<Option<u64>>;
    /// The range must not change while the result lives.
    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes>;
    /// Opens a file that others may change, replace or remove meanwhile.
    fn reader(&self, name: &str) -> io::Result<Box<dyn Reader>> {
        let bytes = self.read(name, 0..self.len(name)?.unwrap_or(0))?;
        Ok(Box::new((*bytes).as_ref().to_vec()))
    }
    /// How many of those one call may keep open.
    fn spare_descriptors(&self) -> u64 {
        4096
    }
    /// Whether allocating leaves a file's length as it is. Truncating it to that length then frees the space.
    fn allocates_past_end(&self) -> bool {
        true
    }
    /// Opens a file to write. One that is absent is created, if `create` is set, and must be absent then.
    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> io::Result<()>;
    /// Returns `None` if someone else holds a lock that conflicts.
    fn lock(&self, name: &str, access: Access) -> io::Result<Option<Lock>>;
}

pub(super) trait Reader: Send + Sync {
    fn len(&self) -> io::Result<u64>;
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;
}

pub(super) trait DiskFile: Send {
    /// How much of the disk the file takes up.
    fn space(&self) -> io::Result<u64>;
    /// Makes that at least `bytes`. A failure can leave it at anything.
    fn allocate(&mut self, bytes: u64) -> io::Result<()>;
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&mut self, len: u64) -> io::Result<()>;
    /// Makes the file's contents and length durable.
    fn sync(&mut self) -> io::Result<()>;
}

/// A [`Disk`] whose errors name the file.
#[derive(Clone)]
pub(super) struct Dir {
    /// `None` once it is closed.
    disk: Arc<Mutex<Option<Arc<dyn Disk>>>>,
    path: PathBuf,
}

impl Dir {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf) -> Self {
        Self { disk: Arc::new(Mutex::new(Some(disk))), path }
    }

    /// Lets go of the directory, for every clone.
    pub fn close(&self) {
        *lock(&self.disk) = None;
    }

    fn disk(&self) -> Result<Arc<dyn Disk>> {
        lock(&self.disk).clone().ok_or(Error::Closed)
    }

    /// Whether `path`, which need not exist, is this directory or lies below it.
    pub fn contains(&self, path: &Path) -> Result<bool> {
        let (disk, path) = (self.disk()?, std::path::absolute(path).unwrap_or_default());
        let nearest = path.ancestors().find_map(|up| up.canonicalize().ok());
        Ok(nearest.is_some_and(|nearest| nearest.ancestors().any(|up| disk.is_at(up))))
    }

    /// The path that it was opened by. It is only for messages.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn allocates_past_end(&self) -> bool {
        self.disk().is_ok_and(|disk| disk.allocates_past_end())
    }

    pub fn damaged(&self, name: &str, offset: u64, damage: Damage) -> Error {
        Error::Damaged { path: self.path.join(name), offset, damage }
    }

    fn failed(&self, action: &'static str, name: &str) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::io(action, self.path.join(name), cause)
    }

    pub fn list(&self) -> Result<BTreeSet<String>> {
        self.disk()?.list().map_err(|cause| Error::io("list", &self.path, cause))
    }

    /// Opening a pipe or a device can block or act, so this comes before any other use of a listed name.
    pub fn len(&self, name: &str) -> Result<u64> {
        let len = self.disk()?.len(name).map_err(self.failed("read", name))?;
        len.ok_or_else(|| self.damaged(name, 0, Damage::NotAFile))
    }

    pub fn read(&self, name: &str, range: Range<u64>) -> Result<Bytes> {
        self.disk()?.read(name, range).map_err(self.failed("read", name))
    }

    pub fn create(&self, name: &str) -> Result<File> {
        let file = self.disk()?.open(name, true).map_err(self.failed("create", name))?;
        Ok(File { file, path: self.path.join(name) })
    }

    pub fn open(&self, name: &str) -> Result<File> {
        let file = self.disk()?.open(name, false).map_err(self.failed("open", name))?;
        Ok(File { file, path: self.path.join(name) })
    }

    /// Durably replaces the first bytes of a file.
    pub fn overwrite(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut file = self.open(name)?;
        file.write_at(0, bytes)?;
        file.sync()
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.disk()?.rename(from, to).map_err(self.failed("rename", from))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.disk()?.remove(name).map_err(self.failed("remove", name))
    }

    pub fn sync(&self) -> Result<()> {
        self.disk()?.sync().map_err(|cause| Error::io("sync", &self.path, cause))
    }

    pub fn lock(&self, name: &str, access: Access) -> Result<Lock> {
        let lock = self.disk()?.lock(name, access).map_err(self.failed("lock", name))?;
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

    pub fn space(&self) -> Result<u64> {
        self.file.space().map_err(|cause| Error::io("read", &self.path, cause))
    }

    pub fn allocate(&mut self, bytes: u64) -> Result<()> {
        self.file.allocate(bytes).map_err(|cause| Error::io("set aside space in", &self.path, cause))
    }

    /// Notes that the file has another name now.
    pub fn renamed(self, name: &str) -> Self {
        Self { path: self.path.with_file_name(name), ..self }
    }

    pub fn truncate(&mut self, len: u64) -> Result<()> {
        self.file.truncate(len).map_err(|cause| Error::io("truncate", &self.path, cause))
    }

    pub fn sync(&mut self) -> Result<()> {
        self.file.sync().map_err(|cause| Error::io("sync", &self.path, cause))
    }
}
