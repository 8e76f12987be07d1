//! The temporary files that the algorithms work in.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use txmedley::pool::FlushMode;
use txmedley::pool::internals::{MapError, Memory};

/// An empty file, which is removed when the path is dropped.
pub fn temporary(dir: &Path) -> Result<tempfile::TempPath> {
    let file = tempfile::Builder::new().prefix("txmedley-pmwcas-").tempfile_in(dir);
    Ok(file.with_context(|| format!("cannot create a file in {dir:?}"))?.into_temp_path())
}

/// Zeros for a baseline, in a file whose space is allocated just as a pool's is.
pub fn map_temporary(dir: &Path, bytes: usize, mode: FlushMode) -> Result<Memory> {
    let file = tempfile::tempfile_in(dir).with_context(|| format!("cannot create a file in {dir:?}"))?;
    Memory::map_new(&file, bytes, mode).map_err(|error| match error {
        MapError::Unsupported(mode, reason) => anyhow!("cannot use flush mode {mode} in {dir:?}: {reason}"),
        MapError::Io(error) => {
            anyhow!(error).context(format!("cannot map a file of {bytes} bytes in {dir:?}"))
        }
    })
}
