//! A directory as it was when its files were opened, for a reader that holds no lock.
//!
//! An open file outlives its name, so a compaction takes nothing away. Bytes are copied and never mapped, so a file that
//! is cut short gives an error and no signal.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use super::{Access, Bytes, Dir, Disk, DiskFile, Lock, Reader};
use crate::store::error::Result;

struct Held {
    /// The part that is rewritten in place. It is read first, so the length covers all that it vouches for.
    head: Vec<u8>,
    len: u64,
    file: Box<dyn Reader>,
}

/// `None` is anything but a regular file that was asked for.
struct Still(BTreeMap<String, Option<Held>>);

impl Dir {
    /// Holds on to the `wanted` files, and to the first `head_bytes` of each as they are now.
    pub fn still(&self, wanted: impl Fn(&str) -> bool, head_bytes: u64) -> Result<Self> {
        let (disk, mut files) = (self.disk()?, BTreeMap::new());
        let mut descriptors = disk.spare_descriptors();
        let mut hold = |name: &str, is_late: bool| {
            if !wanted(name) || disk.len(name)?.is_none() {
                return Ok(None);
            }
            let mut file = disk.reader(name)?;
            let (head, len) = (read_up_to(&*file, 0..head_bytes)?, file.len()?);
            match descriptors.checked_sub(1) {
                None if !is_late => file = Box::new(read_up_to(&*file, 0..len)?),
                left => descriptors = left.unwrap_or(0),
            }
            Ok(Some(Held { head, len, file }))
        };
        // Copying takes long enough for a writer to make more files.
        for is_late in [false, true] {
            for name in self.list()? {
                if let Entry::Vacant(place) = files.entry(name) {
                    let held = hold(place.key(), is_late).map_err(self.failed("read", place.key()))?;
                    place.insert(held);
                }
            }
        }
        Ok(Self::new(Arc::new(Still(files)), self.path.clone()))
    }
}

fn read_up_to(file: &dyn Reader, range: Range<u64>) -> io::Result<Vec<u8>> {
    let len = usize::try_from(range.end - range.start).map_err(|_| ErrorKind::FileTooLarge)?;
    let (mut bytes, mut filled) = (Vec::new(), 0);
    bytes.try_reserve_exact(len)?;
    bytes.resize(len, 0);
    while filled < len {
        match file.read_at(range.start + filled as u64, &mut bytes[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

impl Reader for Vec<u8> {
    fn len(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        io::Read::read(&mut self.get(offset as usize..).unwrap_or_default(), buffer)
    }
}

fn refusal<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl Disk for Still {
    fn list(&self) -> io::Result<BTreeSet<String>> {
        Ok(self.0.keys().cloned().collect())
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        Ok(self.0.get(name).ok_or(ErrorKind::NotFound)?.as_ref().map(|held| held.len))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        let Held { head, file, .. } = self.0.get(name).and_then(Option::as_ref).ok_or(ErrorKind::NotFound)?;
        let bytes = read_up_to(if range.start == 0 { head } else { &**file }, range.clone())?;
        if bytes.len() as u64 == range.end - range.start {
            Ok(Box::new(bytes))
        } else {
            Err(ErrorKind::UnexpectedEof.into())
        }
    }

    fn open(&self, _: &str, _: bool) -> io::Result<Box<dyn DiskFile>> {
        refusal()
    }

    fn rename(&self, _: &str, _: &str) -> io::Result<()> {
        refusal()
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        refusal()
    }

    fn sync(&self) -> io::Result<()> {
        refusal()
    }

    fn lock(&self, _: &str, _: Access) -> io::Result<Option<Lock>> {
        refusal()
    }
}
