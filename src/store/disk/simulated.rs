//! A disk that, at a crash, loses, tears and reorders whatever was not synced.
//!
//! It assumes what `docs/store-format.md` does: a sector is written whole or not at all, a rename is atomic,
//! and what was synced stays.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rand::Rng;
use rand::rngs::SmallRng;

use super::{Access, Bytes, Dir, Disk, DiskFile, Lock};
use crate::store::lock;

/// Far smaller than a real sector, so that small batches tear too.
const SECTOR_BYTES: usize = 64;

/// A call that changes the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Create,
    Allocate,
    Write,
    Truncate,
    SyncFile,
    Rename,
    Remove,
    SyncDir,
}

pub enum Verdict {
    Perform,
    /// Report success and do nothing, as if the call had been removed from the code.
    Skip,
    Fail(ErrorKind),
}

/// Is shown each call before it happens, with its file's name at creation and the disk as it is.
type Hook = Box<dyn FnMut(Call, &str, &Snapshot) -> Verdict + Send>;

#[derive(Clone, Default)]
struct Inode {
    /// What a read sees.
    cached: Vec<u8>,
    /// What survives for certain.
    durable: Vec<u8>,
    /// The versions of sectors that may have reached the disk since.
    sectors: Vec<(usize, Vec<u8>)>,
    /// Likewise, the lengths.
    lengths: Vec<usize>,
    /// What it takes up at least.
    allocated: usize,
}

impl Inode {
    fn space(&self) -> usize {
        self.cached.len().max(self.allocated).next_multiple_of(SECTOR_BYTES)
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        let end = offset + bytes.len();
        if end > self.cached.len() {
            self.cached.resize(end, 0);
            self.lengths.push(end);
        }
        self.cached[offset..end].copy_from_slice(bytes);
        for start in (offset / SECTOR_BYTES * SECTOR_BYTES..end).step_by(SECTOR_BYTES) {
            let sector = &self.cached[start..self.cached.len().min(start + SECTOR_BYTES)];
            self.sectors.push((start, sector.to_vec()));
        }
    }

    /// The contents at `len`, with the pending sectors for which `lands` says so.
    fn settle(&self, len: usize, mut lands: impl FnMut() -> bool) -> Vec<u8> {
        let mut bytes = self.durable.clone();
        bytes.resize(len, 0);
        for (start, sector) in self.sectors.iter().filter(|(start, _)| *start < len && lands()) {
            let count = sector.len().min(len - start);
            bytes[*start..start + count].copy_from_slice(&sector[..count]);
        }
        bytes
    }
}

#[derive(Clone)]
struct Link {
    unlink: Option<String>,
    link: Option<(String, usize)>,
}

impl Link {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        self.unlink.as_ref().map(|name| names.remove(name));
        names.extend(self.link.clone());
    }
}

/// The disk and its cache at one instant.
#[derive(Clone, Default)]
pub struct Snapshot {
    inodes: Vec<Arc<Inode>>,
    names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    pending_links: Vec<Link>,
}

impl Snapshot {
    pub fn of(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Self {
        let mut disk = Self::default();
        for (name, bytes) in files {
            disk.names.insert(name, disk.inodes.len());
            disk.inodes.push(Arc::new(Inode { cached: bytes.clone(), durable: bytes, ..Inode::default() }));
        }
        Self { durable_names: disk.names.clone(), ..disk }
    }

    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.names.iter().map(|(name, &inode)| (name.clone(), self.inodes[inode].cached.clone())).collect()
    }

    /// How much of the disk the files take up.
    pub fn space(&self) -> usize {
        self.names.values().map(|&inode| self.inodes[inode].space()).sum()
    }

