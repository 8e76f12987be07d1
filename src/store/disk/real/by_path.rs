//! A directory on a system that opens files only by their whole paths. It is held in place instead.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

#[cfg(windows)]
use super::windows as os;
use crate::store::disk::{Access, Bytes, Disk, DiskFile, Lock, Reader};

pub struct Directory {
    root: PathBuf,
    _held: File,
}

impl Directory {
    pub fn at(path: &Path) -> io::Result<Self> {
        // This stays right if the process changes its working directory, or a link on the way changes.
        let root = path.canonicalize()?;
        if !root.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        Ok(Self { _held: os::hold_in_place(&root)?, root })
    }

    pub fn create(path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }
}

impl Disk for Directory {
    fn is_at(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|path| path == self.root)
    }

    fn list(&self) -> io::Result<BTreeSet<String>> {
        fs::read_dir(&self.root)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        let path = self.root.join(name);
        let entry = path.metadata().or_else(|_| path.symlink_metadata())?;
        Ok(entry.is_file().then_some(entry.len()))
    }

    /// Copies, because Windows does not let a mapped file be cut short, replaced or removed.
    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        let len = usize::try_from(range.end - range.start).map_err(|_| ErrorKind::FileTooLarge)?;
        let mut file = os::patiently(|| File::open(self.root.join(name)))?;
        file.seek(SeekFrom::Start(range.start))?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        if file.take(len as u64).read_to_end(&mut bytes)? < len {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(Box::new(bytes))
    }

    /// Copies, because a file that is open may stop the writer from replacing it.
    fn reader(&self, name: &str) -> io::Result<Box<dyn Reader>> {
        let mut bytes = Vec::new();
        // With no length to go by, this reads the header first, and then to whatever is the end.
        os::patiently(|| File::open(self.root.join(name)))?.take(u64::MAX).read_to_end(&mut bytes)?;
        Ok(Box::new(bytes))
    }

    fn allocates_past_end(&self) -> bool {
        false
    }

    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>> {
        let open = || File::options().write(true).create_new(create).open(self.root.join(name));
        Ok(Box::new(os::patiently(open)?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        os::patiently(|| fs::rename(self.root.join(from), self.root.join(to)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        os::patiently(|| fs::remove_file(self.root.join(name)))
    }

    fn sync(&self) -> io::Result<()> {
        os::sync_directory(&self.root)
    }

    fn lock(&self, name: &str, access: Access) -> io::Result<Option<Lock>> {
        let open = || File::options().read(true).write(access == Access::Write).open(self.root.join(name));
        os::lock(os::patiently(open)?, access)
    }
}

impl DiskFile for File {
    /// A file that is not sparse takes up its whole length.
    fn space(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn allocate(&mut self, bytes: u64) -> io::Result<()> {
        self.set_len(bytes.max(self.space()?))
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        os::patiently(|| self.set_len(len))
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

/// Lets the crate compile for a system on which no store can be opened.
#[cfg(not(windows))]
mod os {
    use super::*;

    pub fn hold_in_place(_: &Path) -> io::Result<File> {
        Err(io::Error::new(ErrorKind::Unsupported, "a store needs Unix or Windows"))
    }

    pub fn patiently<T>(call: impl Fn() -> io::Result<T>) -> io::Result<T> {
        call()
    }

    pub fn sync_directory(_: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn lock(_: File, _: Access) -> io::Result<Option<Lock>> {
        Err(ErrorKind::Unsupported.into())
    }
}
