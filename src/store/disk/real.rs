//! The operating system's file system.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use memmap2::MmapOptions;

use super::{Access, Bytes, Dir, Disk, DiskFile, Lock};
use crate::store::error::{Error, Result};

impl Dir {
    /// The directory at `path`, which must exist.
    pub fn existing(path: &Path) -> Result<Self> {
        let not_a_store = |reason| Error::NotAStore { path: path.into(), reason };
        // The absolute path stays right if the process changes its working directory.
        match fs::canonicalize(path) {
            Ok(root) if root.is_dir() => Ok(Self::new(Arc::new(RealDisk { root }), path.into())),
            Ok(_) => Err(not_a_store("it is not a directory")),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(not_a_store("it does not exist")),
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
    if path.symlink_metadata().is_ok() {
        // Whoever made it may not have synced its name. Its parent need not be ours to open.
        let _ = os::sync_directory(&path.join(".."));
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    create_directory(parent)?;
    match os::create_private_directory(path) {
        Err(cause) if cause.kind() != ErrorKind::AlreadyExists => Err(cause),
        _ => os::sync_directory(parent),
    }
}

struct RealDisk {
    root: PathBuf,
}

impl Disk for RealDisk {
    fn list(&self) -> io::Result<BTreeMap<String, u64>> {
        let mut entries = BTreeMap::new();
        for entry in fs::read_dir(&self.root)? {
            let entry = entry?;
            // An entry can vanish while the store's owner compacts, or be a dangling link.
            let len = match fs::metadata(entry.path()) {
                Ok(metadata) => metadata.len(),
                Err(cause) if cause.kind() == ErrorKind::NotFound => 0,
                Err(cause) => return Err(cause),
            };
            entries.insert(entry.file_name().to_string_lossy().into_owned(), len);
        }
        Ok(entries)
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        let len = usize::try_from(range.end - range.start).map_err(|_| ErrorKind::FileTooLarge)?;
        if len == 0 {
            return Ok(Box::new([]));
        }
        let file = File::open(self.root.join(name))?;
        if file.metadata()?.len() < range.end {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        // SAFETY: the range lies inside the file. The store changes no range that it has mapped, and its lock
        // keeps other stores away; a program that edits the files of an open store is outside its contract.
        Ok(Box::new(unsafe { MmapOptions::new().offset(range.start).len(len).map(&file)? }))
    }

    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(os::private_file().write(true).create_new(create).open(self.root.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.root.join(from), self.root.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.root.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        os::sync_directory(&self.root)
    }

    fn lock(&self, name: &str, access: Access) -> io::Result<Option<Lock>> {
        let file = File::options().read(true).write(access == Access::Write).open(self.root.join(name))?;
        match if access == Access::Write { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => Ok(Some(Box::new(FileLock(file)))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }
}

struct FileLock(File);

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough: a child process that is being spawned holds a copy of the descriptor.
        let _ = self.0.unlock();
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        os::write_at(self, offset, bytes)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

#[cfg(unix)]
mod os {
    use std::fs::{DirBuilder, File, OpenOptions};
    use std::io;
    use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
    use std::path::Path;

    pub fn private_file() -> OpenOptions {
        let mut options = File::options();
        options.mode(0o600);
        options
    }

    pub fn create_private_directory(path: &Path) -> io::Result<()> {
        DirBuilder::new().mode(0o700).create(path)
    }

    pub fn sync_directory(path: &Path) -> io::Result<()> {
        File::open(path)?.sync_all()
    }

    pub fn write_at(file: &mut File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        crate::file_limit::check(offset + bytes.len() as u64)?;
        file.write_all_at(bytes, offset)
    }
}

#[cfg(not(unix))]
mod os {
    use std::fs::{self, File, OpenOptions};
    use std::io::{self, Seek, SeekFrom, Write};
    use std::path::Path;

    pub fn private_file() -> OpenOptions {
        File::options()
    }

    pub fn create_private_directory(path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    /// The standard library cannot open a directory here.
    pub fn sync_directory(_: &Path) -> io::Result<()> {
        Ok(())
    }

    pub fn write_at(file: &mut File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(bytes)
    }
}
