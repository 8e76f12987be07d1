//! A directory on Unix. Every call starts from its descriptor, so it may be renamed at any time.

use std::collections::BTreeSet;
use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::Path;

use memmap2::MmapOptions;
use rustix::fs::{self, AtFlags, FileType, Mode, OFlags};
use rustix::io::retry_on_intr;

use crate::store::disk::{Access, Bytes, Disk, DiskFile, Lock, Reader};

pub struct Directory(File);

impl Directory {
    pub fn at(path: &Path) -> io::Result<Self> {
        open_in(fs::CWD, path, OFlags::RDONLY | OFlags::DIRECTORY).map(Self)
    }

    pub fn create(path: &Path) -> io::Result<()> {
        DirBuilder::new().mode(0o700).create(path)
    }
}

fn open_in(directory: impl AsFd, path: impl AsRef<Path>, flags: OFlags) -> io::Result<File> {
    let open = || fs::openat(&directory, path.as_ref(), flags | OFlags::CLOEXEC, Mode::RUSR | Mode::WUSR);
    Ok(retry_on_intr(open)?.into())
}

impl Disk for Directory {
    fn is_at(&self, path: &Path) -> bool {
        let both = self.0.metadata().ok().zip(path.metadata().ok());
        both.is_some_and(|(own, other)| (own.dev(), own.ino()) == (other.dev(), other.ino()))
    }

    fn list(&self) -> io::Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        for entry in fs::Dir::read_from(&self.0)? {
            names.insert(entry?.file_name().to_string_lossy().into_owned());
        }
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        let mut entry = fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)?;
        if FileType::from_raw_mode(entry.st_mode) == FileType::Symlink {
            entry = fs::statat(&self.0, name, AtFlags::empty()).unwrap_or(entry);
        }
        Ok((FileType::from_raw_mode(entry.st_mode) == FileType::RegularFile).then_some(entry.st_size as u64))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        let len = usize::try_from(range.end - range.start).map_err(|_| ErrorKind::FileTooLarge)?;
        if len == 0 {
            return Ok(Box::new([]));
        }
        let file = open_in(&self.0, name, OFlags::RDONLY)?;
        if file.metadata()?.len() < range.end {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        // SAFETY: the range lies inside the file. The store changes no range that it has mapped, and its lock
        // keeps other stores away; a program that edits the files of an open store is outside its contract.
        Ok(Box::new(unsafe { MmapOptions::new().offset(range.start).len(len).map(&file)? }))
    }

    fn reader(&self, name: &str) -> io::Result<Box<dyn Reader>> {
        Ok(Box::new(open_in(&self.0, name, OFlags::RDONLY)?))
    }

    /// The rest of the process needs some too.
    fn spare_descriptors(&self) -> u64 {
        crate::file_limit::descriptors() / 4
    }

    fn allocates_past_end(&self) -> bool {
        !cfg!(target_vendor = "apple")
    }

    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>> {
        let creation = if create { OFlags::CREATE | OFlags::EXCL } else { OFlags::empty() };
        Ok(Box::new(open_in(&self.0, name, OFlags::WRONLY | creation)?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(fs::renameat(&self.0, from, &self.0, to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_all()
    }

    fn lock(&self, name: &str, access: Access) -> io::Result<Option<Lock>> {
        let file =
            open_in(&self.0, name, if access == Access::Write { OFlags::RDWR } else { OFlags::RDONLY })?;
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

impl Reader for File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        FileExt::read_at(self, buffer, offset)
    }
}

impl DiskFile for File {
    fn space(&self) -> io::Result<u64> {
        Ok(self.metadata()?.blocks() * 512)
    }

    fn allocate(&mut self, bytes: u64) -> io::Result<()> {
        crate::file_limit::check(bytes)?;
        cfg_select! {
            any(target_os = "linux", target_os = "android") => {
                // XFS wants the whole range free, even what the file has already.
                let held = self.space()?;
                let allocate = || fs::fallocate(&*self, fs::FallocateFlags::KEEP_SIZE, held, bytes - held);
                if held < bytes { Ok(retry_on_intr(allocate)?) } else { Ok(()) }
            }
            target_vendor = "apple" => {
                // This allocates from the end of the file.
                self.set_len(0)?;
                Ok(retry_on_intr(|| fs::fallocate(&*self, fs::FallocateFlags::empty(), 0, bytes))?)
            }
            _ => { Err(ErrorKind::Unsupported.into()) }
        }
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        crate::file_limit::check(offset + bytes.len() as u64)?;
        self.write_all_at(bytes, offset)
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}
