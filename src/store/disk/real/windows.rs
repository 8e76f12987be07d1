//! Windows' rules for sharing and locking files.

use std::fs::File;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::time::Duration;
use std::{io, thread};

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_INVALID_PARAMETER, ERROR_LOCK_VIOLATION,
    ERROR_NOT_SUPPORTED, ERROR_SHARING_VIOLATION, ERROR_USER_MAPPED_FILE, WIN32_ERROR,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_SHARE_READ, FILE_SHARE_WRITE, LOCKFILE_EXCLUSIVE_LOCK,
    LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFile,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use crate::store::disk::{Access, Lock};

/// A lock bars other handles from reading and writing its range, so it is on one byte far past the contents.
const LOCKED_OFFSET: u32 = 1 << 30;
/// The waits double from 1 ms, so this many come to 4 s: time for a virus scanner to read a segment.
const WAITS: u32 = 12;

fn is_one_of(error: &io::Error, codes: &[WIN32_ERROR]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

/// Repeats `call` for a while, if it fails as it does when another program has the file open or mapped.
pub fn patiently<T>(call: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for wait in 0..WAITS {
        match call() {
            Err(error)
                if is_one_of(
                    &error,
                    &[ERROR_SHARING_VIOLATION, ERROR_ACCESS_DENIED, ERROR_USER_MAPPED_FILE],
                ) =>
            {
                thread::sleep(Duration::from_millis(1 << wait));
            }
            outcome => return outcome,
        }
    }
    call()
}

/// While the result is open, the directory cannot be renamed or removed; nor can any above it.
pub fn hold_in_place(directory: &Path) -> io::Result<File> {
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE;
    File::options().read(true).share_mode(sharing).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(directory)
}

/// Does nothing where a directory cannot be flushed: on some file systems, and in a parent that is not ours.
pub fn sync_directory(directory: &Path) -> io::Result<()> {
    let cannot = [ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_INVALID_PARAMETER, ERROR_NOT_SUPPORTED];
    let handle = File::options().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(directory);
    match handle.and_then(|handle| handle.sync_all()) {
        Err(error) if is_one_of(&error, &cannot) => Ok(()),
        outcome => outcome,
    }
}

/// Returns `None` if someone else holds a lock that conflicts.
pub fn lock(file: File, access: Access) -> io::Result<Option<Lock>> {
    let flags = LOCKFILE_FAIL_IMMEDIATELY | if access == Access::Write { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.Offset = LOCKED_OFFSET;
    // SAFETY: the handle is open, and not for overlapped calls, so `place` is not used after this one returns.
    if unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &mut place) } != 0 {
        return Ok(Some(Box::new(FileLock(file))));
    }
    let error = io::Error::last_os_error();
    if is_one_of(&error, &[ERROR_LOCK_VIOLATION]) { Ok(None) } else { Err(error) }
}

struct FileLock(File);

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough: Windows then unlocks in its own time.
        // SAFETY: the handle is open, and the call touches no memory of ours.
        unsafe { UnlockFile(self.0.as_raw_handle(), LOCKED_OFFSET, 0, 1, 0) };
    }
}