    /// One of the states that losing power now could leave.
    pub fn lose_power(&self, rng: &mut SmallRng) -> Self {
        // The extremes matter most: nothing lands, or everything but one piece does.
        let chance = |rng: &mut SmallRng| [0.0, 0.5, 0.9, 1.0][rng.random_range(0..4)];
        let mut names = self.durable_names.clone();
        let lands = chance(rng);
        self.pending_links.iter().filter(|_| rng.random_bool(lands)).for_each(|link| link.apply(&mut names));
        Self::of(names.into_iter().map(|(name, inode)| {
            let inode = &self.inodes[inode];
            let pick = rng.random_range(0..=inode.lengths.len());
            let mut len = inode.lengths.get(pick).copied().unwrap_or(inode.durable.len());
            if len > inode.durable.len() && rng.random_bool(0.2) {
                len = rng.random_range(inode.durable.len()..len);
            }
            let lands = chance(rng);
            (name, inode.settle(len, || rng.random_bool(lands)))
        }))
    }

    fn inode(&self, name: &str) -> io::Result<usize> {
        self.names.get(name).copied().ok_or_else(|| ErrorKind::NotFound.into())
    }

    fn relink(&mut self, unlink: Option<&str>, link: Option<(&str, usize)>) {
        let change =
            Link { unlink: unlink.map(Into::into), link: link.map(|(name, inode)| (name.into(), inode)) };
        change.apply(&mut self.names);
        self.pending_links.push(change);
    }
}

#[derive(Default)]
struct Machine {
    disk: Snapshot,
    hook: Option<Hook>,
    locked: BTreeSet<String>,
    quota_bytes: Option<usize>,
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(Arc<Mutex<Machine>>);

impl SimulatedDisk {
    /// Starts a process on `disk`. Its cache is kept, as after a kill.
    pub fn new(disk: Snapshot) -> Self {
        Self(Arc::new(Mutex::new(Machine { disk, ..Machine::default() })))
    }

    /// A store on it in which a few commits fill a segment, and only calls touch the disk.
    #[cfg(feature = "test-hooks")]
    pub fn open_store(&self) -> Result<crate::Store, crate::store::Error> {
        let options = crate::store::options::Options {
            segment_bytes: 700,
            recovery_threads: Some(1),
            background: false,
            ..Default::default()
        };
        crate::Store::open_dir(self.dir(), options)
    }

    pub(in crate::store) fn dir(&self) -> Dir {
        Dir::new(Arc::new(self.clone()), "simulated".into())
    }

    pub fn snapshot(&self) -> Snapshot {
        lock(&self.0).disk.clone()
    }

    pub fn set_hook(&self, hook: impl FnMut(Call, &str, &Snapshot) -> Verdict + Send + 'static) {
        lock(&self.0).hook = Some(Box::new(hook));
    }

    pub fn set_quota(&self, bytes: usize) {
        lock(&self.0).quota_bytes = Some(bytes);
    }

    fn call(
        &self,
        call: Call,
        name: &str,
        perform: impl FnOnce(&mut Snapshot) -> io::Result<()>,
    ) -> io::Result<()> {
        let Machine { disk, hook, .. } = &mut *lock(&self.0);
        match hook.as_mut().map_or(Verdict::Perform, |hook| hook(call, name, disk)) {
            Verdict::Perform => perform(disk),
            Verdict::Skip => Ok(()),
            Verdict::Fail(kind) => Err(kind.into()),
        }
    }
}

impl Disk for SimulatedDisk {
    fn list(&self) -> io::Result<BTreeSet<String>> {
        Ok(lock(&self.0).disk.names.keys().cloned().collect())
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        let disk = &lock(&self.0).disk;
        Ok(Some(disk.inodes[disk.inode(name)?].cached.len() as u64))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        let disk = &lock(&self.0).disk;
        if range.is_empty() {
            return Ok(Box::new([]));
        }
        let bytes = disk.inodes[disk.inode(name)?].cached.get(range.start as usize..range.end as usize);
        Ok(Box::new(bytes.ok_or(ErrorKind::UnexpectedEof)?.to_vec()))
    }

