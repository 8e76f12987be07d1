//! The file: its lock, its header, and a creation that survives a crash.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use super::error::{Damage, Error, Result};
use super::flush::FlushMode;
use super::layout::{
    FIRST_VERSION, HEADER_BYTES, MAX_FILE_BYTES, MIN_FILE_BYTES, ROOTS_START, VERSION, checksum,
};
use super::memory::{MapError, Memory};

const MAGIC: [u8; 8] = *b"TXMDPOOL";
/// The magic, the version and state, the size, the seed and the checksum.
const FIELDS: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The space may not be allocated yet. The pool is empty.
    Creating = 1,
    Ready = 2,
}

#[derive(Clone, Copy)]
struct Header {
    state: State,
    bytes: u64,
    seed: u64,
}

/// What to do about a file that does not exist, or does.
#[derive(Clone, Copy)]
pub(super) enum Intent {
    Open,
    Create { bytes: u64 },
    OpenOrCreate { bytes: u64 },
}

/// Holds a file's lock.
pub(super) struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough: a child that another thread has just forked shares the lock until it execs.
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// A pool's file, locked and mapped, and not yet recovered.
pub(super) struct Mapped {
    pub(super) memory: Memory,
    pub(super) seed: u64,
    pub(super) lock: Option<Lock>,
}

/// Opens or creates the file for reading and writing.
pub(super) fn open(path: &Path, intent: Intent, mode: Option<FlushMode>) -> Result<Mapped> {
    let (bytes, must_be_new) = match intent {
        Intent::Open => return open_existing(path, None, mode),
        Intent::Create { bytes } => (bytes, true),
        Intent::OpenOrCreate { bytes } => (bytes, false),
    };
    if !(MIN_FILE_BYTES..=MAX_FILE_BYTES).contains(&bytes) {
        return Err(Error::PoolSize { bytes });
    }
    let fresh = Header { state: State::Creating, bytes, seed: RandomState::new().hash_one(0) };
    match OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(path) {
        Ok(file) => create(path, lock(path, file, File::try_lock)?, fresh, mode),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && !must_be_new => {
            open_existing(path, Some(fresh), mode)
        }
        Err(error) => Err(io_error(path, "create")(error)),
    }
}

fn create(path: &Path, lock: Lock, fresh: Header, mode: Option<FlushMode>) -> Result<Mapped> {
    // Someone else may have found the empty file, made it a pool and closed it, all before this lock.
    let untouched = is_blank(path, &lock.0)?;
    match prepare(path, &lock.0, Some(fresh), mode) {
        Ok((memory, seed)) => Ok(Mapped { memory, seed, lock: Some(lock) }),
        Err(error) => {
            if untouched && is_at(path, &lock.0) {
                _ = fs::remove_file(path);
            }
            Err(error)
        }
    }
}

/// Whether `path` still names `file`. Creation can be slow, and the file or its directory renamed meanwhile.
fn is_at(path: &Path, file: &File) -> bool {
    let both = file.metadata().ok().zip(path.symlink_metadata().ok());
    both.is_some_and(|(own, other)| (own.dev(), own.ino()) == (other.dev(), other.ino()))
}

fn open_existing(path: &Path, fresh: Option<Header>, mode: Option<FlushMode>) -> Result<Mapped> {
    let lock = lock(path, open_regular(path, true)?, File::try_lock)?;
    let (memory, seed) = prepare(path, &lock.0, fresh, mode)?;
    Ok(Mapped { memory, seed, lock: Some(lock) })
}

