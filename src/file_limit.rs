//! The process's limits on files.

use std::io;

/// Fails if a file may not grow to `bytes`. Trying would raise `SIGXFSZ`, which kills the process.
pub(crate) fn check(bytes: u64) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to an `rlimit`.
    let known = unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) } == 0;
    if known && libc::rlim_t::try_from(bytes).is_ok_and(|bytes| bytes > limit.rlim_cur) {
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    Ok(())
}

/// How many files may be open at once.
#[cfg(feature = "store")]
pub(crate) fn descriptors() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to an `rlimit`. A failure leaves it at 0.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    u64::try_from(i128::from(limit.rlim_cur)).unwrap_or(0)
}
