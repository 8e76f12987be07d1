//! The body of the fuzz target. The property tests run it too.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::codec::decode;
use super::disk::{Access, Bytes, Dir, Disk, DiskFile, Lock};
use super::format::{Batch, Blocks, HEADER_BYTES, Header, MARKER, SegmentName, State, StoreId};
use super::offline::check_dir;

/// Reads `data` in every way that a store's bytes are read. It must return, whatever `data` is.
pub fn parse(data: &[u8]) {
    let _ = decode::<serde::de::IgnoredAny>(&mut { data });
    let _ = decode::<BTreeMap<String, (Vec<u8>, Option<i64>, Result<char, f32>)>>(&mut { data });

    let header = Header::new(StoreId::random(), SegmentName::FIRST);
    let marker = header.store.to_marker(header.version);
    check(data, &header.to_bytes());
    check(&marker, data);
    check(&marker, &[&header.to_bytes(), data].concat());

    // A fuzzer does not find checksums, so they are put right, to let it reach the records.
    let mut batch = Batch::default();
    Blocks::new(data, HEADER_BYTES).map_while(Result::ok).for_each(|block| batch.copy(&block));
    let blocks = batch.finish(&header, HEADER_BYTES);
    let sealed = Header { state: State::Sealed, durable_len: HEADER_BYTES + blocks.len() as u64, ..header };
    check(&marker, &[&sealed.to_bytes(), blocks].concat());
}

fn check(marker: &[u8], segment: &[u8]) {
    let files = [(MARKER.into(), marker.into()), (SegmentName::FIRST.to_string(), segment.into())];
    let dir = Dir::new(Arc::new(ReadOnly(files.into())), "fuzzed".into());
    let _ = super::offline::Survey::prefix(&dir, super::recovery::Depth::Checksums, &|_| {});
    let _ = check_dir(&dir, &|_| {});
}

/// Files in memory. Reading a store never writes, so an attempt to is a finding.
struct ReadOnly(BTreeMap<String, Vec<u8>>);

impl Disk for ReadOnly {
    fn list(&self) -> io::Result<BTreeSet<String>> {
        Ok(self.0.keys().cloned().collect())
    }

    fn len(&self, name: &str) -> io::Result<Option<u64>> {
        Ok(Some(self.0[name].len() as u64))
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Bytes> {
        Ok(Box::new(self.0[name][range.start as usize..range.end as usize].to_vec()))
    }

    fn open(&self, name: &str, _: bool) -> io::Result<Box<dyn DiskFile>> {
        panic!("opened {name} to write")
    }

    fn rename(&self, from: &str, _: &str) -> io::Result<()> {
        panic!("renamed {from}")
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        panic!("removed {name}")
    }

    fn sync(&self) -> io::Result<()> {
        panic!("synced")
    }

    fn lock(&self, _: &str, _: Access) -> io::Result<Option<Lock>> {
        Ok(Some(Box::new(())))
    }
}