    fn open(&self, name: &str, create: bool) -> io::Result<Box<dyn DiskFile>> {
        if create {
            self.call(Call::Create, name, |disk| {
                if disk.names.contains_key(name) {
                    return Err(ErrorKind::AlreadyExists.into());
                }
                disk.inodes.push(Arc::default());
                disk.relink(None, Some((name, disk.inodes.len() - 1)));
                Ok(())
            })?;
        }
        let inode = lock(&self.0).disk.inode(name)?;
        Ok(Box::new(SimulatedFile { disk: self.clone(), name: name.into(), inode }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.call(Call::Rename, from, |disk| {
            disk.inode(from).map(|inode| disk.relink(Some(from), Some((to, inode))))
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.call(Call::Remove, name, |disk| disk.inode(name).map(|_| disk.relink(Some(name), None)))
    }

    fn sync(&self) -> io::Result<()> {
        self.call(Call::SyncDir, "", |disk| {
            disk.durable_names = disk.names.clone();
            disk.pending_links.clear();
            Ok(())
        })
    }

    fn lock(&self, name: &str, _: Access) -> io::Result<Option<Lock>> {
        let free = lock(&self.0).locked.insert(name.into());
        Ok(free.then(|| Box::new(SimulatedLock(self.clone(), name.into())) as Lock))
    }
}

struct SimulatedLock(SimulatedDisk, String);

impl Drop for SimulatedLock {
    fn drop(&mut self) {
        lock(&self.0.0).locked.remove(&self.1);
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    name: String,
    inode: usize,
}

impl SimulatedFile {
    /// How much the file can take up, within the quota.
    fn room(&self) -> usize {
        let Machine { disk, quota_bytes, .. } = &*lock(&self.disk.0);
        let free = quota_bytes.map_or(usize::MAX / 2, |quota| quota.saturating_sub(disk.space()));
        disk.inodes[self.inode].space() + free / SECTOR_BYTES * SECTOR_BYTES
    }

    /// Performs `call`; or if it fails, does what such a failure can leave behind.
    fn change(
        &self,
        call: Call,
        done: impl FnOnce(&mut Inode),
        failed: impl FnOnce(&mut Inode),
    ) -> io::Result<()> {
        let result = self.disk.call(call, &self.name, |disk| {
            done(Arc::make_mut(&mut disk.inodes[self.inode]));
            Ok(())
        });
        result.inspect_err(|_| failed(Arc::make_mut(&mut lock(&self.disk.0).disk.inodes[self.inode])))
    }
}

impl DiskFile for SimulatedFile {
    fn space(&self) -> io::Result<u64> {
        Ok(lock(&self.disk.0).disk.inodes[self.inode].space() as u64)
    }

    /// A failure keeps what it could get, as on ext4; or under an odd quota nothing, as on tmpfs.
    fn allocate(&mut self, bytes: u64) -> io::Result<()> {
        let keeps_part = lock(&self.disk.0).quota_bytes.is_some_and(|quota| quota % 2 == 0);
        let got = Some(self.room().min(bytes as usize))
            .filter(|&got| keeps_part || got == bytes as usize)
            .unwrap_or(0);
        self.change(Call::Allocate, |inode| inode.allocated = inode.allocated.max(got), |_| {})?;
        if got < bytes as usize { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let fits = self.room().saturating_sub(offset as usize);
        if fits < bytes.len() {
            (fits > 0).then(|| self.write_at(offset, &bytes[..fits])).transpose()?;
            return Err(ErrorKind::StorageFull.into());
        }
        let (offset, half) = (offset as usize, bytes.len() / 2 / SECTOR_BYTES * SECTOR_BYTES);
        self.change(
            Call::Write,
            |inode| inode.write(offset, bytes),
            |inode| inode.write(offset, &bytes[..half]),
        )
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        let truncate = |inode: &mut Inode| {
            inode.cached.resize(len as usize, 0);
            inode.lengths.push(len as usize);
            inode.allocated = 0;
        };
        self.change(Call::Truncate, truncate, |_| {})
    }

    fn sync(&mut self) -> io::Result<()> {
        let sync = |inode: &mut Inode| {
            inode.durable = inode.settle(inode.cached.len(), || true);
            (inode.sectors, inode.lengths) = Default::default();
        };
        // As Linux does, a failed sync forgets the dirty sectors and leaves them in the cache.
        self.change(Call::SyncFile, sync, |inode| inode.sectors.clear())
    }
}