/// Maps the file, and completes its creation if need be. `fresh` is the header for a blank file.
fn prepare(
    path: &Path,
    file: &File,
    fresh: Option<Header>,
    mode: Option<FlushMode>,
) -> Result<(Memory, u64)> {
    let (header, blank) = match fresh {
        Some(fresh) if is_blank(path, file)? => (fresh, true),
        _ => (read_header(path, file)?, false),
    };
    let memory =
        Memory::map(file, header.bytes as usize, ROOTS_START, mode).map_err(|error| match error {
            MapError::Unsupported(mode, reason) => Error::Unsupported { path: path.into(), mode, reason },
            MapError::Io(error) => io_error(path, "map")(error),
        })?;
    if header.state == State::Creating {
        if let Err(error) = finish_creation(path, file, header) {
            // Otherwise its header would hold every later attempt to the size that has just failed.
            if blank {
                _ = file.set_len(0);
            }
            return Err(io_error(path, "create")(error));
        }
    } else if is_sparse(file, header.bytes) {
        // A copy may have holes, and a full disk would turn a write to one into SIGBUS.
        fill_holes(file, header.bytes).map_err(io_error(path, "allocate space for"))?;
    }
    Ok((memory, header.seed))
}

/// Maps a private copy of the file, under a shared lock. The file is only read.
pub(super) fn open_copy(path: &Path) -> Result<Mapped> {
    let lock = lock(path, open_regular(path, false)?, File::try_lock_shared)?;
    let header = read_header(path, &lock.0)?;
    if header.state == State::Creating {
        let cause = io::Error::other("its creation was interrupted; opening it completes that");
        return Err(io_error(path, "inspect")(cause));
    }
    let memory = Memory::map_private(&lock.0, header.bytes as usize, ROOTS_START);
    Ok(Mapped { memory: memory.map_err(io_error(path, "map"))?, seed: header.seed, lock: Some(lock) })
}

/// Looks before it opens, since opening a pipe or a device can block or act.
fn open_regular(path: &Path, write: bool) -> Result<File> {
    if !fs::metadata(path).map_err(io_error(path, "open"))?.is_file() {
        return Err(Error::NotAPool { path: path.into() });
    }
    OpenOptions::new().read(true).write(write).open(path).map_err(io_error(path, "open"))
}

fn lock(path: &Path, file: File, take: fn(&File) -> std::result::Result<(), TryLockError>) -> Result<Lock> {
    match take(&file) {
        Ok(()) => Ok(Lock(file)),
        Err(TryLockError::WouldBlock) => Err(Error::Locked { path: path.into() }),
        Err(TryLockError::Error(error)) => Err(io_error(path, "lock")(error)),
    }
}

fn length(path: &Path, file: &File) -> Result<u64> {
    Ok(file.metadata().map_err(io_error(path, "read"))?.len())
}

/// Whether the file is empty, or has a header's length and none of its bytes, as a crash at the very start of a
/// creation can leave it.
fn is_blank(path: &Path, file: &File) -> Result<bool> {
    let mut header = [0; FIELDS * 8];
    let Some(present) = header.get_mut(..length(path, file)? as usize) else { return Ok(false) };
    file.read_exact_at(present, 0).map_err(io_error(path, "read"))?;
    Ok(header == [0; FIELDS * 8])
}

fn read_header(path: &Path, file: &File) -> Result<Header> {
    let found = length(path, file)?;
    let mut page = [0; HEADER_BYTES];
    let present = found.min(HEADER_BYTES as u64) as usize;
    file.read_exact_at(&mut page[..present], 0).map_err(io_error(path, "read"))?;

    let damaged = |offset, damage| Error::Damaged { path: path.into(), offset, damage };
    let truncated = |expected| Error::Truncated { path: path.into(), expected, found };
    if page[..8] != MAGIC {
        return Err(Error::NotAPool { path: path.into() });
    }
    if present < FIELDS * 8 {
        return Err(truncated(HEADER_BYTES as u64));
    }
    let [magic, kind, bytes, seed, sum] = std::array::from_fn(|i| u64::from_le_bytes(page.as_chunks().0[i]));
    if !(FIRST_VERSION..=VERSION).contains(&(kind as u32)) {
        return Err(Error::Version { path: path.into(), found: kind as u32, supported: VERSION });
    }
    // The checksum leaves the version out, so that one store raises it.
    let intact = sum == checksum([magic, kind >> 32 << 32 | u64::from(FIRST_VERSION), bytes, seed])
        && page[FIELDS * 8..] == [0; HEADER_BYTES - FIELDS * 8]
        && (MIN_FILE_BYTES..=MAX_FILE_BYTES).contains(&bytes);
    let state = [State::Creating, State::Ready].into_iter().find(|&state| state as u64 == kind >> 32);
    match state.filter(|_| intact) {
        None => Err(damaged(0, Damage::Header)),
        Some(_) if found > bytes => Err(damaged(bytes, Damage::TrailingBytes)),
        Some(State::Ready) if found < bytes => Err(truncated(bytes)),
        Some(state) => Ok(Header { state, bytes, seed }),
    }
}

fn write_header(file: &File, header: Header) -> io::Result<()> {
    let kind = u64::from(FIRST_VERSION) | (header.state as u64) << 32;
    let fields = [u64::from_le_bytes(MAGIC), kind, header.bytes, header.seed];
    let bytes: Vec<u8> = fields.into_iter().chain([checksum(fields)]).flat_map(u64::to_le_bytes).collect();
    file.write_all_at(&bytes, 0)?;
    file.sync_all()
}

/// Every step may be repeated. Past the header, an empty pool is all zeros.
fn finish_creation(path: &Path, file: &File, header: Header) -> io::Result<()> {
    crate::file_limit::check(header.bytes)?;
    // It is opened before the slow steps, during which it could be renamed.
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let directory = File::open(directory.unwrap_or(Path::new(".")))?;
    write_header(file, header)?;
    allocate(file, FIELDS as u64 * 8, header.bytes)?;
    file.sync_all()?;
    directory.sync_all()?;
    write_header(file, Header { state: State::Ready, ..header })
}

/// Grows the file to `bytes`, all with space on the disk. From `start` on it holds only zeros.
pub(super) fn allocate(file: &File, start: u64, bytes: u64) -> io::Result<()> {
    if !fill_holes(file, bytes)? {
        let zeros = vec![0; 1 << 20];
        for offset in (start..bytes).step_by(zeros.len()) {
            file.write_all_at(&zeros[..zeros.len().min((bytes - offset) as usize)], offset)?;
        }
    }
    Ok(())
}

fn is_sparse(file: &File, bytes: u64) -> bool {
    file.metadata().is_ok_and(|metadata| metadata.blocks() * 512 < bytes)
}

/// Gives the file `bytes` of disk space without writing to it. Returns false if the file system cannot.
#[cfg(target_os = "linux")]
fn fill_holes(file: &File, bytes: u64) -> io::Result<bool> {
    use rustix::fs::{FallocateFlags, fallocate, fstatvfs};
    use rustix::io::Errno;

    // `fallocate` takes all the space there is before it fails, which would starve other programs meanwhile.
    let missing = bytes.saturating_sub(file.metadata()?.blocks() * 512);
    if fstatvfs(file)
        .is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bfree.saturating_mul(disk.f_frsize) < missing)
    {
        return Err(Errno::NOSPC.into());
    }
    match rustix::io::retry_on_intr(|| fallocate(file, FallocateFlags::empty(), 0, bytes)) {
        Ok(()) => Ok(true),
        Err(Errno::OPNOTSUPP) => Ok(false),
        Err(errno) => Err(errno.into()),
    }
}

#[cfg(not(target_os = "linux"))]
fn fill_holes(_: &File, _: u64) -> io::Result<bool> {
    Ok(false)
}

pub(super) fn io_error(path: &Path, action: &'static str) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Io { path: path.into(), action, cause }
}

#[cfg(all(test, not(any(loom, shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_creation_that_fails_does_not_remove_a_file_that_has_taken_its_path() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("pool");
        File::create(&path).unwrap();
        // It is not open for writing, so the creation fails.
        let own = Lock(File::open(&path).unwrap());
        fs::rename(&path, dir.path().join("moved")).unwrap();
        fs::write(&path, "another's").unwrap();

        let fresh = Header { state: State::Creating, bytes: MIN_FILE_BYTES, seed: 0 };
        assert!(matches!(create(&path, own, fresh, Some(FlushMode::Msync)), Err(Error::Io { .. })));
        assert_eq!(fs::read(&path).unwrap(), b"another's");
    }
}
